// What the pointer does on the roll. A drag is an object with `move`, `drop` and `click`.

import { $, toast } from "./dom.js";
import { add, drawPitch, edit, moveBoundary, split } from "./edits.js";
import { focusRoll } from "./focus.js";
import { clamp, clockTime, keyName, signed } from "./format.js";
import { isAudible } from "./mixer.js";
import { layers, noteBox } from "./paint-notes.js";
import { isSelected, sameNote, selectNotes, selectRange, selectedSpan } from "./selection.js";
import { store, update, watch } from "./store.js";
import { pinching } from "./touch.js";
import { seek } from "./transport.js";
import { geometry, setView } from "./view.js";

const MOUSE = { slop: 4, edge: 6, near: 2 }; // pixels: a move under `slop` is a click, and `near` a note is on it
const FINGER = { slop: 9, edge: 14, near: 14 };
const HOLD_MS = 450; // a finger that rests this long first does what Shift does
const STICKY_PX = 10; // a note dragged in pitch keeps its time unless it is plainly pulled sideways
const SHORTEST_S = 0.05;
const CURSORS = { select: "default", range: "text", draw: "crosshair", add: "cell", correct: "col-resize" };

const canvas = $("#roll");
const editableNotes = () => layers().flatMap((source) => (store.piece.sources[source].editable ? store.roll.sources[source].notes : []));
const between = (a, b) => ({ start: Math.min(a.time, b.time), end: Math.max(a.time, b.time) });
let drag = null;

function place(event) {
  const [g, box] = [geometry(), canvas.getBoundingClientRect()];
  const [x, y] = [event.clientX - box.left, event.clientY - box.top];
  const key = g.key(clamp(y, g.top, g.bottom));
  const inRoll = x >= g.left && y >= g.top && y <= g.bottom;
  const reach = event.pointerType === "touch" ? FINGER : MOUSE;
  return { x, y, key, inRoll, reach, stamp: event.timeStamp, time: clamp(g.time(x), 0, store.piece.duration), fine: event.altKey, add: event.shiftKey };
}

/** The note under the pointer, and which of its edges, if any. */
function hit(at) {
  const g = geometry();
  const distance = (note) => {
    const [x, y, width, height] = noteBox(note, g);
    return Math.max(0, x - at.x, at.x - x - width, y - at.y, at.y - y - height);
  };
  const under = editableNotes().filter((note) => at.inRoll && distance(note) <= at.reach.near).sort((a, b) => distance(b) - distance(a));
  const note = under.findLast(({ source }) => isAudible(source)) ?? under.at(-1);
  if (!note) return {};
  const [x, , width] = noteBox(note, g);
  const reach = Math.min(at.reach.edge, width / 4);
  return { note, edge: at.x < x + reach ? "start" : at.x > x + width - reach ? "end" : null };
}

function moveNotes(from, note) {
  const wasSelected = isSelected(note);
  if (!wasSelected) selectNotes(from.add ? [...store.notes, note] : [note]);
  const { start, end } = selectedSpan();
  const shift = (to) => ({
    transpose: to.fine ? Number((to.key - from.key).toFixed(2)) : Math.round(to.key - from.key),
    move_s: Math.abs(to.x - from.x) < STICKY_PX ? 0 : clamp(to.time - from.time, -start, store.piece.duration - end),
  });
  return {
    move(to) {
      const { transpose, move_s } = shift(to);
      const ghosts = store.notes.map((n) => ({ ...n, key: n.key + transpose, start: n.start + move_s, end: n.end + move_s }));
      const text = `${keyName(Math.round(note.key + transpose))}  ${signed(transpose, to.fine ? 2 : 0)} st  ${signed(1000 * move_s)} ms`;
      return { ghosts, tip: { time: note.start + move_s, key: note.key + transpose, text } };
    },
    drop: (to) => Object.values(shift(to)).some(Boolean) && edit(shift(to)),
    click: () => wasSelected && selectNotes(from.add ? store.notes.filter((n) => !sameNote(n, note)) : [note]),
  };
}

/** Drag an edge of a note. `drop` gets the note as it would then be. */
function dragEdge(from, note, edge, label, drop) {
  selectNotes([note]);
  const limits = edge === "start" ? [0, note.end - SHORTEST_S] : [note.start + SHORTEST_S, store.piece.duration];
  const stretched = (to) => ({ ...note, [edge]: clamp(note[edge] + to.time - from.time, ...limits) });
  return {
    move(to) {
      const ghost = stretched(to);
      return { ghosts: [ghost], tip: { time: ghost.start, key: note.key, text: label(ghost) } };
    },
    drop: (to) => drop(stretched(to)),
  };
}

function stretchNote(from, note, edge) {
  const drop = ({ start, end }) => edit({ move_s: start - note.start, stretch: (end - start) / (note.end - note.start) });
  return dragEdge(from, note, edge, ({ start, end }) => `${(end - start).toFixed(2)} s`, drop);
}

/** A drag moves the note's nearer boundary, and a click inside the note splits it. */
function correctNote(from, note, onEdge) {
  const edge = from.time < (note.start + note.end) / 2 ? "start" : "end";
  const label = (moved) => `${edge}s at ${clockTime(moved[edge])}`;
  const drag = dragEdge(from, note, edge, label, (moved) => moveBoundary(note, edge, moved[edge]));
  return { ...drag, click: () => onEdge || split(() => from.time) };
}

