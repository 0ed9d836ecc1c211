// A take from the microphone exists only in the page until it is saved or fitted whole, so it is never replaced unasked.

import { $, element } from "./dom.js";
import { ask } from "./focus.js";
import { store, update, watch } from "./store.js";

const [SAVE, DISCARD] = ["Save the take", "Discard it"];

function save() {
  const href = URL.createObjectURL(store.take.file);
  element("a", { href, download: store.take.file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  update({ take: null });
}

/** Ask the user to save or discard an unsaved take, and resolve with whether to go on. */
export async function settleTake() {
  if (!store.take) return true;
  const answer = await ask("Save the take first?", `${store.take.file.name} is not saved, and no result holds the whole of it.`, [SAVE, DISCARD]);
  if (answer === SAVE) save();
  if (answer === DISCARD) update({ take: null });
  return Boolean(answer);
}

/** Forget the take, if it is this piece, which a result now holds whole. @param {string} piece */
export function fittedWhole(piece) {
  if (store.take?.piece === piece) update({ take: null });
}

export function setUpTake() {
  $("#save-take").onclick = save;
  watch(["take"], () => ($("#save-take").hidden = !store.take));
  window.addEventListener("beforeunload", (event) => store.take && event.preventDefault());
}
