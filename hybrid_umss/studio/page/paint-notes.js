// These functions paint the notes, their pitch curves, the levels of ranges, and the lane that shows each note's confidence.

import { keyName, percent, signed } from "./format.js";
import { isAudible } from "./mixer.js";
import { isSelected } from "./selection.js";
import { store } from "./store.js";
import { hasCurve } from "./tracks.js";

const WARNING = "#ff8a75";
const GAIN_HEIGHT = 15;

/** Return the sources' indices from back to front, with the active one last. */
export function layers() {
  const indices = (store.roll?.sources ?? []).map((_, index) => index);
  return [...indices.filter((index) => index !== store.active), ...indices.filter((i) => i === store.active)];
}

/** Return a note's name, with its cents if it has any: a struck note's are not measured. @param {Note} note */
export const noteName = ({ key, cents }) => keyName(key) + (cents === null ? "" : ` ${signed(cents)}¢`);
export const gainWords = (/** @type {Gain} */ { db }) => (db === null ? "muted" : `gain ${signed(db, db % 1 ? 1 : 0)} dB`);
const isDoubtful = (/** @type {Note} */ note) => note.confidence < store.piece.doubtful;
/** @param {number} source @param {Geometry} g */
const inSight = (source, g) => store.roll.sources[source].notes.filter((n) => n.end > g.start && n.start < g.end);

/** @param {Note} note @param {Geometry} g */
export function noteBox(note, g) {
  const height = Math.max(5, g.perKey);
  return /** @type {const} */ ([g.x(note.start), g.y(note.key) - height / 2, Math.max(1.5, (note.end - note.start) * g.perSecond - 1), height]);
}

/** @param {Context} context @param {Geometry} g */
export function paintNotes(context, g) {
  for (const source of layers()) {
    const { colour } = store.piece.sources[source];
    const { curve, played, lower_lines: lower = [] } = store.roll.sources[source];
    const notes = inSight(source, g);
    context.globalAlpha = isAudible(source) ? 1 : 0.25;
    context.setLineDash([2, 3]);
    paintCurve(context, g, played, `${colour}b0`, 1.2);
    for (const { was } of store.roll.sources[source].notes) if (was) paintWas(context, g, was);
    context.setLineDash([]);
    for (const note of notes) paintNote(context, g, note, colour);
    for (const line of [curve, ...lower]) {
      paintCurve(context, g, line, "#0d1017a0", 3.6);
      paintCurve(context, g, line, colour, 1.8);
    }
    for (const note of notes) paintLabel(context, g, note, colour, !hasCurve(source));
  }
  context.globalAlpha = 1;
}

/** Paint a line where a struck note was played. @param {Context} context @param {Geometry} g @param {Note["was"]} was */
function paintWas(context, g, { start, end, key }) {
  context.beginPath();
  context.moveTo(g.x(start), g.y(key));
  context.lineTo(g.x(end), g.y(key));
  context.stroke();
}

/** Paint the ranges whose level is edited, as bars along the roll's top, with a row for each track that has any.
 * @param {Context} context @param {Geometry} g */
export function paintGains(context, g) {
  let top = g.top + 3;
  for (const [track, gains] of (store.roll?.gains ?? []).entries()) {
    const { name, colour } = store.tracks[track];
    for (const gain of gains.filter(({ start, end }) => end > g.start && start < g.end)) {
      const left = Math.max(g.left, g.x(gain.start));
      const width = Math.max(2, Math.min(g.right, g.x(gain.end)) - left - 1);
      const text = [`${name}: ${gainWords(gain)}`, gainWords(gain).replace("gain ", "")].find((words) => context.measureText(words).width < width - 8);
      context.fillStyle = colour;
      context.fillRect(left, top, width, GAIN_HEIGHT);
      context.fillStyle = "#0d1017";
      context.fillText(text ?? "", left + 4, top + GAIN_HEIGHT / 2 + 1);
    }
    if (gains.length) top += GAIN_HEIGHT + 2;
  }
}