function lasso(from) {
  const kept = from.add ? store.notes : [];
  return {
    move(to) {
      const box = { ...between(from, to), low: Math.min(from.key, to.key), high: Math.max(from.key, to.key) };
      const inside = (n) => n.end > box.start && n.start < box.end && n.key + 0.5 > box.low && n.key - 0.5 < box.high;
      const fresh = (n) => isAudible(n.source) && inside(n) && !kept.some((other) => sameNote(n, other));
      selectNotes([...kept, ...editableNotes().filter(fresh)]);
      return { box };
    },
    click() {
      selectNotes(kept);
      if (!store.loop) update({ range: null });
      seek(from.time);
    },
  };
}

function markRange(from) {
  return {
    move(to) {
      update({ gesture: { free: to.fine } });
      selectRange(to.time === from.time ? null : between(from, to));
      return store.gesture;
    },
    drop: () => store.playing || seek(store.range?.start ?? from.time),
    click: () => seek(from.time),
  };
}

function drawCurve(from) {
  const { note } = hit(from);
  if (note) update({ active: note.source });
  let stroke = [[from.time, from.key]];
  let last = from.time;
  return {
    move(to) {
      const drawnOver = ([time]) => time !== last && (time - last) * (time - to.time) <= 0;
      stroke = [...stroke.filter((point) => !drawnOver(point)), [to.time, to.key]].sort((a, b) => a[0] - b[0]);
      last = to.time;
      return { stroke };
    },
    drop: () => drawPitch(store.active, stroke),
    click: () => toast(`Drag to draw the pitch of ${store.piece.sources[store.active].name}.`),
  };
}

function addNote(from) {
  const note = (span) => ({ ...span, source: store.active, key: Math.round(from.key), confidence: 1 });
  const put = ({ key, start, end }) => add(key, start, end);
  return {
    move: (to) => ({ ghosts: [note(between(from, to))], tip: { ...from, text: keyName(Math.round(from.key)) } }),
    drop: (to) => put(note(between(from, to))),
    click: () => put(note({ start: from.time })),
  };
}

function pan(from) {
  const g = geometry();
  return { move: (to) => setView({ start: g.start - (to.x - from.x) / g.perSecond, low: g.low + (to.y - from.y) / g.perKey }) };
}

/** A finger moves the view, unless it starts on a selected note or rests first. */
function touch(from, note) {
  let own = null;
  const held = (at) => at.stamp - from.stamp > HOLD_MS;
  const select = (at) => (note ? moveNotes : lasso)({ ...from, add: held(at) }, note);
  return {
    move: (to) => (own ??= held(to) ? lasso(from) : note && isSelected(note) ? grab(from) : pan(from)).move(to),
    drop: (to) => own.drop?.(to),
    click: (at) => select(at).click(),
  };
}

function grab(from) {
  const { note, edge } = hit(from);
  return edge ? stretchNote(from, note, edge) : moveNotes(from, note);
}

function begin(event, from) {
  if (event.button === 1 || from.x < geometry().left) return pan(from);
  if (!from.inRoll || store.tool === "range") return markRange(from);
  if (store.tool === "draw") return drawCurve(from);
  if (store.tool === "add") return addNote(from);
  const { note, edge } = hit(from);
  if (note && store.tool === "correct") return correctNote(from, note, Boolean(edge));
  if (from.reach === FINGER) return touch(from, note);
  return note ? grab(from) : lasso(from);
}

function onDown(event) {
  if (event.button > 1) return;
  focusRoll(); // first, so that a number that was typed applies to the selection that it was typed for
  canvas.setPointerCapture(event.pointerId);
  const from = place(event);
  if (pinching(event, from)) return void abandonDrag();
  drag = { ...begin(event, from), from, moved: false };
}

function onMove(event) {
  const at = place(event);
  if (pinching(event, at)) return;
  if (drag) {
    drag.moved ||= Math.hypot(at.x - drag.from.x, at.y - drag.from.y) >= at.reach.slop;
    if (drag.moved) update({ gesture: drag.move(at) ?? {} });
    return;
  }
  const { note = null, edge } = ["select", "correct"].includes(store.tool) ? hit(at) : {};
  canvas.style.cursor = edge ? "ew-resize" : note && store.tool === "select" ? "grab" : at.inRoll ? CURSORS[store.tool] : "pointer";
  if (note !== store.hover) update({ hover: note });
}

async function onUp(event) {
  const [ended, at] = [drag, place(event)];
  pinching(event, at);
  drag = null;
  await (ended?.moved ? ended.drop?.(at) : ended?.click?.(at)); // the ghost stays until the note has moved
  if (!drag) update({ gesture: null });
}

/** Returns whether there was a drag to give up. */
export function abandonDrag() {
  const was = Boolean(drag);
  drag = null;
  update({ gesture: null });
  return was;
}

export function setUpGestures() {
  Object.assign(canvas, { onpointerdown: onDown, onpointermove: onMove, onpointerup: onUp });
  canvas.onpointercancel = (event) => (pinching(event), abandonDrag());
  canvas.oncontextmenu = (event) => event.pointerType !== "touch"; // a resting finger selects
  canvas.onpointerleave = () => update({ hover: null });
  watch(["tool"], () => (canvas.style.cursor = CURSORS[store.tool]));
}
