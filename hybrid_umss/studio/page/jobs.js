// Reading, fitting, refitting and exporting run behind a progress bar, and can be cancelled.

import { $, complain } from "./dom.js";
import { percent } from "./format.js";
import { post, upload } from "./server.js";
import { store, watch } from "./store.js";
import { receive } from "./sync.js";

let waiting = /** @type {{stage: string, abort: AbortController}} */ (null); // set while the page waits for something other than a job
let cancelled = ""; // the id of the job that this page has asked to end
let awaited = /** @type {{id: string, resolve: (outcome: Outcome) => void, reject: (error: Error) => void}} */ (null); // the job that this page started

/** Resolve with the outcome of the job that a request starts, or reject with an AbortError if it is cancelled.
 * @param {Promise<Session>} starting @returns {Promise<Outcome>} */
export async function finished(starting) {
  const session = await starting;
  const outcome = new Promise((resolve, reject) => (awaited = { id: session.job.id, resolve, reject }));
  await receive(session);
  show();
  return outcome;
}

/** Show the bar while `work` runs, with a signal that Cancel aborts. `andThen` may keep the bar for a job that follows.
 * @template Done @param {string} stage @param {(signal: AbortSignal) => Promise<Done>} work @param {(done: Promise<Done>) => Promise<Outcome>} [andThen] */
export async function behindBar(stage, work, andThen = (done) => done.then(() => /** @type {Outcome} */ (null))) {
  waiting = { stage, abort: new AbortController() };
  show();
  try {
    return await andThen(work(waiting.abort.signal).finally(() => (waiting = null)));
  } finally {
    show();
  }
}

/** Upload a file, and resolve with the outcome of the job that reads it. @param {string} path @param {File} file */
export function sendFile(path, file) {
  return behindBar(`Sending ${file.name}`, (signal) => upload(path, file, store.session.upload_limit, signal), finished);
}

function show() {
  const job = store.session?.job;
  /** @type {Partial<Job>} */
  const work = waiting ?? (job?.running && !store.offline ? job : null);
  const [dialog, bar] = [$("#working"), $("#working progress")];
  if (work && !dialog.open) dialog.showModal();
  if (!work) dialog.close();
  $("#working-stage").textContent = !work ? "" : work === job && job.id === cancelled ? "Cancelling…" : `${work.stage}…`;
  $("#cancel").hidden = work?.cancellable === false;
  $("#working output").value = work?.done ? percent(work.done) : "";
  if (work?.done) bar.value = work.done;
  else bar.removeAttribute("value");
  if (!awaited || job?.id !== awaited.id || job.running) return;
  if (job.cancelled) awaited.reject(new DOMException("cancelled", "AbortError"));
  else if (job.error) awaited.reject(new Error(job.error));
  else awaited.resolve(job.outcome);
  awaited = null;
}

function cancel() {
  if (waiting) return waiting.abort.abort();
  cancelled = store.session.job.id;
  post("cancel").catch(complain);
  show();
}

export function setUpJobs() {
  watch(["session", "offline"], show);
  $("#cancel").onclick = cancel;
  $("#working").oncancel = (event) => event.preventDefault();
}
