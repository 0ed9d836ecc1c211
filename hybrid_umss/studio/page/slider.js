// Sliders: their lit track, and telling a finger that slides one from a finger that scrolls past it.

const SLOP_PX = 9; // a finger has no direction until it has moved this far
const COASTING_MS = 100; // a finger that lands this soon after a scroll has come to stop it

let scrolledAt = -Infinity;
window.addEventListener("scroll", ({ timeStamp }) => (scrolledAt = timeStamp), true);

/** Light a slider's track from its neutral value to where it stands. */
export function lightSlider(slider, neutral = slider.defaultValue) {
  const ends = [neutral, slider.value].map((value) => (100 * (value - slider.min)) / (slider.max - slider.min));
  slider.style.setProperty("--from", `${Math.min(...ends)}%`);
  slider.style.setProperty("--to", `${Math.max(...ends)}%`);
}

/**
 * Call `move` as a slider moves, and `drop` when it is let go. A browser moves a slider to any finger that lands on it,
 * so that is taken back until the finger has gone sideways, or has lifted where it landed.
 */
export function onSlide(slider, move, drop = () => {}) {
  let finger = null; // {x, y, value, braking} as it landed, the value `under` it, and once that is known, whether it is `sliding`
  let moved = false;
  slider.addEventListener("pointerdown", ({ pointerType, clientX, clientY, timeStamp }) => {
    finger = pointerType === "mouse" ? null : { x: clientX, y: clientY, value: slider.value, braking: timeStamp - scrolledAt < COASTING_MS };
  });
  slider.addEventListener("pointermove", ({ clientX, clientY }) => {
    if (!finger) return;
    const [across, down] = [Math.abs(clientX - finger.x), Math.abs(clientY - finger.y)];
    if (Math.max(across, down) >= SLOP_PX) finger.sliding ??= across > down;
  });
  slider.addEventListener("pointerup", () => {
    if (!finger?.under || finger.braking || "sliding" in finger) return;
    slider.value = finger.under;
    move();
    drop();
  });
  slider.addEventListener("pointercancel", () => {
    if (!finger) return;
    [slider.value, finger.sliding] = [finger.value, false]; // the browser has begun to scroll
    if (moved) move();
    moved = false;
  });
  for (const type of ["touchend", "touchcancel", "mousedown", "keydown"]) slider.addEventListener(type, () => (finger = null));
  slider.addEventListener("input", () => {
    if (finger && !finger.sliding) return void ([finger.under, slider.value] = [slider.value, finger.value]);
    moved = true;
    move();
  });
  slider.addEventListener("change", () => {
    if (moved) drop();
    moved = false;
  });
}
