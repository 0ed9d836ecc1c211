// Warnings over the roll: the result's own, and those of the last edit or export. Each can be dismissed.

import { $, element } from "./dom.js";
import { focusRoll } from "./focus.js";
import { store, watch } from "./store.js";

let latest = [];

const memoryKey = (line) => JSON.stringify([store.piece?.folder ?? store.piece?.id, line]); // a dismissed one stays away after a reload

function item(line) {
  const onclick = () => {
    if (!latest.includes(line)) sessionStorage.setItem(memoryKey(line), "dismissed");
    warn(latest.filter((other) => other !== line));
    focusRoll();
  };
  const dismiss = element("button", { ariaLabel: "Dismiss this warning", title: "Dismiss", className: "dismiss", onclick });
  return element("li", {}, element("span", {}, line), dismiss);
}

/** These take the place of the last edit's, or with `more`, join them. */
export function warn(lines, more = false) {
  latest = more ? [...new Set([...latest, ...lines])] : lines;
  const own = (store.piece?.warnings ?? []).filter((line) => !sessionStorage.getItem(memoryKey(line)));
  const shown = [...new Set([...latest, ...own])];
  if (shown.join("") !== $("#warnings").textContent) $("#warnings").replaceChildren(...shown.map(item));
}

export function setUpWarnings() {
  watch(["piece"], () => warn([]));
}
