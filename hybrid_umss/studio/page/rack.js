// The panel under the roll: what is selected, and the edits that apply to it.

import { $, complain, element, lightSlider } from "./dom.js";
import { edit, give } from "./edits.js";
import { clamp, clockTime, keyName, percent, signed, spoken } from "./format.js";
import { finished, whileSending } from "./jobs.js";
import { hasSelection, targets } from "./selection.js";
import { upload } from "./server.js";
import { store, watch } from "./store.js";

const CHANGES = {
  transpose: (value) => ({ transpose: value }),
  tune: (value) => ({ tune: value / 100 }),
  vibrato: (value) => ({ vibrato: value / 100 }),
  gain: (value) => ({ gain_db: value }),
  brightness: (value) => ({ brightness_db: value }),
  breath: (value) => ({ breath_db: value }),
  morph: (value) => $("#timbre").value && { timbre: JSON.parse($("#timbre").value), morph: value / 100 },
};
const CLIP = "{}";
const NEW_CLIP = "new";

const sliders = [...document.querySelectorAll("#rack [type=range]")];
const option = (value, text) => element("option", { value }, text);
let held = null; // {slider, selection, revision}: the slider that made the last edit shows it, and can amend it
let applying = 0;

function setSlider(slider, value) {
  slider.value = value;
  showValue(slider, value);
}

function showValue(slider, value) {
  slider.nextElementSibling.value = Number(value);
  lightSlider(slider, slider.name === "morph" ? 0 : slider.defaultValue);
}

const isHeld = (slider) =>
  held?.slider === slider && held.revision === store.session.revision && hasSelection() && held.selection === JSON.stringify(targets());

async function apply(slider, value) {
  const changes = CHANGES[slider.name](value);
  setSlider(slider, value);
  if (!changes) return;
  const selection = JSON.stringify(targets());
  applying++;
  if (await edit(changes, () => isHeld(slider))) held = { slider, selection, revision: store.session.revision };
  applying--;
  releaseSliders();
}

/** Edits add up, so a slider that cannot amend its own goes back to neutral. */
function releaseSliders() {
  if (applying) return;
  for (const slider of sliders) {
    if (isHeld(slider) || slider.matches(":active") || slider.nextElementSibling.matches(":focus")) continue;
    if (slider.name === "morph") $("#timbre").value = "";
    else setSlider(slider, slider.defaultValue);
  }
}

function setUpSlider(slider) {
  const box = Object.assign(slider.nextElementSibling, { step: "any", ariaLabel: `${slider.name} amount` });
  box.after(element("span", { className: "unit" }, box.dataset.unit));
  let fine = false;
  const value = () => (slider.name === "transpose" && !fine ? Math.round(slider.valueAsNumber) : slider.valueAsNumber);
  slider.onpointerdown = slider.onkeydown = (event) => {
    fine = event.altKey || event.type === "keydown";
  };
  slider.oninput = () => showValue(slider, value());
  slider.onchange = () => apply(slider, value());
  slider.ondblclick = () => apply(slider, Number(slider.defaultValue));
  box.onchange = () => {
    if (box.value && hasSelection()) apply(slider, clamp(box.valueAsNumber, Number(slider.min), Number(slider.max)));
    box.blur();
  };
  setSlider(slider, slider.defaultValue);
}

function fillMenus() {
  if (!store.piece) return;
  const { sources, instruments } = store.piece;
  const group = (label, options) => element("optgroup", { label }, ...options);
  $("#timbre").replaceChildren(
    option("", "Choose…"),
    group("Another player", sources.map(({ name }, source) => option(JSON.stringify({ source }), name))),
    group("Instrument", instruments.map((name) => option(JSON.stringify({ instrument: name }), spoken(name)))),
    group("A clip", [option(NEW_CLIP, "Open a clip…"), element("option", { value: CLIP, hidden: true })]),
  );
  $("#give").replaceChildren(element("option", { value: "", hidden: true }), ...sources.map(({ name }, i) => option(i, name)));
}

function morph() {
  const slider = $("#rack [name=morph]");
  return apply(slider, slider.valueAsNumber);
}

async function takeClip(file) {
  await finished(whileSending("Sending the clip", (signal) => upload("clip", file, store.session.upload_limit, signal)));
  $("#timbre").value = CLIP;
  Object.assign($("#timbre").selectedOptions[0], { textContent: file.name, hidden: false });
  await morph();
}

function describe() {
  const { notes, range, piece, active } = store;
  const span = ({ start, end }) => `${clockTime(start)} to ${clockTime(end)}`;
  const names = [...new Set(notes.map(({ source }) => piece.sources[source].name))].join(", ");
  if (notes.length > 1) return [`${notes.length} notes`, names];
  if (notes.length) return [`${keyName(notes[0].key)}  ${signed(notes[0].cents)}¢`, `${names}, note ${notes[0].number}\n${span(notes[0])}`];
  if (range) return [piece.sources[active].name, range.end - range.start < piece.duration ? span(range) : "The whole part"];
  return ["Nothing", "Click a note, drag around some, or drag along the ruler."];
}

function show() {
  if (store.session?.stage !== "edit" || !store.piece?.sources.length) return;
  [$("#chosen-name").textContent, $("#chosen-facts").textContent] = describe();
  $("#rack").style.setProperty("--colour", hasSelection() ? store.piece.sources[store.active].colour : "var(--faint)");
  for (const fieldset of document.querySelectorAll("#rack fieldset")) fieldset.disabled = !hasSelection();
  const least = Math.min(1, ...store.notes.map((note) => note.confidence));
  $("#confidence").hidden = !store.notes.length;
  $("#confidence meter").value = least;
  $("#confidence output").value = percent(least);
  $("#give").value = hasSelection() && store.notes.every(({ source }) => source === store.active) ? store.active : "";
  releaseSliders();
}

export function setUpRack() {
  sliders.forEach(setUpSlider);
  watch(["piece"], fillMenus);
  watch(["notes", "range", "active"], show);
  let revision = null;
  watch(["session"], () => revision !== (revision = store.session.revision) && show());
  $("#timbre").onchange = ({ target }) => {
    target.blur();
    if (target.value !== NEW_CLIP) return morph();
    target.value = "";
    $("#clip-file").click();
  };
  $("#clip-file").onchange = ({ target }) => {
    takeClip(target.files[0]).catch(complain);
    target.value = "";
  };
  $("#give").onchange = ({ target }) => {
    target.blur();
    give(Number(target.value)).then(show);
  };
}
