// These functions light a slider's track, and tell a finger that slides it from one that scrolls past it.

const SLOP_PX = 9; // A finger has no direction until it has moved this far.
const COASTING_MS = 100; // A finger that lands this soon after a scroll is only stopping it.

let scrolledAt = -Infinity;
window.addEventListener("scroll", ({ timeStamp }) => (scrolledAt = timeStamp), true);

/** Light a slider's track from its neutral value to where it stands.
 * @param {HTMLInputElement} slider @param {number | string} neutral */
export function lightSlider(slider, neutral) {
  const ends = [neutral, slider.value].map((value) => (100 * (Number(value) - Number(slider.min))) / (Number(slider.max) - Number(slider.min)));
  slider.style.setProperty("--from", `${Math.min(...ends)}%`);
  slider.style.setProperty("--to", `${Math.max(...ends)}%`);
}

/**
 * Call `move` as a slider moves, and `drop` when it is let go. A browser moves a slider to any finger that lands on it,
 * so that is taken back until the finger has gone sideways, or has lifted where it landed.
 * @param {HTMLInputElement} slider @param {() => void} move
 */
export function onSlide(slider, move, drop = () => {}) {
  let finger = /** @type {Finger} */ (null); // how the finger landed, the value `under` it, and whether it is `sliding`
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
    [slider.value, finger.sliding] = [finger.value, false]; // The browser has begun to scroll.
    if (moved) move();
    moved = false;
  });
  for (const type of ["touchend", "touchcancel", "mousedown", "keydown"]) slider.addEventListener(type, () => (finger = null));
  slider.addEventListener("input", () => {
    if (finger && !finger.sliding) [finger.under, slider.value] = [slider.value, finger.value];
    else {
      moved = true;
      move();
    }
  });
  slider.addEventListener("change", () => {
    if (moved) drop();
    moved = false;
  });
}
