// Boxes that take a number. They are text boxes, since a browser's number box drops a comma and reads "3,5" as 35.

import { toast } from "./dom.js";
import { clamp, parseNumber } from "./format.js";

const STEPS = { ArrowUp: 1, ArrowDown: -1 };

const limits = ({ dataset }) => [Number(dataset.min), Number(dataset.max)];

/** The number in a box, or NaN unless it has one within its `data-min` and `data-max`. */
export function numberIn(box) {
  const value = parseNumber(box.value);
  return value === clamp(value, ...limits(box)) ? value : NaN;
}

const fault = (box) => `“${box.value.trim()}” is not a number from ${limits(box).join(" to ").replaceAll("-", "−")}.`;

/** Whether a box has a number to apply. If it has something else, the user is told. */
export function hasNumber(box) {
  const good = !Number.isNaN(numberIn(box));
  if (!good && box.value.trim()) toast(fault(box), true);
  return good;
}

/** Mark a form's box as invalid, unless it is empty or has a number. */
export function checkNumber(box) {
  const good = !box.value.trim() || !Number.isNaN(numberIn(box));
  box.setCustomValidity(good ? "" : fault(box));
}

/** Up and down step a box by its `data-step`. */
function step(event) {
  const box = event.target;
  if (!box.matches(".number") || !(event.key in STEPS) || Number.isNaN(numberIn(box))) return;
  event.preventDefault();
  box.value = clamp(Number((numberIn(box) + STEPS[event.key] * (box.dataset.step ?? 1)).toFixed(6)), ...limits(box));
  box.dispatchEvent(new Event("change"));
}

export function setUpNumbers() {
  window.addEventListener("keydown", step);
}
