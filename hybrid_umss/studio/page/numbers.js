// Numbers are typed in text boxes, since a browser's number box drops a comma and reads "3,5" as 35.

import { toast } from "./dom.js";
import { clamp, parseNumber } from "./format.js";

/** @type {Record<string, number>} */
const STEPS = { ArrowUp: 1, ArrowDown: -1 };

const limits = (/** @type {HTMLElement} */ { dataset }) => /** @type {const} */ ([Number(dataset.min), Number(dataset.max)]);

/** Return the number in a box, or NaN unless it has one from its `data-min` to its `data-max`. @param {HTMLInputElement} box */
export function numberIn(box) {
  const value = parseNumber(box.value);
  return value === clamp(value, ...limits(box)) ? value : NaN;
}

const fault = (/** @type {HTMLInputElement} */ box) => `“${box.value.trim()}” is not a number from ${limits(box).join(" to ").replaceAll("-", "−")}.`;

/** Return whether a box has a number to apply. If it has something else, tell the user. @param {HTMLInputElement} box */
export function hasNumber(box) {
  const good = !Number.isNaN(numberIn(box));
  if (!good && box.value.trim()) toast(fault(box), true);
  return good;
}

/** Call `apply` with a box's number, or else put back the last good one.
 * @param {HTMLInputElement} box @param {(value: number) => unknown} apply */
export function takeNumber(box, apply) {
  if (hasNumber(box)) apply(numberIn(box));
  else box.value = box.defaultValue;
}

/** Mark a form's box as invalid, unless it is empty or has a number. @param {HTMLInputElement} box */
export function checkNumber(box) {
  const good = !box.value.trim() || !Number.isNaN(numberIn(box));
  box.setCustomValidity(good ? "" : fault(box));
}

/** Step a box by its `data-step` when the up or down key is pressed. @param {KeyboardEvent} event */
function step(event) {
  const box = /** @type {HTMLInputElement} */ (event.target);
  if (!box.matches(".number") || !(event.key in STEPS) || Number.isNaN(numberIn(box))) return;
  event.preventDefault();
  const stepped = numberIn(box) + STEPS[event.key] * Number(box.dataset.step ?? 1);
  box.value = String(clamp(Number(stepped.toFixed(6)), ...limits(box)));
  box.dispatchEvent(new Event("change"));
}

export function setUpNumbers() {
  window.addEventListener("keydown", step);
}
