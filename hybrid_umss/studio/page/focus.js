// Who gets a key: the focused control or the studio, and never both.

import { $, element, toast } from "./dom.js";
import { store, watch } from "./store.js";

const MOVES = /[↑↓←→]|Home|End|Page/;
const PRESSES = /^(Space|Enter)$/;

let byPointer = false; // whether the pointer, and not Tab, put the focus where it is
let last = null; // the last control to have the focus, which it loses if it is disabled or redrawn

export const focusRoll = () => $("#roll").focus({ preventScroll: true });

/** A dialog hands the focus back when it closes: to the roll, so that Space plays and does not open it again. */
export function openDialog(dialog) {
  focusRoll();
  dialog.showModal();
}

/** Resolves with the one of `answers` that the user chooses, or with "" for Cancel. */
export function ask(title, text, answers) {
  const dialog = $("#question");
  const buttons = answers.map((value, index) => element("button", { value, className: index ? "" : "primary" }, value));
  [$("#question-title").textContent, $("#question-text").textContent] = [title, text];
  $("#question .actions").replaceChildren(...buttons, element("button", { autofocus: true }, "Cancel"));
  openDialog(dialog);
  return new Promise((resolve) => {
    dialog.onsubmit = ({ submitter }) => resolve(submitter.value);
    dialog.onclose = () => dialog.open || resolve("");
  });
}

export function belongsToControl(target, key) {
  if ($("dialog[open]")) return true;
  if (target === document.body) return Boolean(last) && /[↑↓←→]/.test(key);
  if (target.matches("input:not([type=range], [type=checkbox])")) return true;
  if (target.matches("select")) return byPointer ? MOVES.test(key) || key === "Enter" : !/Ctrl|⌘/.test(key);
  if (target.matches("[type=range]")) return MOVES.test(key);
  if (target.matches(".bar") && key === "Space") return false; // Enter plays a bar, and Space is left to stop it
  return target.matches("button, input, a, [role=button]") && (PRESSES.test(key) || /[↑↓←→]/.test(key));
}

/** Esc in a control. Returns whether the focus was in one. */
export function leaveControl() {
  if ($("dialog[open]") || !last) return false;
  document.activeElement.blur();
  last = null;
  focusRoll();
  return true;
}

/** For a menu or a number that changes the result: keys only leaf through its values, and Enter applies one. */
export function onChoice(control, apply) {
  let [leafing, before] = [false, null];
  control.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && before !== null) {
      event.preventDefault();
      if (before !== control.value) apply(control.value);
      before = null;
    } else if (control.matches("select") ? !/^(Enter|Tab)$/.test(event.key) : /^Arrow(Up|Down)$/.test(event.key)) {
      leafing = { from: control.value };
      setTimeout(() => (leafing = false));
    }
  });
  control.addEventListener("change", () => {
    before = leafing ? (before ?? leafing.from) : null;
    if (leafing) toast("Enter applies this; Esc leaves things as they are.");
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
  window.addEventListener("click", ({ target, detail }) => {
    const pressed = target.closest("button, label:has([type=checkbox]), [role=button]");
    if (detail && pressed?.contains(document.activeElement) && !target.closest("dialog")) focusRoll();
  });
  // So does a box that was clicked and typed in, on Enter.
  window.addEventListener("keyup", ({ target, key }) => {
    if (key === "Enter" && byPointer && target.matches("input") && !target.closest("dialog")) focusRoll();
  });
}
