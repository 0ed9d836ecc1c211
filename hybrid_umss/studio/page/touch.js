// Two fingers on the roll move and zoom it: spread sideways for time, and up and down for pitch.

import { allowedKeys, allowedSeconds, geometry, setView } from "./view.js";

const APART_PX = 48; // Fingers that are nearer than this along an axis do not zoom it.

const fingers = /** @type {Map<number, Place>} */ (new Map());
let began = /** @type {{g: Geometry} & ReturnType<typeof spread>} */ (null); // the geometry, and where the two fingers were

function spread() {
  const [a, b] = fingers.values();
  const [width, height] = [a.x - b.x, a.y - b.y].map((gap) => Math.max(APART_PX, Math.abs(gap)));
  return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, width, height };
}

/** Follow a pointer event. Return whether it is part of a pinch, which lasts until all fingers lift.
 * @param {PointerEvent} event @param {Place} at */
export function pinching({ type, pointerId, pointerType }, at) {
  if (pointerType !== "touch") return false;
  const was = Boolean(began);
  if (type === "pointerup" || type === "pointercancel") fingers.delete(pointerId);
  else fingers.set(pointerId, at);
  if (!fingers.size) began = null;
  if (fingers.size < 2) return was;
  if (type !== "pointermove") began = { g: geometry(), ...spread() };
  const [{ g }, now] = [began, spread()];
  const [seconds, keys] = [allowedSeconds((g.seconds * began.width) / now.width), allowedKeys((g.keys * began.height) / now.height)];
  const start = g.time(began.x) - ((now.x - g.left) / (g.right - g.left)) * seconds;
  setView({ seconds, keys, start, low: g.key(began.y) - ((g.bottom - now.y) / (g.bottom - g.top)) * keys });
  return true;
}
