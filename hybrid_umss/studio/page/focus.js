// A key goes either to the focused control or to the studio's shortcuts, and never to both.

import { $, element, targetOf, toast } from "./dom.js";
import { store, watch } from "./store.js";

const MOVES = /[↑↓←→]|Home|End|Page/;
const PRESSES = /^(Space|Enter)$/;

let byPointer = false; // whether the pointer, and not Tab, put the focus where it is
let last = /** @type {EventTarget} */ (null); // the last control to have the focus, which it loses if it is disabled or redrawn

export const focusRoll = () => $("#roll").focus({ preventScroll: true });

/** Open a dialog. It returns the focus to the roll, so that Space then plays and does not open it again.
 * @param {HTMLDialogElement} dialog */
export function openDialog(dialog) {
  focusRoll();
  dialog.showModal();
}

/** Ask a question. Resolve with the answer that the user chooses, or with "" for Cancel.
 * @param {string} title @param {string} text @param {string[]} answers @returns {Promise<string>} */
export function ask(title, text, answers) {
  const dialog = $("#question");
  const buttons = answers.map((value, index) => element("button", { value, className: index ? "" : "primary" }, value));
  [$("#question-title").textContent, $("#question-text").textContent] = [title, text];
  $("#question .actions").replaceChildren(...buttons, element("button", { autofocus: true }, "Cancel"));
  openDialog(dialog);
  return new Promise((resolve) => {
    dialog.onsubmit = ({ submitter }) => resolve(submitter.getAttribute("value") ?? "");
    dialog.onclose = () => dialog.open || resolve("");
  });
}

/** @param {HTMLElement} target @param {string} key */
export function belongsToControl(target, key) {
  if ($("dialog[open]")) return true;
  if (target === document.body) return Boolean(last) && /[↑↓←→]/.test(key);
  if (target.matches("input:not([type=range], [type=checkbox])")) return true;
  if (target.matches("select")) return byPointer ? MOVES.test(key) || key === "Enter" : !/Ctrl|⌘/.test(key);
  if (target.matches("[type=range]")) return MOVES.test(key);
  if (target.matches(".bar") && key === "Space") return false; // Enter plays a bar, and Space is left to stop it.
  return target.matches("button, input, a, [role=button]") && (PRESSES.test(key) || /[↑↓←→]/.test(key));
}

/** Move the focus from a control to the roll. Return whether a control had it. */
export function leaveControl() {
  if ($("dialog[open]") || !last) return false;
  /** @type {HTMLElement} */ (document.activeElement).blur();
  last = null;
  focusRoll();
  return true;
}

/** Call `apply` when a value is chosen in a menu or a box. Keys only browse the values, and Enter applies one.
 * @param {HTMLElement & {value: string}} control @param {(value: string) => unknown} apply */
export function onChoice(control, apply) {
  let browsedFrom = /** @type {string} */ (null); // the value before the key that is being handled
  let before = /** @type {string} */ (null); // the value before the first key, until one is applied
  control.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && before !== null) {
      event.preventDefault();
      if (before !== control.value) apply(control.value);
      before = null;
    } else if (control.matches("select") ? !/^(Enter|Tab)$/.test(event.key) : /^Arrow(Up|Down)$/.test(event.key)) {
      browsedFrom = control.value;
      setTimeout(() => {
        browsedFrom = null;
      });
    }
  });
  control.addEventListener("change", () => {
    before = browsedFrom === null ? null : (before ?? browsedFrom);
    if (browsedFrom !== null) toast("Enter applies this; Esc leaves things as they are.");
    else apply(control.value);
  });
  control.addEventListener("blur", () => {
    if (before !== null) control.value = before;
    before = null;
  });
}

export function setUpFocus() {
  // A new piece hides the control that asked for it, once the progress dialog has given the focus back to that.
  let fresh = false;
  watch(["piece"], () => (fresh = Boolean(store.piece)));
  watch(["session"], () => {
    if (!fresh || store.session.job?.running) return;
    fresh = false;
    queueMicrotask(focusRoll);
  });
  window.addEventListener("focusin", ({ target }) => (last = target === $("#roll") ? null : target));
  window.addEventListener("pointerdown", ({ target }) => ([byPointer, last] = [true, target === last ? last : null]), true);
  window.addEventListener("keydown", ({ key }) => (byPointer &&= key !== "Tab"), true);
  // A clicked button gives up the focus, so that Space plays in place of pressing it again.
  // It does so at once, as a key that is on its way comes before any timer.
  window.addEventListener("click", (event) => {
    const pressed = targetOf(event).closest("button, label:has([type=checkbox]), [role=button]");
    if (event.detail && pressed?.contains(document.activeElement) && !targetOf(event).closest("dialog")) focusRoll();
  });
  // So does a box that was clicked and typed in, on Enter.
  window.addEventListener("keyup", (event) => {
    if (event.key === "Enter" && byPointer && targetOf(event).matches("input:not(dialog *)")) focusRoll();
  });
}
