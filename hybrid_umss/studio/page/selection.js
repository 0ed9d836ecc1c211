// What an edit applies to: the selected notes, or the active source in a range that was marked after them.

import { store, update } from "./store.js";
import { reveal } from "./view.js";

export const sameNote = (a, b) => a.source === b.source && a.number === b.number;
export const isSelected = (note) => store.notes.some((other) => sameNote(note, other));
export const selection = () => ({ notes: store.notes, range: store.rangeChosen ? store.range : null, active: store.active, deleted: store.deleted });
export const hasSelection = () => store.session?.stage === "edit" && Boolean(store.notes.length || selection().range);

export function selectNotes(notes) {
  update({ notes, active: notes.at(-1)?.source ?? store.active, rangeChosen: false, deleted: null });
}

export function selectRange(range, active = store.active) {
  update({ active, notes: [], range, rangeChosen: Boolean(range), deleted: null });
}

export const selectPart = (active) => selectRange({ start: 0, end: store.piece.duration }, active);
export const selectPlayer = (active) => update({ active, notes: [], deleted: null });

/** A selection as the server takes it. */
export function targets({ notes, range, active } = selection()) {
  if (range) return [{ source: active, start_s: range.start, end_s: range.end }];
  return notes.map(({ source, number }) => ({ source, note: number }));
}

/** By default, of the selection, or else of the marked range. */
export function selectedSpan({ notes, range, deleted } = store) {
  if (!notes.length) return deleted ? { start: deleted.start, end: deleted.end } : range;
  return { start: Math.min(...notes.map((n) => n.start)), end: Math.max(...notes.map((n) => n.end)) };
}

/** A selection with its notes as a roll has them. Those that are gone drop out, and deleted ones that are back return. */
export function refreshed(chosen, roll = store.roll) {
  const found = (note) => roll?.sources[note.source].notes.find((other) => sameNote(note, other));
  const back = chosen.deleted?.notes.flatMap((note) => found(note) ?? []);
  if (back?.length) return { ...chosen, notes: back, deleted: null };
  const isFar = (note) => !roll || note.end < roll.start || note.start > roll.end;
  return { ...chosen, notes: chosen.notes.flatMap((note) => found(note) ?? (isFar(note) ? note : [])) };
}

/** Those that the roll has fetched. Notes that start together go from low to high. */
export const notesOf = (source) => (store.roll?.sources[source].notes ?? []).toSorted((a, b) => a.start - b.start || a.key - b.key);

/** Of `notes` in order of time, the next (1) or previous (-1) from the last selected one, or else from the cursor. */
export function neighbour(notes, direction) {
  const from = store.notes.at(-1);
  const index = from ? notes.findIndex((note) => sameNote(note, from)) : -1;
  if (index >= 0) return notes[index + direction];
  const time = from?.start ?? store.cursor;
  return direction > 0 ? notes.find((note) => note.start >= time) : notes.findLast((note) => note.start <= time);
}

/** Select the active source's next (1) or previous (-1) note, alone or as well. */
export function step(direction, extend = false) {
  const note = neighbour(notesOf(store.active), direction);
  if (!note || !store.piece.sources[store.active].editable) return;
  selectNotes(!extend ? [note] : isSelected(note) ? store.notes.slice(0, -1) : [...store.notes, note]);
  reveal(note.start, note.key);
}

/** Put the range's "start" or "end" at a time. The other stays, if it is still on its own side. */
export function markEdge(edge, time) {
  const whole = { start: 0, end: store.piece.duration, [edge]: time };
  const range = [{ ...whole, ...store.range, [edge]: time }, whole].find(({ start, end }) => start < end);
  selectRange(range ?? null);
}
