// Changes go to the server one after another, and whatever reads the piece waits for them.

import { complain } from "./dom.js";
import { behindBar } from "./jobs.js";
import { store, update } from "./store.js";
import { poll } from "./sync.js";

let queue = Promise.resolve();
let refusal = /** @type {Error} */ (null); // the latest error of a change

/** Queue `work`, so that it knows the revision that it builds on. Resolve once it is done or refused. @param {() => unknown} work */
export function inTurn(work) {
  update({ pending: store.pending + 1 });
  const fail = (/** @type {Error} */ error) => {
    if (error.name !== "AbortError") refusal = error;
    complain(error);
    poll();
  };
  queue = queue.then(work).then(() => {}, fail).finally(() => update({ pending: store.pending - 1 }));
  return queue;
}

/** Resolve once the changes that have been asked for so far are made or refused. */
export const changesDone = () => queue;

/** Wait for the changes behind the progress bar. Reject if one is refused, since the piece is then not what the user meant. */
export async function afterChanges() {
  if (!store.pending) return;
  const earlier = refusal;
  await behindBar("Finishing your edits", (signal) => new Promise((resolve, reject) => {
    queue.then(resolve);
    signal.onabort = () => reject(signal.reason);
  }));
  if (refusal !== earlier) throw new Error(`Stopped, as an edit was refused: ${refusal.message}`);
}

export function setUpQueue() {
  window.addEventListener("beforeunload", (event) => store.pending && event.preventDefault());
}
