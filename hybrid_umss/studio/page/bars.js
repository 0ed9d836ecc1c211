// These functions find bar lines, for loops and for moving by the bar.

import { clamp } from "./format.js";
import { store } from "./store.js";

const LOOSE = 0.2; // A range that covers less than this share of a bar was meant to end on its line.

export const within = (/** @type {number} */ time) => clamp(time, 0, store.piece.duration);

/** Return the whole bars that a range covers, at least one. Without any bar, return the range. @param {Span} range */
export function wholeBars(range) {
  const overlap = (/** @type {Bar} */ bar) => Math.min(bar.end, range.end) - Math.max(bar.start, range.start);
  const touched = store.bars.filter((bar) => overlap(bar) > 0);
  if (!touched.length) return range;
  const covered = touched.filter((bar) => overlap(bar) > LOOSE * (bar.end - bar.start));
  const bars = covered.length ? covered : [touched.reduce((a, b) => (overlap(b) > overlap(a) ? b : a))];
  return { start: within(bars[0].start), end: within(bars.at(-1).end) };
}

/** Return the next (1) or previous (-1) bar line from a time, or else that end of the piece.
 * @param {number} time @param {number} direction */
export function barLine(time, direction) {
  const lines = store.bars.map((bar) => within(bar.start)).filter((line) => (line - time) * direction > 0.01);
  return lines.at(direction > 0 ? 0 : -1) ?? within(direction * Infinity);
}
