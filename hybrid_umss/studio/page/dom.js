// These are small helpers for the document. Text only ever enters it as text nodes.

import { element } from "./elements.js";

export { element, oncePerFrame } from "./elements.js";
/** @type {Query} */
export const $ = (selector) => document.querySelector(selector);
/** @type {QueryAll} */
export const all = (selector) => /** @type {any[]} */ ([...document.querySelectorAll(selector)]);

/** @param {string | number} value @param {string | number} text */
export const option = (value, text) => element("option", { value }, String(text));
export const targetOf = (/** @type {Event} */ event) => /** @type {HTMLElement} */ (event.target);

/** Show a control only where it applies. Its room is kept, so that the roll does not move under the pointer. @param {Element} control @param {boolean} applies */
export const offer = (control, applies) => control.classList.toggle("unoffered", !applies);

/** Let the `buttons` open a file input, and call `take` with each chosen file in turn.
 * @param {HTMLInputElement} input @param {HTMLElement[]} buttons @param {(file: File) => Promise<unknown>} take */
export function onFile(input, buttons, take) {
  for (const button of buttons) button.onclick = () => input.click();
  input.onchange = async () => {
    const files = [...input.files];
    input.value = "";
    for (const file of files) await take(file).catch(complain);
  };
}

/** Return a canvas's cleared context, which draws in CSS pixels at the screen's resolution. @param {HTMLCanvasElement} canvas */
export function freshContext(canvas) {
  const scale = window.devicePixelRatio;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * scale));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(scale, 0, 0, scale, 0, 0);
  context.clearRect(0, 0, width / scale, height / scale);
  context.font = '11px system-ui, "Liberation Sans", sans-serif';
  context.textBaseline = "middle";
  return context;
}

/** Show a message for a while, under any others that are still there. One that is repeated shows once. @param {string} message */
export function toast(message, isError = false) {
  const [toasts, line] = [$("#toast"), element("p", { className: isError ? "error" : "" }, message)];
  [...toasts.children].find(({ textContent }) => textContent === message)?.remove();
  toasts.append(line);
  setTimeout(() => line.remove(), 2500 + 50 * toasts.textContent.length);
}

/** @param {Error} error */
export function complain(error) {
  if (error.name !== "AbortError") toast(error.message, true);
}
