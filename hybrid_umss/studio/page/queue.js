// Changes go to the server one after another, and whatever reads the piece waits for them.

import { complain } from "./dom.js";
import { behindBar } from "./jobs.js";
import { store, update } from "./store.js";
import { poll } from "./sync.js";

let queue = Promise.resolve();
let refusal = null; // the latest error of a change

/** Resolves with what `work` gives, or null if it fails. Each waits its turn, to name the revision it builds on. */
export function inTurn(work) {
  update({ pending: store.pending + 1 });
  const fail = (error) => {
    if (error.name !== "AbortError") refusal = error;
    complain(error);
    poll();
    return null;
  };
  return (queue = queue.then(work).catch(fail).finally(() => update({ pending: store.pending - 1 })));
}

/** Resolves once the changes that have been asked for so far are made or refused. */
export const changesDone = () => queue;

/** Wait for those changes behind the progress bar. Rejects if one is refused, as the piece is then not what the user meant. */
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
