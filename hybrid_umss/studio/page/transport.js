// Play, stop, loop and seek, with the playhead and clock that follow.

import { wholeBars } from "./bars.js";
import { Desk } from "./desk.js";
import { $, complain, oncePerFrame } from "./dom.js";
import { clamp, clockTime, percent } from "./format.js";
import { showLevels, trackGain } from "./mixer.js";
import { changesDone } from "./queue.js";
import { selectedSpan } from "./selection.js";
import { store, update, watch } from "./store.js";
import { Stream, sleep } from "./stream.js";
import { geometry, reveal } from "./view.js";

const AUDITION = { before_s: 0.05, after_s: 0.25, longest_s: 4 };
const COMPARISON = { before_s: 0.4, after_s: 0.4, longest_s: 8, pause_s: 0.4 };
const SPEEDS = Array.from({ length: 21 }, (_, i) => (50 + 5 * i) / 100);
const SHORTEST_LOOP_S = 0.1;
const SHOW_MS = 30; // between moves of the playhead: smooth enough, and leaves the processor to the sound

let desk = null;
let stream = null; // an audition has one too, but is not `store.playing`
let lastShown = 0;
let showTimer;

const within = (seconds) => clamp(seconds, 0, store.piece.duration);
export const position = () => stream?.position() ?? store.cursor;

/** Browsers let sound start only after a gesture, and starting takes a moment: so do it at the first one. */
function wake() {
  if (!store.piece) return;
  desk ??= new Desk(store.piece.rate, store.mixer.length, store.piece.channels);
  desk.setGains(trackGain);
  desk.context.resume();
}

/** Resolves with whether it played to its end. */
async function run(plan, { comparing = null, span = null } = {}) {
  wake();
  if (!plan.earlier) stream?.close();
  const { original, speed, click } = store;
  const own = (stream = new Stream(desk, { original, speed, click, ...plan, start: within(plan.start), end: within(plan.end) }));
  update({ comparing, span });
  show();
  const ended = await own.run().then(() => true, complain);
  if (ended && comparing === "before") await sleep(COMPARISON.pause_s);
  if (stream !== own) return false;
  halt();
  return ended;
}

function halt() {
  stream?.close();
  stream = null;
  update({ playing: false, comparing: null, span: null });
}

function play(from, more = {}) {
  const loop = store.loop && (store.range ?? { start: 0, end: store.piece.duration });
  const end = within(loop ? Math.max(loop.end, loop.start + SHORTEST_LOOP_S) : Infinity);
  const start = loop ? within(Math.min(loop.start, end - SHORTEST_LOOP_S)) : 0;
  update({ playing: true });
  run({ start: from >= start && from < end - 0.001 ? from : start, end, again: loop ? start : null, ...more });
}

export function togglePlay() {
  if (store.comparing || store.span) return halt();
  if (!store.playing) return play(store.loop && store.countIn ? -1 : store.cursor, { countIn: store.countIn }); // a loop is counted in from its start
  update({ cursor: position() });
  halt();
}

export function toggleLoop() {
  update({ loop: !store.loop, range: store.loop ? store.range : (selectedSpan() ?? null) });
}

function snapLoop() {
  if (!store.loop || !store.snap || !store.range || store.gesture?.free) return;
  const bars = wholeBars(store.range);
  if (bars.start !== store.range.start || bars.end !== store.range.end) update({ range: bars });
}

export function changeSpeed(steps) {
  update({ speed: SPEEDS[SPEEDS.indexOf(store.speed) + steps] ?? store.speed });
}

export function seek(seconds) {
  update({ cursor: clamp(seconds, 0, store.piece.duration) });
  if (store.playing) play(store.cursor);
  else halt();
  reveal(store.cursor);
}

/** Go on from the same place with fresh audio, after something has changed it. */
export function refresh() {
  if (store.playing) play(position(), { earlier: stream });
}

/** The beginning of a stretch, or of as much of it as is in sight. */
function excerpt({ start, end }, { before_s, after_s, longest_s }) {
  if (end > store.view.start) start = Math.max(start, store.view.start);
  return { start: start - before_s, end: Math.min(end + after_s, start + longest_s), click: false };
}

export function audition(changed) {
  if (!store.playing) run(excerpt(changed, AUDITION));
}

/** Play the selection as it was played, and then with its edits. */
export async function playBeforeAndAfter() {
  await changesDone();
  if (!selectedSpan()) return;
  const plan = excerpt(selectedSpan(), COMPARISON);
  halt();
  if (await run({ ...plan, original: true }, { comparing: "before" })) run({ ...plan, original: false }, { comparing: "after" });
}

/** Play a stretch once, and leave the cursor at its start or at `cursor`. */
export function playSpan({ start, end }, cursor = start) {
  halt();
  seek(cursor);
  run({ start, end }, { span: { start, end } });
}

/** Play a bar or a listed place, or stop it if it is the one that is playing. */
export function toggleSpan(span, cursor) {
  if (store.span?.start === span.start) halt();
  else playSpan(span, cursor);
}

const show = oncePerFrame(() => {
  if (!store.piece) return;
  const now = position();
  const { start, seconds } = store.view;
  const wasInSight = lastShown >= start && lastShown <= start + seconds; // if not, the user is looking elsewhere
  if (store.playing && wasInSight && !store.gesture) reveal(now);
  lastShown = now;
  const g = geometry();
  $("#position").textContent = clockTime(now);
  $("#playhead").hidden = now < g.start || now > g.end;
  $("#playhead").style.transform = `translateX(${g.x(now)}px)`;
  showLevels(stream ? desk.peaks() : []);
  clearTimeout(showTimer);
  if (stream) showTimer = setTimeout(show, SHOW_MS);
});

export function setUpTransport() {
  watch(["piece"], () => {
    halt();
    desk?.context.close();
    desk = null;
  });
  watch(["mixer"], () => desk?.setGains(trackGain));
  watch(["loop", "snap", "range"], snapLoop);
  watch(["original", "loop", "speed", "click"], refresh);
  $("#speed").append(...SPEEDS.map((speed) => new Option(percent(speed), speed)));
  $("#speed").onchange = ({ target }) => update({ speed: Number(target.value) });
  watch(["speed"], () => Object.assign($("#speed"), { value: store.speed, className: store.speed === 1 ? "" : "changed" }));
  let looped = null;
  watch(["range", "gesture"], () => {
    if (store.gesture || looped === store.range) return;
    looped = store.range;
    if (store.loop) refresh();
  });
  watch(["view", "cursor", "playing"], show);
  new ResizeObserver(show).observe($("#stage"));
  for (const type of ["pointerdown", "keydown"]) window.addEventListener(type, wake);
}
