"""An engraved line as plain shapes and words. Nothing in them is markup, a style or an address."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from hybrid_umss.report.engraver import font_signs

SHAPES = {"path", "use", "polygon", "polyline", "rect", "ellipse"}
# Only these attributes reach a page. A score's colours, fonts and links could name an address.
KEPT = {
    *("d", "points", "x", "y", "width", "height", "cx", "cy", "rx", "ry", "transform", "fill-opacity"),
    *("stroke-width", "stroke-linecap", "stroke-linejoin", "stroke-dasharray"),
    *("font-size", "font-style", "font-weight", "letter-spacing", "text-anchor"),
}
TYPEFACES = {  # by the kind of group, as in Verovio's style sheet
    **{kind: {"font-weight": "bold"} for kind in ("ending", "fing", "reh", "tempo")},
    **{kind: {"font-style": "italic"} for kind in ("dir", "dynam")},
}
HIDDEN = {"placeholder", "mNum", "label", "labelAbbr"}  # The page numbers the bars and names the part itself.
SIGNS = "signs"  # the class of words that are set in the font of musical signs
PRIVATE = re.compile("[\ue000-\uf8ff]")  # Music fonts keep their signs at these code points.
HEAD_ID = re.compile(r"n(\d+)(-\d+)?")

Attributes = dict[str, str]


@dataclass(frozen=True, eq=False)
class Engraving:
    """An engraved line of music, in SVG's coordinates.

    Attributes:
        glyphs: Outlines, with y pointing up, by the name that a `use` shape refers to.
        shapes: Each shape's tag, its attributes, and the number in its note's id, or 0.
        words: Each text's attributes, and its stretches, each of which has attributes and characters.
        bars: Each bar's left and right edge, by the number in its id, which is `m0`, `m1` and so on.
        heads: The position of each note's first head, by the number in its id.
        staves: The height of each staff's middle.
    """

    height: float
    glyphs: dict[str, str]
    shapes: list[tuple[str, Attributes, int]]
    words: list[tuple[Attributes, list[tuple[Attributes, str]]]]
    bars: dict[int, tuple[float, float]]
    heads: dict[int, tuple[float, float]]
    staves: list[float]


@lru_cache(maxsize=16)
def engraving(image: str) -> Engraving:
    """Read one of Verovio's images."""
    root = ElementTree.fromstring(image)
    drawing = root.findall("{*}svg")[0]
    glyphs = {_glyph(group.attrib["id"]): group[0].attrib["d"] for group in root.iterfind("{*}defs/{*}g")}
    bars, heads, staves = {}, {}, []
    for measure in _groups(drawing, "measure"):
        lines = [[_numbers(p.attrib["d"]) for p in s.findall("{*}path")] for s in _groups(measure, "staff")]
        if lines := list(filter(None, lines)):
            bars[int(measure.attrib["id"][1:])] = lines[0][0][0], lines[0][0][2]
            staves = [(staff[0][1] + staff[-1][1]) / 2 for staff in lines]
    for note in reversed(_groups(drawing, "note")):
        if (named := HEAD_ID.fullmatch(note.get("id", ""))) and (head := note.find(".//{*}use")) is not None:
            x, y, *_ = _numbers(head.attrib["transform"])
            heads[int(named[1])] = x, y
    drawn = list(_drawn(drawing, {}, 0))
    shapes = [(_tag(e), attributes, note) for e, attributes, note in drawn if _tag(e) in SHAPES]
    words = [(attributes, list(_stretches(e, {}))) for e, attributes, _ in drawn if _tag(e) == "text"]
    return Engraving(_numbers(drawing.attrib["viewBox"])[3], glyphs, shapes, words, bars, heads, staves)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _groups(parent: Element, kind: str) -> list[Element]:
    return [group for group in parent.iterfind(".//{*}g") if kind in group.get("class", "").split()]


def _numbers(text: str) -> list[float]:
    return list(map(float, re.findall(r"-?[\d.]+", text)))


def _glyph(reference: str) -> str:
    return "glyph-" + reference.lstrip("#").partition("-")[0]


def _kept(element: Element) -> Attributes:
    return {k: v for k, v in element.items() if k in KEPT or (k, v) == ("fill", "none")}


def _drawn(parent: Element, inherited: Attributes, note: int) -> Iterator[tuple[Element, Attributes, int]]:
    """Yield each shape and text, with the attributes that it has or takes from its groups, and its note."""
    for child in parent:
        tag, kinds = _tag(child), set(child.get("class", "").split())
        if kinds & HIDDEN or child.get("visibility") == "hidden":
            continue
        attributes = inherited | _kept(child)
        moves = [move for move in (inherited.get("transform"), child.get("transform")) if move]
        if moves and "page-margin" not in kinds:
            attributes["transform"] = " ".join(moves)
        else:
            attributes.pop("transform", None)
        if tag == "g":
            named = HEAD_ID.fullmatch(child.get("id", "")) if "note" in kinds else None
            typeface = next((TYPEFACES[kind] for kind in kinds if kind in TYPEFACES), {})
            yield from _drawn(child, attributes | typeface, int(named[1]) if named else note)
        else:
            glyph = {"href": "#" + _glyph(child.attrib["href"])} if tag == "use" else {}
            yield child, attributes | glyph, note


def _stretches(text: Element, inherited: Attributes) -> Iterator[tuple[Attributes, str]]:
    """Yield a text's stretches. A sign that only the score's own font has is left out."""
    for span in text.iterfind("{*}tspan"):
        font = {"class": SIGNS} if span.get("font-family") == "Leipzig" else {}
        attributes = inherited | _kept(span) | font
        if shown := PRIVATE.sub(lambda sign: sign[0] * (sign[0] in font_signs()), span.text or ""):
            yield attributes, shown
        yield from _stretches(span, attributes)
        inherited = {name: value for name, value in inherited.items() if name not in ("x", "y")}
