// The page shows the piece's title and facts, any trouble with its files, and whether all is saved.

import { $ } from "./dom.js";
import { clockTime } from "./format.js";
import { inTurn } from "./queue.js";
import { post } from "./server.js";
import { store, watch } from "./store.js";
import { receive } from "./sync.js";

const NAME = "hybrid-umss studio";

function showPiece() {
  const { piece } = store;
  document.title = [piece?.title, NAME].filter(Boolean).join(" · ");
  $("#title").textContent = piece?.title ?? NAME;
  if (!piece) return;
  $("#duration").textContent = clockTime(piece.duration, 0);
  const layout = { 1: "mono", 2: "stereo" }[piece.own_channels] ?? `${piece.own_channels} channels`;
  const facts = [`${piece.rate / 1000} kHz ${layout}`, piece.tuning_hz && `A = ${piece.tuning_hz} Hz`];
  $("#facts").textContent = facts.filter(Boolean).join(" · ");
  $("#saved").title = piece.folder ?? "";
}

function showSession() {
  const { session, offline } = store;
  const trouble = offline ?? session?.trouble;
  $("#trouble").hidden = !trouble;
  $("#trouble-text").textContent = trouble ?? "";
  $("#take-file").hidden = $("#keep-mine").hidden = Boolean(offline) || !session?.conflict;
  if (!session) return;
  document.body.dataset.stage = session.stage;
  $("#upload-limit").textContent = `up to ${session.upload_limit / 1e9} GB and ${session.longest_s / 3600} hours`;
  $("#saved").textContent = !session.unsaved && !store.pending ? "Saved" : trouble ? "Not saved" : "Saving…";
}

const settle = (/** @type {"file" | "studio"} */ keep) => inTurn(() => post("settle", { keep }).then(receive));

export function setUpStatus() {
  watch(["piece"], showPiece);
  watch(["session", "offline", "pending"], showSession);
  $("#take-file").onclick = () => settle("file");
  $("#keep-mine").onclick = () => settle("studio");
}
