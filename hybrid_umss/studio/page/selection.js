// An edit applies to the selected notes, or to the active track in a range that was marked after them.

import { store, update } from "./store.js";
import { chosenTracks, hasNotes } from "./tracks.js";
import { reveal } from "./view.js";

const CHORD_S = 0.07; // Notes of one player that start within this time of each other are a chord, unless one is half over by then.

/** @param {NoteId} a @param {NoteId} b */
export const sameNote = (a, b) => a.source === b.source && a.number === b.number;
export const isSelected = (/** @type {NoteId} */ note) => store.notes.some((other) => sameNote(note, other));
/** @returns {Chosen} */
export const selection = () => ({ notes: store.notes, range: store.rangeChosen ? store.range : null, active: store.active, deleted: store.deleted });
export const hasSelection = () => store.session?.stage === "edit" && Boolean(store.notes.length || selection().range);

/** @param {Note[]} notes */
export function selectNotes(notes) {
  update({ notes, active: notes.at(-1)?.source ?? store.active, rangeChosen: false, deleted: null });
}

/** @param {Span} range */
export function selectRange(range, active = store.active) {
  update({ active, notes: [], range, rangeChosen: Boolean(range), deleted: null });
}

export const selectPart = (/** @type {number} */ active) => selectRange({ start: 0, end: store.piece.duration }, active);
export const selectPlayer = (/** @type {number} */ active) => update({ active, notes: [], deleted: null });

/** Return a selection in the form that the server takes. @param {Chosen} chosen */
export function targets({ notes, range, active } = selection()) {
  if (range) return [{ source: active, start_s: range.start, end_s: range.end }];
  return notes.map(({ source, number }) => ({ source, note: number }));
}

/** Return the time span of some notes: by default the selected ones, or else the marked range.
 * @param {Chosen} chosen @returns {Span} */
export function selectedSpan({ notes, range, deleted } = store) {
  if (!notes.length) return deleted ? { start: deleted.start, end: deleted.end } : range;
  return { start: Math.min(...notes.map((n) => n.start)), end: Math.max(...notes.map((n) => n.end)) };
}

/** Return a selection with its notes as a roll has them. Missing notes drop out, and restored ones return.
 * @param {Chosen} chosen @returns {Chosen} */
export function refreshed(chosen, roll = store.roll) {
  const found = (/** @type {Note} */ note) => roll?.sources[note.source].notes.find((other) => sameNote(note, other));
  const back = chosen.deleted?.notes.map(found).filter(Boolean);
  if (back?.length) return { ...chosen, notes: back, deleted: null };
  const isFar = (/** @type {Note} */ note) => !roll || note.end < roll.start || note.start > roll.end;
  return { ...chosen, notes: chosen.notes.map((note) => found(note) ?? (isFar(note) && note)).filter(Boolean) };
}

/** @param {Note} a @param {Note} b */
export const inOneChord = (a, b) => a.source === b.source && Math.abs(a.start - b.start) < Math.min(CHORD_S, (a.end - a.start) / 2, (b.end - b.start) / 2);

/** Return a track's fetched notes in order of time, and from low to high within a chord. @param {number} source */
export function notesOf(source) {
  const chords = /** @type {Note[][]} */ ([]);
  for (const note of (store.roll?.sources[source]?.notes ?? []).toSorted((a, b) => a.start - b.start)) {
    if (chords.length && inOneChord(note, chords.at(-1)[0])) chords.at(-1).push(note);
    else chords.push([note]);
  }
  return chords.flatMap((chord) => chord.sort((a, b) => a.key - b.key));
}

/** Select every note that is struck together with a selected one. */
export function selectChords() {
  const others = chosenTracks().flatMap(notesOf).filter((note) => store.notes.some((chosen) => inOneChord(note, chosen)));
  selectNotes([...store.notes.filter((note) => !others.some((other) => sameNote(note, other))), ...others]);
}

/** Return the next (1) or previous (-1) of these notes from the last selected one, or else from the cursor.
 * @param {Note[]} notes @param {number} direction */
export function neighbour(notes, direction) {
  const from = store.notes.at(-1);
  const index = from ? notes.findIndex((note) => sameNote(note, from)) : -1;
  if (index >= 0) return notes[index + direction];
  const time = from?.start ?? store.cursor;
  return direction > 0 ? notes.find((note) => note.start >= time) : notes.findLast((note) => note.start <= time);
}

/** Select the active source's next (1) or previous (-1) note, alone or with the selected ones. @param {number} direction */
export function step(direction, extend = false) {
  const note = neighbour(notesOf(store.active), direction);
  if (!note || !hasNotes(store.active)) return;
  selectNotes(!extend ? [note] : isSelected(note) ? store.notes.slice(0, -1) : [...store.notes, note]);
  reveal(note.start, note.key);
}

/** Put one edge of the range at a time. The other edge stays, unless the two would cross. @param {Edge} edge @param {number} time */
export function markEdge(edge, time) {
  const whole = { start: 0, end: store.piece.duration, [edge]: time };
  const range = [{ ...whole, ...store.range, [edge]: time }, whole].find(({ start, end }) => start < end);
  selectRange(range ?? null);
}
