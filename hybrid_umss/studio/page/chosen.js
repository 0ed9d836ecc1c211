// This panel shows the selection's name, its confidence, and the edits that a note or a stem's range already has.

import { $, complain, element } from "./dom.js";
import { clockTime, keyName, percent } from "./format.js";
import { gainWords, noteName } from "./paint-notes.js";
import { hasSelection, inOneChord, selection } from "./selection.js";
import { get } from "./server.js";
import { store, watch } from "./store.js";
import { hasNotes } from "./tracks.js";

const AFTER_MS = 120; // The delay lets an edit's sound load first, and a held arrow key pass over notes.

let asked = /** @type {string} */ (null); // the note and the revision whose edits are shown or being fetched
let timer = 0;

function describe() {
  const [{ notes, range, active, deleted }, { piece }] = [selection(), store];
  const span = (/** @type {Span} */ { start, end }) => `${clockTime(start)} to ${clockTime(end)}`;
  const names = [...new Set(notes.map(({ source }) => piece.sources[source].name))].join(", ");
  const keys = notes.map(({ key }) => key).sort((a, b) => a - b).map((key) => keyName(key));
  if (notes.length > 1) return [`${notes.length} notes`, notes.every((note) => inOneChord(note, notes[0])) ? `${names}: ${keys.join(" ")}` : names];
  if (notes.length) return [noteName(notes[0]), `${names}, note ${notes[0].number} · ${clockTime(notes[0].start)}`];
  if (deleted) return ["Deleted", "Reset brings it back. Refit takes it as never played."];
  if (range) return [store.tracks[active].name, range.end - range.start < piece.duration ? span(range) : "The whole part"];
  return ["Nothing", hasNotes(active) ? "Choose a note, or drag along the ruler." : "Drag along the ruler."];
}

/** @param {string[]} edits */
function showChips(edits) {
  const chips = edits.map((text) => element("li", {}, text.replace(/-(?=\d)/, "−")));
  $("#chosen-edits").replaceChildren(...(chips.length ? chips : [element("li", { className: "none" }, "As played")]));
}

/** List the levels that a range has been given, each with its times unless it spans the range. @param {Span} range */
function showGains(range) {
  const gains = (store.roll?.gains[store.active] ?? []).filter(({ start, end }) => start < range.end && end > range.start);
  const when = (/** @type {Span} */ { start, end }) => (start < range.start + 0.02 && end > range.end - 0.02 ? "" : `, ${clockTime(start, 1)} to ${clockTime(end, 1)}`);
  if (gains.length || !hasNotes(store.active)) showChips(gains.map((gain) => gainWords(gain) + when(gain)));
}

function showEdits() {
  const [note] = store.notes.length === 1 ? store.notes : [];
  const wanted = note ? `${store.piece.id} ${note.source} ${note.number} ${store.session.revision}` : null;
  if (note && asked === wanted) return;
  asked = wanted;
  clearTimeout(timer);
  $("#chosen-edits").replaceChildren();
  if (!note) return selection().range && showGains(store.range);
  timer = setTimeout(async () => {
    const edits = await get("edits", { source: note.source, note: note.number }).catch(complain);
    if (edits && asked === wanted) showChips(edits);
  }, AFTER_MS);
}

function show() {
  if (store.session?.stage !== "edit" || !store.piece?.sources.length) return;
  [$("#chosen-name").textContent, $("#chosen-facts").textContent] = describe();
  $("#rack").style.setProperty("--colour", hasSelection() ? store.tracks[store.active].colour : "var(--faint)");
  const least = Math.min(1, ...store.notes.map((note) => note.confidence));
  $("#confidence").hidden = !store.notes.length;
  $("#confidence meter").value = least;
  $("#confidence output").value = percent(least);
  showEdits();
}

export function setUpChosen() {
  watch(["notes", "range", "deleted", "active", "roll", "tracks"], show);
}
