// The panel that corrects the fit: who played a note, where it starts and ends, and the way back to the first fit.

import { $, element } from "./dom.js";
import { give, join, moveBoundary, restoreFirstFit, split } from "./edits.js";
import { ask, onChoice } from "./focus.js";
import { hasNumber, numberIn } from "./numbers.js";
import { hasSelection, notesOf, selection } from "./selection.js";
import { store, watch, watchValue } from "./store.js";
import { position } from "./transport.js";

const EDGES = { start: $("#note-start"), end: $("#note-end") };
const EDGE_NAMES = /** @type {Edge[]} */ (Object.keys(EDGES));
const SLIVER_S = 0.05;

/** Split the selected note at the playhead if that is in the note, and otherwise in its middle. */
export function splitSelected() {
  const time = store.playing ? position() : store.cursor; // The position of an audition does not count.
  split((note) => (time > note.start + SLIVER_S && time < note.end - SLIVER_S ? time : (note.start + note.end) / 2));
}

export const canJoin = () => store.notes.length > 0 && store.notes.every(({ source }) => source === store.active);

/** Join the selected notes, or a single one to the note after it. */
export function joinSelected() {
  join((note) => notesOf(note.source).find((other) => other.start > note.end - SLIVER_S && other.number !== note.number));
}

export async function askFirstFit() {
  const text = "Every correction and edit is taken back. Undo brings them back for as long as this result is open.";
  if (await ask("Back to the first fit?", text, ["Go back"])) restoreFirstFit();
}

function show() {
  if (store.session?.stage !== "edit") return;
  $("#give").disabled = !hasSelection();
  $("#give").value = hasSelection() && store.notes.every(({ source }) => source === store.active) ? String(store.active) : "";
  const [note] = store.notes.length === 1 ? store.notes : [];
  for (const edge of EDGE_NAMES) Object.assign(EDGES[edge], { disabled: !note, value: note?.[edge].toFixed(2) ?? "" });
}

function fillMenu() {
  const players = (store.piece?.sources ?? []).map(({ name, editable }, value) => element("option", { value, disabled: !editable }, name));
  $("#give").replaceChildren(element("option", { value: "", hidden: true }), ...players);
}

export function setUpCorrections() {
  watch(["piece"], fillMenu);
  watch(["piece"], () => (EDGES.start.dataset.max = EDGES.end.dataset.max = String(Math.ceil(store.piece?.duration))));
  // The same notes come again with each stretch of the roll, and must not wipe what is being typed.
  watchValue(["notes", "range", "active", "session"], () => JSON.stringify([store.session?.piece, selection()]), show);
  onChoice($("#give"), (to) => give(Number(to), $("#similar").checked).then(show));
  for (const edge of EDGE_NAMES) {
    const box = EDGES[edge];
    onChoice(box, () => (store.notes.length && hasNumber(box) ? moveBoundary(store.notes[0], edge, numberIn(box)).then(show) : show()));
  }
}
