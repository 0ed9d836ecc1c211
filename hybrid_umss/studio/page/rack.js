// The panel under the roll, with the edits that apply to the selection.

import { $, element, onFile } from "./dom.js";
import { canAmend, edit } from "./edits.js";
import { onChoice } from "./focus.js";
import { clamp, spoken } from "./format.js";
import { sendFile } from "./jobs.js";
import { hasNumber, numberIn } from "./numbers.js";
import { afterChanges } from "./queue.js";
import { hasSelection, targets } from "./selection.js";
import { lightSlider, onSlide } from "./slider.js";
import { store, watch } from "./store.js";

const ARROWS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 };
const CLIP = "{}";
const NEW_CLIP = "new";

const sliders = [...document.querySelectorAll("#rack [type=range]")];
const option = (value, text) => element("option", { value }, text);
let applying = 0;
let morphFor = null; // the selection for which Morph was set ahead of a timbre

function setSlider(slider, value) {
  slider.value = value;
  showValue(slider, value);
}

function showValue(slider, value) {
  Object.assign(slider.nextElementSibling, { value: Number(value), defaultValue: Number(value) });
  lightSlider(slider, slider.name === "morph" ? 0 : slider.defaultValue);
}

async function apply(slider, value) {
  const timbre = slider.name === "morph" ? $("#timbre").value : null;
  const amount = { [slider.dataset.edit]: value / Number(slider.dataset.scale) };
  setSlider(slider, value);
  morphFor = timbre === "" ? JSON.stringify(targets()) : null;
  if (morphFor) return;
  applying++;
  await edit(timbre ? { ...amount, timbre: JSON.parse(timbre) } : amount, slider);
  applying--;
  releaseSliders();
}

/** Edits add up, so a slider that cannot amend its own goes back to neutral. */
function releaseSliders() {
  if (applying) return;
  for (const slider of sliders) {
    if (canAmend(slider) || slider.matches(":active") || slider.nextElementSibling.matches(":focus")) continue;
    if (slider.name === "morph") $("#timbre").value = "";
    if (slider.name !== "morph" || morphFor !== JSON.stringify(targets())) setSlider(slider, slider.defaultValue);
  }
}

function setUpSlider(slider) {
  const box = slider.nextElementSibling;
  if (slider.min >= 0) box.inputMode = "decimal"; // a phone's keypad for that has no minus sign
  let fine = false;
  const value = () => (slider.name === "transpose" && !fine ? Math.round(slider.valueAsNumber) : slider.valueAsNumber);
  slider.onpointerdown = slider.onkeydown = (event) => {
    fine = event.altKey;
    if (slider.name !== "transpose" || event.type !== "keydown" || fine || !(event.key in ARROWS)) return;
    event.preventDefault(); // its own step is 5 cents
    apply(slider, clamp(value() + ARROWS[event.key], Number(slider.min), Number(slider.max)));
  };
  onSlide(slider, () => showValue(slider, value()), () => apply(slider, value()));
  slider.ondblclick = () => apply(slider, Number(slider.defaultValue));
  box.onchange = () => (hasNumber(box) ? apply(slider, numberIn(box)) : (box.value = box.defaultValue));
  setSlider(slider, slider.defaultValue);
}

function fillMenus() {
  morphFor = null;
  if (!store.piece) return;
  const { sources, instruments } = store.piece;
  const group = (label, options) => element("optgroup", { label }, ...options);
  $("#timbre").replaceChildren(
    option("", "Choose…"),
    group("Another player", sources.flatMap(({ name, editable }, source) => (editable ? option(JSON.stringify({ source }), name) : []))),
    group("Instrument", instruments.map((name) => option(JSON.stringify({ instrument: name }), spoken(name)))),
    group("A clip", [option(NEW_CLIP, "Open a clip…"), element("option", { value: CLIP, hidden: true })]),
  );
}

/** To choose a timbre is to want some of it, so a Morph of 0 gives way. */
function morph() {
  const slider = $("#rack [name=morph]");
  return apply(slider, slider.valueAsNumber || Number(slider.defaultValue));
}

async function takeClip(file) {
  await afterChanges(); // they may be for the clip that this one replaces
  await sendFile("clip", file);
  $("#timbre").value = CLIP;
  Object.assign($("#timbre").selectedOptions[0], { textContent: file.name, hidden: false });
  await morph();
}

function chooseTimbre(value) {
  if (value !== NEW_CLIP) return morph();
  $("#timbre").value = "";
  $("#clip-file").click();
}

function show() {
  if (store.session?.stage !== "edit") return;
  for (const control of document.querySelectorAll("#rack fieldset label :is(input, select)")) control.disabled = !hasSelection();
  releaseSliders();
}

export function setUpRack() {
  sliders.forEach(setUpSlider);
  watch(["piece"], fillMenus);
  watch(["notes", "range", "active"], show);
  let revision = null;
  watch(["session"], () => revision !== (revision = store.session.revision) && show());
  onChoice($("#timbre"), chooseTimbre);
  onFile($("#clip-file"), [], takeClip);
}
