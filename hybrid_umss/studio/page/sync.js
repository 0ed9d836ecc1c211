// These functions keep the page in step with the server's state, its piece, and the notes around the view.

import { complain, toast } from "./dom.js";
import { refreshed, selection } from "./selection.js";
import { get } from "./server.js";
import { store, update, watch } from "./store.js";
import { refresh } from "./transport.js";
import { firstView } from "./view.js";

const POLL_MS = { idle: 1500, busy: 100 };
const CURVE_POINTS = 6000;

let pollTimer = 0;
let fetching = /** @type {Promise<void>} */ (null);

const tracksOf = (/** @type {Piece} */ piece) => (piece ? [...piece.sources, piece.rest] : []);

/** Take in a state that the server sent. One that was overtaken on its way is dropped. @param {Session} session */
export async function receive(session) {
  const before = store.session;
  if (before && before.run !== session.run) location.reload();
  if (before?.serial > session.serial) return;
  const piece = session.piece === (store.piece?.id ?? null) ? store.piece : session.piece && (await get("piece"));
  if (store.session?.serial > session.serial) return;
  if (piece?.id !== store.piece?.id) openPiece(piece, session.stage);
  if (session.sources && JSON.stringify(session.sources) !== JSON.stringify(store.piece.sources)) rename(session.sources);
  update({ session, offline: null });
  showNotices(session);
  if (before?.piece === session.piece && before.revision !== session.revision) refresh();
  pollLater();
}

/** Take the sources' new names and instruments. The view, the mixer and the selection stay. @param {Stem[]} sources */
function rename(sources) {
  store.piece.sources = sources;
  update({ tracks: tracksOf(store.piece) });
}

/** Show each notice once in a tab, even one that was made before the page was opened. @param {Session} session */
function showNotices({ opening, notices = [] }) {
  const key = `notices ${opening}`;
  const fresh = notices.slice(Number(sessionStorage.getItem(key)));
  if (fresh.length) sessionStorage.setItem(key, String(notices.length));
  for (const line of fresh) toast(line);
}

/** @param {Piece} piece @param {string} stage */
function openPiece(piece, stage) {
  const tracks = tracksOf(piece);
  const mixer = tracks.map(() => ({ db: 0, mute: false, solo: false }));
  /** @type {Partial<Store>} */
  const blank = { roll: null, overview: null, notes: [], range: null, rangeChosen: false, deleted: null, hover: null, active: 0, cursor: 0 };
  const listening = { loop: false, original: false, speed: 1, click: false, countIn: false };
  Object.assign(store, { view: { start: 0, seconds: 1, low: 48, keys: 36 } });
  update({ ...blank, ...listening, piece, tracks, mixer, tool: tracks.some(({ kind }) => kind !== "stem") ? "select" : "range" });
  document.body.dataset.stage = stage; // The first view depends on the roll's width, and so on the stage.
  if (piece) firstView();
}

export async function poll() {
  try {
    await receive(await get("state"));
  } catch (error) {
    update({ offline: /** @type {Error} */ (error).message });
    pollLater();
  }
}

function pollLater() {
  clearTimeout(pollTimer);
  const busy = !store.offline && (store.session?.job?.running || store.session?.unsaved);
  pollTimer = setTimeout(poll, busy ? POLL_MS.busy : POLL_MS.idle);
}

function rollIsStale() {
  const { roll, view, session, piece } = store;
  if (session?.stage !== "edit" || session.piece !== piece?.id) return false;
  if (!roll || roll.revision < session.revision) return true;
  const end = Math.min(view.start + view.seconds, piece.duration);
  return view.start < roll.start || end > roll.end || roll.end - roll.start > 6 * view.seconds;
}

async function fetchRoll() {
  while (rollIsStale()) {
    const [{ start, seconds }, { piece }] = [store.view, store];
    const span = { start: Math.max(0, start - seconds), end: start + 2 * seconds };
    const roll = await get("roll", { start_s: span.start, end_s: span.end, points: CURVE_POINTS });
    if (store.piece !== piece) continue;
    for (const [source, { notes }] of roll.sources.entries()) for (const note of notes) note.source = source;
    const edited = roll.revision !== store.roll?.revision;
    const { notes, deleted } = refreshed(selection(), Object.assign(roll, span));
    update({ roll, notes, deleted, hover: null });
    if (edited) get("overview").then((overview) => store.piece === piece && update({ overview }), complain);
  }
}

/** Resolve once the notes in sight are those that the server has. */
export function rollUpToDate() {
  fetching ??= fetchRoll().catch(complain).finally(() => (fetching = null));
  return fetching;
}

export function setUpSync() {
  watch(["view", "session"], () => rollIsStale() && rollUpToDate());
  poll();
}
