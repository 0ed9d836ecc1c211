// The types that the studio and the report share. The scripts name them in JSDoc, and `npm run check` checks them.

type Span = { start: number; end: number };
type Child = Node | string;
type Tag = keyof HTMLElementTagNameMap;

/** The DOM turns a number into text when it is assigned to a property that holds text. */
type Properties<T extends Tag> = {
  [K in Exclude<keyof HTMLElementTagNameMap[T], "style">]?: HTMLElementTagNameMap[T][K] extends string
    ? string | number
    : HTMLElementTagNameMap[T][K];
} & { style?: string };

/** From `Sheet.line` in report/sheet.py. */
type SheetLine = {
  index: number;
  heading: string;
  take: number;
  width: number;
  height: number;
  staves: number;
  glyphs: Record<string, string>;
  shapes: [keyof SVGElementTagNameMap, Record<string, string>, number][];
  words: [Record<string, string>, [Record<string, string>, string][]][];
  bars: SheetBar[];
  marks: Mark[];
};
type SheetBar = Span & { number: number | string; left: number; right: number };
type BarShape = SVGGElement & { bar: SheetBar };
type Mark = { kind: string; heads: number[]; x: number; y: number; above: boolean; label: string; title: string };

/** From report/findings.py. */
type Findings = { title: string; caption: string; rows: Finding[] };
type Finding = { source: string; note: number; time: number; place: string; text: string };
