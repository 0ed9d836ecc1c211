// A strip for each source and for the rest: mute, solo, fader and level.

import { $, all, element } from "./dom.js";
import { signed } from "./format.js";
import { setIcon } from "./icons.js";
import { openNaming } from "./naming.js";
import { selectPart, selectPlayer } from "./selection.js";
import { lightSlider, onSlide } from "./slider.js";
import { store, update, watch } from "./store.js";

const FADER_DB = { min: -48, max: 12, step: 0.5 };

/** @param {number} track */
export function isAudible(track) {
  const { mute, solo } = store.mixer[track];
  return store.mixer.some((strip) => strip.solo) ? solo : !mute;
}

/** @param {number} track */
export function trackGain(track) {
  const { db } = store.mixer[track];
  return isAudible(track) && db > FADER_DB.min ? 10 ** (db / 20) : 0;
}

/** @param {number} track @param {Partial<Strip>} changes */
function setStrip(track, changes) {
  update({ mixer: store.mixer.with(track, { ...store.mixer[track], ...changes }) });
}

/** @param {number} track @param {"mute" | "solo"} key */
export const toggleStrip = (track, key) => setStrip(track, { [key]: !store.mixer[track][key] });

/** @param {number[]} peaks */
export function showLevels(peaks) {
  all(".level div").forEach((bar, track) => {
    bar.style.transform = `scaleX(${Math.max(0, 1 + Math.log10(peaks[track] || 1e-9) / 3)})`; // The meter spans 60 dB.
  });
}

/** @param {Stem} source @param {number} track */
function strip({ name, colour }, track) {
  const isSource = track < store.piece.sources.length;
  const title = element("button", { className: "name" }, name);
  title.title = `${isSource ? name : "What no player explains, such as room and noise"}: double-click to select the whole part`;
  const label = `Rename ${name}, or change its instrument`;
  const rename = element("button", { className: "rename", ariaLabel: label, title: label, hidden: !isSource, onclick: () => openNaming(track) });
  setIcon(rename, "pencil");
  const switches = /** @type {const} */ (["mute", "solo"]).map((key) => {
    const onclick = () => toggleStrip(track, key);
    return element("button", { className: key, ariaLabel: `${key} ${name}`, title: key, onclick }, key[0].toUpperCase());
  });
  const fader = element("input", { type: "range", ...FADER_DB, ariaLabel: `${name} fader` });
  onSlide(fader, () => setStrip(track, { db: fader.valueAsNumber }));
  fader.ondblclick = () => setStrip(track, { db: 0 });
  Object.assign(title, { onclick: () => selectPlayer(track), ondblclick: () => selectPart(track) });
  return element(
    "div",
    { className: "track", colour },
    element("div", { className: "row" }, title, rename, ...switches),
    element("div", { className: "row" }, fader, element("output")),
    element("div", { className: "level" }, element("div")),
  );
}

function show() {
  all("#tracks > *").forEach((node, track) => {
    const { db, mute, solo } = store.mixer[track];
    node.classList.toggle("active", track === store.active);
    node.classList.toggle("silent", !isAudible(track));
    node.querySelector(".mute").ariaPressed = String(mute);
    node.querySelector(".solo").ariaPressed = String(solo);
    node.querySelector("output").value = db > FADER_DB.min ? `${signed(db, 1)} dB` : "off";
    lightSlider(Object.assign(node.querySelector("input"), { value: String(db) }), FADER_DB.min);
  });
}

export function setUpMixer() {
  watch(["tracks"], () => $("#tracks").replaceChildren(...store.tracks.map(strip)));
  watch(["tracks", "mixer", "active"], show);
}
