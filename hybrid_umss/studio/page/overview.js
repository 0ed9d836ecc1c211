// The strip that shows the whole piece, and moves the view.

import { $, freshContext, oncePerFrame } from "./dom.js";
import { store, watch } from "./store.js";
import { keysWidth, setView } from "./view.js";

const canvas = $("#overview");
const perSecond = () => (canvas.clientWidth - keysWidth()) / store.piece.duration;

const repaint = oncePerFrame(() => {
  if (!store.piece) return;
  const context = freshContext(canvas);
  const { clientWidth: width, clientHeight: height } = canvas;
  const x = (/** @type {number} */ time) => keysWidth() + time * perSecond();
  const [low, high] = store.piece.keys;
  const [left, shown] = [x(store.view.start), Math.max(4, store.view.seconds * perSecond())];
  context.fillStyle = "#ffffff12";
  context.fillRect(left, 2, shown, height - 4);
  store.overview?.forEach((keys, source) => {
    const step = (width - keysWidth()) / keys.length;
    context.fillStyle = store.piece.sources[source].colour;
    keys.forEach((key, i) => {
      if (key !== null) context.fillRect(keysWidth() + i * step, 6 + ((high - key) / (high - low || 1)) * (height - 14), step + 0.5, 2);
    });
  });
  context.strokeStyle = "#ffffff60";
  context.strokeRect(left + 0.5, 2.5, shown - 1, height - 5);
  context.fillStyle = "#161b25";
  context.fillRect(0, 0, keysWidth(), height);
});

/** @param {PointerEvent} event */
function scrub(event) {
  if (event.type === "pointerdown") canvas.setPointerCapture(event.pointerId);
  if (event.buttons) setView({ start: (event.offsetX - keysWidth()) / perSecond() - store.view.seconds / 2 });
}

export function setUpOverview() {
  watch(["view", "overview"], repaint);
  new ResizeObserver(repaint).observe(canvas);
  canvas.onpointerdown = canvas.onpointermove = scrub;
}
