// On a narrow screen the panels share one place under the roll, and tabs choose among them.

import { all } from "./dom.js";

const tabs = all("#tabs button");

/** @param {string} name */
function choose(name) {
  document.body.dataset.tab = name;
  for (const tab of tabs) tab.ariaPressed = String(tab.value === name);
}

export function setUpTabs() {
  for (const tab of tabs) tab.onclick = () => choose(tab.value);
  choose("edit");
}