/** @param {Context} context @param {Geometry} g @param {Note} note @param {string} colour */
export function paintNote(context, g, note, colour, chosen = isSelected(note)) {
  const box = noteBox(note, g);
  if (box[2] < 5 && !chosen) {
    context.fillStyle = colour;
    context.fillRect(...box);
    return;
  }
  context.beginPath();
  context.roundRect(...box, 3);
  context.fillStyle = "#0d101780";
  context.fill();
  context.fillStyle = colour + (note.muted ? "00" : chosen ? "80" : isDoubtful(note) ? "20" : "48");
  context.fill();
  context.setLineDash(isDoubtful(note) ? [4, 3] : []);
  context.lineWidth = chosen ? 1.8 : 1;
  context.strokeStyle = chosen ? "#fff" : note.muted ? "#8f9bb0" : `${colour}c0`;
  context.stroke();
  context.setLineDash([]);
}

/** Paint a note's name above it, or `inside` it, where it hides no other note of a chord.
 * @param {Context} context @param {Geometry} g @param {Note} note @param {string} colour @param {boolean} inside */
function paintLabel(context, g, note, colour, inside) {
  const [x, y, width, height] = noteBox(note, g);
  if (width < (inside ? 30 : 24) || g.perKey < (inside ? 10 : 7)) return;
  const [left, middle] = inside ? [x + 3, y + height / 2 + 1] : [x + 1, y - 7];
  const doubtful = isDoubtful(note);
  const words = [keyName(note.key)];
  if (width > 70 && doubtful) words.push(percent(note.confidence));
  if (width > 70 && note.muted) words.push("muted");
  context.lineWidth = 3;
  context.strokeStyle = "#0d1017c0";
  context.strokeText(words.join("  "), left, middle);
  context.fillStyle = doubtful ? WARNING : colour;
  context.fillText(words.join("  "), left, middle);
}

/** Paint a curve that has one key for each step of the fetched stretch, and null in rests.
 * @param {Context} context @param {Geometry} g @param {number[]} keys @param {string} colour @param {number} width */
function paintCurve(context, g, keys, colour, width) {
  const { first_s: origin, step_s: step } = store.roll;
  const stop = Math.min(keys.length, (g.end - origin) / step + 2);
  context.beginPath();
  let last = /** @type {number} */ (null);
  for (let i = Math.max(0, Math.floor((g.start - origin) / step)); i < stop; i++) {
    const joined = last !== null && Math.abs(keys[i] - last) < 1; // A leap is not drawn as a glide.
    if (keys[i] !== null) context[joined ? "lineTo" : "moveTo"](g.x(origin + i * step), g.y(keys[i]));
    last = keys[i];
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  context.stroke();
}

/** @param {Context} context @param {Geometry} g */
export function paintConfidence(context, g) {
  const [top, floor] = [g.bottom + 9, g.height - 3];
  context.fillStyle = "#11151e";
  context.fillRect(0, g.bottom, g.right, g.height);
  context.fillStyle = "#2b3344";
  context.fillRect(0, g.bottom, g.right, 1);
  for (const source of layers()) {
    for (const note of inSight(source, g)) {
      const [x, , width] = noteBox(note, g);
      const y = Math.round(floor - note.confidence * (floor - top));
      const colour = isDoubtful(note) ? WARNING : store.piece.sources[source].colour;
      context.fillStyle = isSelected(note) ? "#fff" : colour;
      context.globalAlpha = isAudible(source) ? 0.9 : 0.25;
      const stalk = x + (width * (source + 1)) / (store.piece.sources.length + 1); // Notes that start together stay apart.
      if (width > 5) context.fillRect(Math.round(stalk), y, 1, floor - y);
      context.beginPath();
      context.arc(Math.round(stalk) + 0.5, y, Math.min(3, 1 + width / 6), 0, 2 * Math.PI);
      context.fill();
    }
  }
  context.globalAlpha = 1;
}
