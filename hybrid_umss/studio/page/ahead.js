// A struck note's first edit takes a fit of its passage. The server is asked for that while the user still aims.

import { get } from "./server.js";
import { store, watchValue } from "./store.js";

const RESTING_MS = 100; // Notes and keys that are only passed over are not prepared.

let timer = 0;
let preparing = /** @type {Promise<unknown>} */ (Promise.resolve());

/** Return the first selected note if it is a struck one, with the interval by which it is being dragged. */
function aim() {
  const [note, ghost] = [store.notes[0], store.gesture?.ghosts?.[0]];
  if (!note || store.tracks[note.source].kind !== "struck") return null;
  return { source: note.source, note: note.number, transpose: ghost?.number === note.number ? Math.round(ghost.key - note.key) : 0 };
}

/** Ask for one note at a time. A refusal is left to the edit itself to report. */
function prepare() {
  clearTimeout(timer);
  const own = setTimeout(() => {
    preparing = preparing.then(() => own === timer && aim() && get("prepare", aim())).catch(() => {});
  }, RESTING_MS);
  timer = own;
}

export function setUpAhead() {
  watchValue(["notes", "gesture"], () => JSON.stringify(aim()), prepare);
}
