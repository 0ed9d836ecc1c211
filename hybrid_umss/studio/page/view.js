// The part of the piece that the roll shows, and the mapping between it and pixels.

import { $ } from "./dom.js";
import { clamp } from "./format.js";
import { store, update } from "./store.js";

export const RULER_HEIGHT = 24;
const NARROW_PX = 520;
const FIRST_PX_A_SECOND = 56; // The first view is at least this wide, so that a finger can hit a note.
const BARS_HEIGHT = 16; // under the times
const LANE_HEIGHT = 44;
const SECONDS = { least: 0.4, first: 16, most: 600 }; // Only the overview shows more than `most`.
const KEYS = { lowest: 12, highest: 120, least: 10, first: 22 };

export const keysWidth = () => ($("#roll").clientWidth < NARROW_PX ? 40 : 64);

export function geometry() {
  const left = keysWidth();
  const { clientWidth: right, clientHeight: height } = $("#roll");
  const { start, seconds, low, keys } = store.view;
  const bottom = height - (store.piece.sources.length ? LANE_HEIGHT : 0);
  const top = RULER_HEIGHT + (store.piece.sources.length ? BARS_HEIGHT : 0);
  const perSecond = (right - left) / seconds;
  const perKey = (bottom - top) / keys;
  return {
    ...store.view,
    end: start + seconds,
    left,
    top,
    right,
    bottom,
    height,
    perSecond,
    perKey,
    x: (/** @type {number} */ time) => left + (time - start) * perSecond,
    y: (/** @type {number} */ key) => bottom - (key - low) * perKey,
    time: (/** @type {number} */ x) => start + (x - left) / perSecond,
    key: (/** @type {number} */ y) => low + (bottom - y) / perKey,
  };
}

export const allowedSeconds = (/** @type {number} */ seconds) => Math.min(clamp(seconds, SECONDS.least, SECONDS.most), store.piece.duration);
export const allowedKeys = (/** @type {number} */ keys) => clamp(keys, KEYS.least, KEYS.highest - KEYS.lowest);

/** @param {Partial<View>} changes */
export function setView(changes) {
  const wanted = { ...store.view, ...changes };
  const [seconds, keys] = [allowedSeconds(wanted.seconds), allowedKeys(wanted.keys)];
  const start = clamp(wanted.start, 0, store.piece.duration - seconds);
  update({ view: { start, seconds, keys, low: clamp(wanted.low, KEYS.lowest, KEYS.highest - keys) } });
}

/** @param {number} factor @param {number} about */
export function zoomTime(factor, about = null) {
  const { start, seconds } = store.view;
  about ??= store.cursor >= start && store.cursor <= start + seconds ? store.cursor : start + seconds / 2;
  const wanted = allowedSeconds(seconds / factor);
  setView({ seconds: wanted, start: about - ((about - start) * wanted) / seconds });
}

/** @param {number} factor */
export function zoomPitch(factor, about = store.view.low + store.view.keys / 2) {
  const { low, keys } = store.view;
  const wanted = allowedKeys(keys / factor);
  setView({ keys: wanted, low: about - ((about - low) * wanted) / keys });
}

/** Show a stretch of time. If that is more than the roll holds, show the part of it around `near`.
 * @param {number} start @param {number} end */
export function frame(start, end, near = start) {
  const [[lowest, highest], seconds] = [store.piece.keys, allowedSeconds(end - start)];
  const keys = Math.max(KEYS.first, highest - lowest + 7);
  setView({ start: clamp(near - seconds / 2, start, end - seconds), seconds, keys, low: (lowest + highest - keys) / 2 });
}

export const firstView = () => frame(0, Math.min(SECONDS.first, $("#roll").clientWidth / FIRST_PX_A_SECOND));

/** Turn the page if a time, or a key, is out of sight. @param {number} time */
export function reveal(time, key = NaN) {
  const { start, seconds, low, keys } = store.view;
  if (time < start || time > start + seconds) setView({ start: time - 0.05 * seconds });
  if (key < low + 1 || key > low + keys - 1) setView({ low: key - keys / 2 });
}

/** @param {WheelEvent} event */
export function onWheel(event) {
  event.preventDefault();
  const g = geometry();
  const unit = event.deltaMode ? 24 : 1;
  const [dx, dy] = [event.deltaX * unit, event.deltaY * unit];
  const factor = Math.exp(-clamp(dy, -40, 40) / 150);
  if (event.ctrlKey || event.metaKey) zoomTime(factor, g.time(event.offsetX));
  else if (event.altKey) zoomPitch(factor, g.key(event.offsetY));
  else if (event.shiftKey) setView({ start: g.start + (dx + dy) / g.perSecond });
  else setView({ start: g.start + dx / g.perSecond, low: g.low - dy / g.perKey / 2 });
}
