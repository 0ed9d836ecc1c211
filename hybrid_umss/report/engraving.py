"""Engrave one line of MusicXML with Verovio, as plain shapes that hold no text, markup or style."""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

WIDTH = 26_000  # a line's width in SVG units. The space between two staff lines is 180.
SHAPES = {"path", "use", "polygon", "polyline", "rect", "ellipse"}
OPTIONS = {
    "pageWidth": WIDTH // 10,
    "adjustPageHeight": True,
    "header": "none",
    "footer": "none",
    "minLastJustification": 0.4,
    "svgRemoveXlink": True,
    "xmlIdSeed": 1,
    **{f"pageMargin{side}": 0 for side in ("Top", "Bottom", "Left", "Right")},
}
HEAD_ID = re.compile(r"n(\d+)(-\d+)?")

_lock = threading.Lock()  # There is one toolkit, and the studio has several threads.


@dataclass(frozen=True, eq=False)
class Engraving:
    """An engraved line of music, in SVG's coordinates."""

    height: float
    glyphs: dict[str, str]  # outlines, with y pointing up, by the name that a `use` shape refers to
    shapes: list[tuple[str, dict[str, str], int]]  # each shape's tag, attributes, and note number or 0
    bars: list[tuple[float, float]]  # each bar's left and right edge
    heads: dict[int, tuple[float, float]]  # the position of each note's first head, by note number


@lru_cache(maxsize=128)  # An edit does not change the written part.
def engrave(musicxml: str) -> Engraving:
    root = _svg(musicxml, breaks="auto")
    if len(_groups(root, "system")) > 1:
        root = _svg(musicxml, breaks="none")
    drawing = root.findall("{*}svg")[0]
    glyphs = {_glyph(group.attrib["id"]): group[0].attrib["d"] for group in root.iterfind("{*}defs/{*}g")}
    bars, heads = [], {}
    for measure in _groups(drawing, "measure"):
        left, _, right, _ = _numbers(_groups(measure, "staff")[0].findall("{*}path")[0].attrib["d"])
        bars.append((left, right))
    for note in reversed(_groups(drawing, "note")):
        if (named := HEAD_ID.fullmatch(note.get("id", ""))) and (head := note.find(".//{*}use")) is not None:
            x, y, *_ = _numbers(head.attrib["transform"])
            heads[int(named[1])] = x, y
    return Engraving(_numbers(drawing.attrib["viewBox"])[3], glyphs, list(_shapes(drawing, 0)), bars, heads)


@cache
def _toolkit() -> Any:
    import verovio

    verovio.enableLog(verovio.LOG_OFF)  # It would warn of ties that lead to another line.
    toolkit = verovio.toolkit(False)
    toolkit.setResourcePath(str(files("verovio") / "data"))  # The default is set in one thread only.
    return toolkit


def _svg(musicxml: str, breaks: str) -> Element:
    with _lock:
        toolkit = _toolkit()
        toolkit.setOptions(OPTIONS | {"breaks": breaks})
        if not toolkit.loadData(musicxml):
            raise RuntimeError("Verovio cannot read the part")
        return ElementTree.fromstring(toolkit.renderToSVG(1))


def _groups(parent: Element, kind: str) -> list[Element]:
    return [group for group in parent.iterfind(".//{*}g") if kind in group.get("class", "").split()]


def _numbers(text: str) -> list[float]:
    return list(map(float, re.findall(r"-?[\d.]+", text)))


def _glyph(reference: str) -> str:
    return "glyph-" + reference.lstrip("#").partition("-")[0]


def _shapes(parent: Element, note: int) -> Iterator[tuple[str, dict[str, str], int]]:
    for child in parent:
        tag, kinds = child.tag.rpartition("}")[2], child.get("class", "").split()
        if tag in SHAPES:
            glyph = {"href": "#" + _glyph(child.attrib["href"])} if tag == "use" else {}
            yield tag, {k: v for k, v in child.items() if k not in ("id", "class", "style")} | glyph, note
        elif tag == "g" and "placeholder" not in kinds:
            named = HEAD_ID.fullmatch(child.get("id", "")) if "note" in kinds else None
            yield from _shapes(child, int(named[1]) if named else note)
