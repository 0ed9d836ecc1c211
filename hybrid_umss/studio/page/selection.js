// What an edit applies to: the selected notes, or else the marked range of the active source.

import { store, update } from "./store.js";
import { reveal } from "./view.js";

export const sameNote = (a, b) => a.source === b.source && a.number === b.number;
export const isSelected = (note) => store.notes.some((other) => sameNote(note, other));
export const hasSelection = () => store.session?.stage === "edit" && Boolean(store.notes.length || store.range);

export function selectNotes(notes) {
  update({ notes, active: notes.at(-1)?.source ?? store.active });
}

export function selectPart(active = store.active) {
  update({ active, notes: [], range: { start: 0, end: store.piece.duration } });
}

/** The selection as the server takes it. */
export function targets() {
  if (!store.notes.length) return [{ source: store.active, start_s: store.range.start, end_s: store.range.end }];
  return store.notes.map(({ source, number }) => ({ source, note: number }));
}

export function selectedSpan() {
  if (!store.notes.length) return store.range;
  return { start: Math.min(...store.notes.map((n) => n.start)), end: Math.max(...store.notes.map((n) => n.end)) };
}

/** Select the active source's next (1) or previous (-1) note. */
export function step(direction) {
  const from = store.notes.at(-1)?.start ?? store.cursor - 0.001 * direction;
  const ahead = (store.roll?.sources[store.active].notes ?? []).filter((n) => (n.start - from) * direction > 0);
  const note = ahead.at(direction > 0 ? 0 : -1);
  if (!note) return;
  selectNotes([note]);
  reveal(note.start, note.key);
}
