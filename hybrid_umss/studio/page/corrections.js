// The panel that corrects the fit: who played a note or a passage, where it starts and ends, and the way back to the first fit.

import { $, element, offer, option } from "./dom.js";
import { exchange, give, join, moveBoundary, restoreFirstFit, split } from "./edits.js";
import { ask, onChoice } from "./focus.js";
import { hasNumber, numberIn } from "./numbers.js";
import { hasSelection, notesOf, selection } from "./selection.js";
import { store, watch, watchValue } from "./store.js";
import { chosenTracks, hasCurve, hasNotes } from "./tracks.js";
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

/** Join the selected notes, or a single one to the note after it, which among chords is the next of its key. */
export function joinSelected() {
  const follows = (/** @type {Note} */ note, /** @type {Note} */ other) => other.start > note.end - SLIVER_S && (hasCurve(note.source) || other.key === note.key);
  join((note) => notesOf(note.source).find((other) => follows(note, other) && other.number !== note.number));
}

export async function askFirstFit() {
  const text = "Every correction and edit is taken back. Undo brings them back for as long as this result is open.";
  if (await ask("Back to the first fit?", text, ["Go back"])) restoreFirstFit();
}

function show() {
  if (store.session?.stage !== "edit" || !store.piece) return;
  const partners = store.tracks.flatMap(({ name, role }, other) => (other !== store.active && role === store.tracks[store.active].role ? [option(other, name)] : []));
  $("#exchange").replaceChildren(element("option", { value: "", hidden: true }, selection().range ? "Choose…" : "Mark a range first"), ...partners);
  $("#exchange").disabled = !selection().range;
  offer($("#exchange").parentElement, partners.length > 0);
  offer($("#give").parentElement, chosenTracks().every(hasNotes) && store.tracks.filter((_, track) => hasNotes(track)).length > 1);
  offer($("#similar").parentElement, chosenTracks().every(hasCurve) && partners.length > 0);
  offer(EDGES.start.parentElement, chosenTracks().every(hasNotes));
  $("#give").disabled = !hasSelection();
  $("#give").value = hasSelection() && store.notes.every(({ source }) => source === store.active) ? String(store.active) : "";
  const [note] = store.notes.length === 1 ? store.notes : [];
  for (const edge of EDGE_NAMES) Object.assign(EDGES[edge], { disabled: !note, value: note?.[edge].toFixed(2) ?? "" });
}

function fillMenu() {
  const players = store.tracks.flatMap(({ name }, track) => (hasNotes(track) ? [option(track, name)] : []));
  $("#give").replaceChildren(element("option", { value: "", hidden: true }), ...players);
}

export function setUpCorrections() {
  watch(["tracks"], fillMenu);
  watch(["piece"], () => (EDGES.start.dataset.max = EDGES.end.dataset.max = String(Math.ceil(store.piece?.duration))));
  // The same notes come again with each stretch of the roll, and must not wipe what is being typed.
  watchValue(["notes", "range", "active", "session"], () => JSON.stringify([store.session?.piece, store.session?.sources, selection()]), show);
  onChoice($("#give"), (to) => give(Number(to), $("#similar").checked).then(show));
  onChoice($("#exchange"), (other) => exchange(Number(other)).then(show));
  for (const edge of EDGE_NAMES) {
    const box = EDGES[edge];
    onChoice(box, () => (store.notes.length && hasNumber(box) ? moveBoundary(store.notes[0], edge, numberIn(box)).then(show) : show()));
  }
}
