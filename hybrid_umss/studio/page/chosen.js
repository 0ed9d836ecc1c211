// This panel shows the selection's name, its confidence, and the edits that a note already has.

import { $, complain, element } from "./dom.js";
import { clockTime, keyName, percent, signed } from "./format.js";
import { hasSelection, selection } from "./selection.js";
import { get } from "./server.js";
import { store, watch } from "./store.js";

const AFTER_MS = 120; // The delay lets an edit's sound load first, and a held arrow key pass over notes.

let asked = /** @type {string} */ (null); // the note and the revision whose edits are shown or being fetched
let timer = 0;

function describe() {
  const [{ notes, range, active, deleted }, { piece }] = [selection(), store];
  const span = (/** @type {Span} */ { start, end }) => `${clockTime(start)} to ${clockTime(end)}`;
  const names = [...new Set(notes.map(({ source }) => piece.sources[source].name))].join(", ");
  if (notes.length > 1) return [`${notes.length} notes`, names];
  if (notes.length) return [`${keyName(notes[0].key)}  ${signed(notes[0].cents)}¢`, `${names}, note ${notes[0].number} · ${clockTime(notes[0].start)}`];
  if (deleted) return ["Deleted", "Reset brings it back. Refit takes it as never played."];
  if (range) return [piece.sources[active].name, range.end - range.start < piece.duration ? span(range) : "The whole part"];
  return ["Nothing", "Choose a note, or drag along the ruler."];
}

function showEdits() {
  const [note] = store.notes.length === 1 ? store.notes : [];
  const wanted = note ? `${store.piece.id} ${note.source} ${note.number} ${store.session.revision}` : null;
  if (asked === wanted) return;
  asked = wanted;
  clearTimeout(timer);
  $("#chosen-edits").replaceChildren();
  if (!note) return;
  timer = setTimeout(async () => {
    const edits = await get("edits", { source: note.source, note: note.number }).catch(complain);
    if (!edits || asked !== wanted) return;
    const chips = edits.map((text) => element("li", {}, text.replace(/-(?=\d)/, "−")));
    $("#chosen-edits").replaceChildren(...(chips.length ? chips : [element("li", { className: "none" }, "As played")]));
  }, AFTER_MS);
}

function show() {
  if (store.session?.stage !== "edit" || !store.piece?.sources.length) return;
  [$("#chosen-name").textContent, $("#chosen-facts").textContent] = describe();
  $("#rack").style.setProperty("--colour", hasSelection() ? store.piece.sources[store.active].colour : "var(--faint)");
  const least = Math.min(1, ...store.notes.map((note) => note.confidence));
  $("#confidence").hidden = !store.notes.length;
  $("#confidence meter").value = least;
  $("#confidence output").value = percent(least);
  showEdits();
}

export function setUpChosen() {
  watch(["notes", "range", "deleted", "active", "roll"], show);
}
