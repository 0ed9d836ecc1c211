// Warnings over the roll: the result's own, and those of the last edit or export. Each can be dismissed.

import { $, element } from "./dom.js";
import { focusRoll } from "./focus.js";
import { store, watch } from "./store.js";

let latest = /** @type {string[]} */ ([]);

const memoryKey = (/** @type {string} */ line) => JSON.stringify([store.piece?.folder ?? store.piece?.id, line]); // A dismissed warning stays away after a reload.

/** @param {string} line */
function item(line) {
  const onclick = () => {
    if (!latest.includes(line)) sessionStorage.setItem(memoryKey(line), "dismissed");
    warn(latest.filter((other) => other !== line));
    focusRoll();
  };
  const dismiss = element("button", { ariaLabel: "Dismiss this warning", title: "Dismiss", className: "dismiss", onclick });
  return element("li", {}, element("span", {}, line), dismiss);
}

/** Show these warnings in place of the last edit's, or with `more`, beside them. @param {string[]} lines */
export function warn(lines, more = false) {
  latest = more ? [...new Set([...latest, ...lines])] : lines;
  const stored = (store.piece?.warnings ?? []).filter((line) => !sessionStorage.getItem(memoryKey(line)));
  const shown = [...new Set([...latest, ...stored])];
  if (shown.join("") !== $("#warnings").textContent) $("#warnings").replaceChildren(...shown.map(item));
}

export function setUpWarnings() {
  watch(["piece"], () => warn([]));
}
