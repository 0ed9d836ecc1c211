// The report and the studio make and repaint their elements with these functions. Text goes in only as text.

/** @template {Tag} T @param {T} tag @param {Properties<T> & {colour?: string}} properties @param {...Child} children @returns {HTMLElementTagNameMap[T]} */
export function element(tag, properties = {}, ...children) {
  const { colour, ...rest } = properties, node = Object.assign(document.createElement(tag), rest);
  if (colour) node.style.setProperty("--colour", colour);
  node.append(...children);
  return node;
}

/** @template {keyof SVGElementTagNameMap} T @param {T} tag @param {Record<string, string | number>} attributes @param {...Child} children */
export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** Return a function that runs `paint` at most once a screen refresh. @param {() => void} paint */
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
