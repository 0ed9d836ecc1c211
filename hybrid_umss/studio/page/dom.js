// Small helpers for the document. Text only ever enters it as text nodes.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** The `buttons` open a file input. `take` gets each chosen file in turn. */
export function onFile(input, buttons, take) {
  for (const button of buttons) button.onclick = () => input.click();
  input.onchange = async () => {
    const files = [...input.files];
    input.value = "";
    for (const file of files) await take(file).catch(complain);
  };
}

/** A canvas's context, cleared, in CSS pixels at the screen's own sharpness. */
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

/** `paint`, run at most once a screen refresh however often it is asked for. */
export function oncePerFrame(paint) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      paint();
    });
  };
}

/** Show a message for a while, under any others that are still there. One that is repeated shows once. */
export function toast(message, isError = false) {
  const [all, line] = [$("#toast"), element("p", { className: isError ? "error" : "" }, message)];
  [...all.children].find(({ textContent }) => textContent === message)?.remove();
  all.append(line);
  setTimeout(() => line.remove(), 2500 + 50 * all.textContent.length);
}

export function complain(error) {
  if (error.name !== "AbortError") toast(error.message, true);
}
