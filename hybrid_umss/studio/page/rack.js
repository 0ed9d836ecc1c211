// The panel under the roll, with the edits that apply to the selection.

import { $, all, element, offer, onFile, option } from "./dom.js";
import { canAmend, edit } from "./edits.js";
import { onChoice } from "./focus.js";
import { clamp, spoken } from "./format.js";
import { sendFile } from "./jobs.js";
import { takeNumber } from "./numbers.js";
import { afterChanges } from "./queue.js";
import { hasSelection, targets } from "./selection.js";
import { lightSlider, onSlide } from "./slider.js";
import { store, watch, watchValue } from "./store.js";
import { hasCurve, hasNotes, takes } from "./tracks.js";

/** @type {Record<string, number>} */
const ARROWS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 };
const CLIP = "{}";
const NEW_CLIP = "new";

const sliders = all("#rack [type=range]");
let applying = 0;
let morphFor = /** @type {string} */ (null); // the selection for which Morph was set ahead of a timbre

/** @param {Slider} slider @param {number | string} value */
function setSlider(slider, value) {
  slider.value = String(value);
  showValue(slider, value);
}

/** @param {Slider} slider @param {number | string} value */
function showValue(slider, value) {
  Object.assign(slider.nextElementSibling, { value: Number(value), defaultValue: Number(value) });
  lightSlider(slider, slider.name === "morph" ? 0 : slider.defaultValue);
}

/** @param {Slider} slider @param {number} value */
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

/** @param {Slider} slider */
function setUpSlider(slider) {
  const box = slider.nextElementSibling;
  if (Number(slider.min) >= 0) box.inputMode = "decimal"; // A phone's decimal keypad has no minus sign.
  let fine = false;
  const value = () => (slider.name === "transpose" && !fine ? Math.round(slider.valueAsNumber) : slider.valueAsNumber);
  slider.addEventListener("pointerdown", (event) => (fine = event.altKey));
  slider.onkeydown = (event) => {
    fine = event.altKey;
    if (slider.name !== "transpose" || fine || !(event.key in ARROWS)) return;
    event.preventDefault(); // The slider's own step is 5 cents.
    apply(slider, clamp(value() + ARROWS[event.key], Number(slider.min), Number(slider.max)));
  };
  onSlide(slider, () => showValue(slider, value()), () => apply(slider, value()));
  slider.ondblclick = () => apply(slider, Number(slider.defaultValue));
  box.onchange = () => takeNumber(box, (number) => apply(slider, number));
  setSlider(slider, slider.defaultValue);
}

function fillMenus() {
  morphFor = null;
  if (!store.piece) return;
  const { sources, instruments } = store.piece;
  const group = (/** @type {string} */ label, /** @type {Node[]} */ options) => element("optgroup", { label }, ...options);
  $("#timbre").replaceChildren(
    option("", "Choose…"),
    group("Another player", sources.map(({ name }, source) => hasCurve(source) && option(JSON.stringify({ source }), name)).filter(Boolean)),
    group("Instrument", instruments.map((name) => option(JSON.stringify({ instrument: name }), spoken(name)))),
    group("A clip", [option(NEW_CLIP, "Open a clip…"), element("option", { value: CLIP, hidden: true })]),
  );
}

/** Apply the chosen timbre. A Morph of 0 would do nothing, so its default is used. */
function morph() {
  const slider = $("#rack [name=morph]");
  return apply(slider, slider.valueAsNumber || Number(slider.defaultValue));
}

/** @param {File} file */
async function takeClip(file) {
  await afterChanges(); // Pending changes may need the clip that this one replaces.
  await sendFile("clip", file);
  $("#timbre").value = CLIP;
  Object.assign($("#timbre").selectedOptions[0], { textContent: file.name, hidden: false });
  await morph();
}

/** @param {string} value */
function chooseTimbre(value) {
  if (value !== NEW_CLIP) return morph();
  $("#timbre").value = "";
  $("#clip-file").click();
}

function show() {
  if (store.session?.stage !== "edit" || !store.piece) return;
  for (const control of all("#rack fieldset label :is(input, select)")) control.disabled = !hasSelection();
  for (const control of all("#rack [data-edit]")) offer(control.closest(".row"), takes(control.dataset.edit));
  $("#only-level").textContent = hasNotes(store.active) ? "" : `Only the level of ${store.tracks[store.active].name} can be changed, over a range or throughout.`;
  $("#timbre-title").textContent = takes("timbre") ? "Timbre" : "Edit";
  releaseSliders();
}

export function setUpRack() {
  sliders.forEach(setUpSlider);
  watch(["tracks"], fillMenus);
  watch(["notes", "range", "active", "tracks"], show);
  watchValue(["session"], () => store.session.revision, show);
  onChoice($("#timbre"), chooseTimbre);
  onFile($("#clip-file"), [], takeClip);
}
