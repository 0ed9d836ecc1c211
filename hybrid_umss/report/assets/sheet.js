// A line of sheet music with its marks, and a lesson's lists, for the report and the studio. Text goes in only as text.

import { element, shape } from "./elements.js";

const LABEL = { size: 280, row: 310, rows: 6 }; // SVG units, in which two staff lines are 180 apart
const MARGIN = { top: 330, side: 300 }; // The bars' numbers are in the top margin.
const HEAD_MIDDLE = 115, HALO = 200;

/** Give each mark its label's `middle`, and the `row` nearest to the staves that has room for the label.
 * @param {Mark[]} marks @param {number} width */
function placeLabels(marks, width) {
  const ends = Array(LABEL.rows).fill(-Infinity);
  return marks.map((mark) => {
    const half = 0.36 * LABEL.size * mark.label.length, middle = Math.max(half, Math.min(mark.x + HEAD_MIDDLE, width - half));
    const free = ends.findIndex((end) => end < middle - half), row = free < 0 ? ends.indexOf(Math.min(...ends)) : free;
    ends[row] = middle + half;
    return { ...mark, middle, row };
  });
}

/** @param {Mark & {middle: number, row: number}} mark @param {number} height */
function markShape({ kind, label, title, x, y, above, middle, row }, height) {
  const centre = x + HEAD_MIDDLE, edge = above ? -MARGIN.top - row * LABEL.row : height + row * LABEL.row;
  return shape(
    "g", { class: `mark ${kind}` }, shape("title", {}, title),
    y === null ? "" : shape("circle", { cx: centre, cy: y, r: HALO }),
    shape("line", { x1: centre, x2: centre, y1: y === null ? 200 : y + (above ? -HALO : HALO), y2: edge }),
    shape("text", { x: middle, y: edge + (above ? -0.25 : 0.9) * LABEL.size, "font-size": LABEL.size }, label),
  );
}

let hasFont = false;

/** Load the font of the musical signs within a score's words, if `base64` has it. @param {string} base64 */
export function loadSigns(base64) {
  if (hasFont || !base64) return;
  hasFont = true;
  document.fonts.add(new FontFace("Leipzig", Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))));
}

/** Draw an engraved line as SVG. A click on a bar, or Enter, calls `play` with that bar.
 * @param {SheetLine} line @param {(bar: Span) => void} play */
export function sheetLine(line, play) {
  const [over, under] = [true, false].map((side) => placeLabels(line.marks.filter(({ above }) => above === side), line.width));
  const room = (/** @type {{row: number}[]} */ labels) => LABEL.row * Math.max(0, ...labels.map(({ row }) => row + 1.1));
  const marks = [...over, ...under].sort((a, b) => a.x - b.x), top = -MARGIN.top - room(over);
  const height = line.height + Math.max(room(under), 0.6 * LABEL.row) - top;
  const kinds = new Map(marks.flatMap(({ heads, kind }) => heads.map((head) => [head, kind])));
  const glyphs = Object.entries(line.glyphs).map(([id, d]) => shape("path", { id, d, transform: "scale(1,-1)" }));
  const isMarked = (/** @type {number} */ head) => Number(kinds.has(head)); // Marked notes come last, as two voices may share a head.
  const music = [...line.shapes].sort((a, b) => isMarked(a[2]) - isMarked(b[2])).map(([tag, attributes, head]) => shape(tag, kinds.has(head) ? { ...attributes, class: kinds.get(head) } : attributes));
  const words = line.words.map(([attributes, stretches]) => shape("text", attributes, ...stretches.map(([style, text]) => shape("tspan", style, text))));
  const bars = line.bars.map((bar) => {
    const { left, right, number } = bar;
    const node = shape(
      "g", { class: "bar", role: "button", tabindex: 0, "aria-label": `Play bar ${number}` },
      shape("rect", { x: left, y: top, width: right - left, height }),
      shape("text", { x: left + 40, y: -70, "font-size": 230 }, String(number)),
      ...marks.filter(({ x }) => (x >= left || bar === line.bars[0]) && (x < right || bar === line.bars.at(-1))).map((mark) => markShape(mark, line.height)),
    );
    node.addEventListener("click", () => play(bar));
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.stopPropagation();
      play(bar);
    });
    return Object.assign(node, { bar });
  });
  const viewBox = [-MARGIN.side, top, line.width + 2 * MARGIN.side, height].join(" ");
  return shape("svg", { class: "sheet-line", viewBox }, shape("defs", {}, ...glyphs), shape("g", { class: "music" }, ...music, ...words), ...bars);
}

/** Shade the bar in which a time falls, among `nodes`. @param {BarShape[]} nodes @param {number} time */
export function lightBar(nodes, time) {
  for (const node of nodes) node.classList.toggle("now", time + 0.001 >= node.bar.start && time + 0.001 < node.bar.end);
}

/** Build one list of findings. A click on a row calls `choose` with that row.
 * @param {Findings} findings @param {(name: string) => string} colourOf @param {(row: Finding) => void} choose */
export function findingsList({ title, caption, rows }, colourOf, choose) {
  const buttons = rows.map((row) => {
    const name = element("strong", { title: row.source }, row.source);
    name.style.color = colourOf(row.source);
    return element("button", { onclick: () => choose(row) }, name, element("small", {}, row.place), element("span", {}, row.text));
  });
  return element("section", { className: "findings" }, element("h2", {}, title), element("div", {}, ...buttons), element("p", {}, caption));
}
