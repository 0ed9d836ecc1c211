// Sending edits, and playing what they changed.

import { $, toast } from "./dom.js";
import { ask } from "./focus.js";
import { finished } from "./jobs.js";
import { inTurn } from "./queue.js";
import { hasSelection, notesOf, refreshed, sameNote, selectNotes, selectedSpan, selection, targets } from "./selection.js";
import { TAB, post } from "./server.js";
import { store, update } from "./store.js";
import { receive, rollUpToDate } from "./sync.js";
import { audition } from "./transport.js";
import { warn } from "./warnings.js";

const SHORTEST_NOTE_S = 0.05;
const NEW_NOTE_S = 0.4;

const waiting = new Set(); // the selections of the edits that wait their turn
let last = null; // {targets, revision} of the last edit, and the `control` that made it

/** `work` gets what was selected when it was asked for, as the edits before it have left that. */
function onSelected(work) {
  const chosen = selection();
  waiting.add(chosen);
  return inTurn(() => {
    waiting.delete(chosen);
    return work(refreshed(chosen));
  });
}

/** An edit has put something else in the place of a selection. The edits that wait for that selection follow it. */
function handOn(from, to) {
  const key = ({ notes, range, active }) => JSON.stringify([notes.map(({ source, number }) => [source, number]), range, active]);
  for (const own of waiting) if (key(own) === key(from)) Object.assign(own, { range: null, deleted: null }, to);
}

function selectMade(from, notes) {
  handOn(from, { notes, active: notes.at(-1)?.source ?? from.active });
  selectNotes(notes);
}

async function takeOutcome(outcome, keepWarnings = false) {
  warn(outcome.warnings, keepWarnings);
  await rollUpToDate();
  return outcome;
}

const step = (body) => ({ revision: store.session.revision, tab: TAB, ...body });

async function send(path, body, keepWarnings = false) {
  const outcome = await post(path, step(body));
  if (outcome.changed && store.audition) audition(outcome.changed);
  await receive(outcome.session);
  return takeOutcome(outcome, keepWarnings);
}

async function sendJob(path, body) {
  const outcome = await finished(post(path, step(body)));
  if (outcome.changed && store.audition) audition(outcome.changed);
  return takeOutcome(outcome);
}

/** Send a change that makes a note, and select that. */
async function sendAdding(path, body, chosen) {
  const { added } = await send(path, body);
  selectMade(chosen, notesOf(added.source).filter((note) => sameNote(note, added)));
}

const wasLastEdited = (chosen) => last?.revision === store.session.revision && last.targets === JSON.stringify(targets(chosen));

/** Whether a control made the last edit, and of this selection. */
export const canAmend = (control, chosen = selection()) => Boolean(control) && wasLastEdited(chosen) && last.control === control;

/**
 * An edit from a `control` takes the place of that control's last one: a slider moved twice is one step.
 * Other edits of one selection add up, and so do their warnings, which a held key would otherwise wipe unread.
 */
export function edit(changes, control = null) {
  return onSelected(async (chosen) => {
    if (!targets(chosen).length) return;
    const revision = store.session.revision + 1; // not the answer's, which may be of a later step from elsewhere
    const amend = canAmend(control, chosen);
    await send("edit", { targets: targets(chosen), changes, amend }, !amend && wasLastEdited(chosen));
    last = { control, targets: JSON.stringify(targets(chosen)), revision };
  });
}

/** Deleted notes stay in sight, ready to be refitted or reset. No other edit applies to their place. */
export function remove() {
  return onSelected(async (chosen) => {
    if (!targets(chosen).length) return;
    const { changed } = await send("edit", { targets: targets(chosen), changes: { delete: true } });
    if (!changed || !chosen.notes.length) return;
    const deleted = { notes: chosen.notes, ...changed };
    handOn(chosen, { notes: [], deleted });
    if (!hasSelection()) update({ deleted });
  });
}

const withDeleted = (chosen) => targets(chosen.deleted ?? chosen);

export function reset() {
  return onSelected((chosen) => withDeleted(chosen).length && send("edit", { targets: withDeleted(chosen), changes: { reset: true } }));
}

export function give(to, similar) {
  return onSelected(async (chosen) => {
    if (!targets(chosen).length) return;
    const [{ start, end }, keys] = [selectedSpan(chosen), chosen.notes.map((note) => note.key)];
    await sendJob("give", { targets: targets(chosen), to, similar });
    const arrived = (note) => keys.includes(note.key) && note.start + note.end > 2 * start && note.start + note.end < 2 * end;
    selectMade(chosen, notesOf(to).filter(arrived));
  });
}

/** Only the selection's players: the others keep their edits. */
export function refit() {
  return onSelected(async (chosen) => {
    const sources = [...new Set(withDeleted(chosen).map(({ source }) => source))];
    if (!sources.length) return;
    const { start, end } = selectedSpan(chosen);
    await sendJob("refit", { start_s: start, end_s: end, sources });
    if (chosen.deleted === store.deleted) update({ deleted: null });
  });
}

/** The selected notes, or if none was selected, all. */
export function toScore() {
  if (!store.notes.length) return inTurn(() => send("to-score"));
  return onSelected((chosen) => chosen.notes.length && send("to-score", { targets: targets(chosen) }));
}

/** For the active player. */
export function add(key, start, end = Math.min(start + NEW_NOTE_S, store.piece.duration)) {
  const note = { source: store.active, key, start_s: start, end_s: Math.max(end, start + SHORTEST_NOTE_S) };
  return onSelected((chosen) => sendAdding("add", note, chosen));
}

/** Split the selected note at the time that `where` gives for it. */
export function split(where) {
  return onSelected((chosen) => {
    const [note] = chosen.notes;
    return note && sendAdding("split", { source: note.source, note: note.number, at_s: where(note) }, chosen);
  });
}

/** Join the selected notes, or one alone to the note that `next` gives for it. */
export function join(next) {
  return onSelected(({ notes }) => {
    if (!notes.length) return;
    const all = notes.length > 1 ? notes : [notes[0], next(notes[0])];
    if (!all[1]) return toast("No note follows this one. Select the notes to join.", true);
    return send("join", { source: all[0].source, notes: all.map((note) => note.number) });
  });
}

/** Undo or redo. A step that was made elsewhere is left alone until the user has agreed. */
function travel(path, label) {
  return inTurn(async () => {
    if ($("#question").open) return; // a held key goes no further than the question
    const { revision } = store.session;
    const { foreign } = await send(path);
    if (!foreign) return;
    ask(`${label} a change that was made elsewhere?`, foreign, [`${label} it`])
      .then((agreed) => agreed && inTurn(() => send(path, { revision, foreign: true })));
  });
}

export const undo = () => travel("undo", "Undo");
export const redo = () => travel("redo", "Redo");
export const setReference = (reference) => inTurn(() => send("reference", reference));
export const drawPitch = (source, points) => inTurn(() => send("draw", { source, points }));
export const moveBoundary = ({ source, number }, edge, time) => inTurn(() => send("boundary", { source, note: number, [`${edge}_s`]: time }));
export const restoreFirstFit = () => inTurn(() => send("first-fit"));
