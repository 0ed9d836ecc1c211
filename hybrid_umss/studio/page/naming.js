// The dialog that gives a source another name or instrument.

import { $, option } from "./dom.js";
import { describeSource } from "./edits.js";
import { openDialog } from "./focus.js";
import { spoken } from "./format.js";
import { store, watch } from "./store.js";

const form = $("#naming form");

/** @param {number} source */
export function openNaming(source) {
  const { name, instrument, instruments } = store.tracks[source];
  const { called, plays } = form.elements;
  plays.replaceChildren(...[...new Set([instrument, ...instruments])].map((other) => option(other, spoken(other))));
  Object.assign(plays, { value: instrument, disabled: !instruments.length });
  called.value = name;
  $("#naming-error").textContent = "";
  form.onsubmit = ({ submitter }) => {
    const changes = { ...(called.value !== name && { name: called.value }), ...(plays.value !== instrument && { instrument: plays.value }) };
    if (submitter.getAttribute("value") === "apply" && Object.keys(changes).length) describeSource(source, changes, refuse);
  };
  openDialog($("#naming"));
  called.select();
}

/** Open the dialog again with what was typed, and show why that was refused. @param {Error} error */
function refuse(error) {
  $("#naming-error").textContent = error.message;
  openDialog($("#naming"));
}

export function setUpNaming() {
  watch(["piece"], () => $("#naming").close());
}
