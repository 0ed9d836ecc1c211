"""One HTML file with its script, style, pictures and sound inside it."""

import html
import json
import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from hybrid_umss.editing.state import State
from hybrid_umss.io.paths import whole_file
from hybrid_umss.report.colours import source_colour
from hybrid_umss.report.rolls import DOUBTFUL, Roll, roll_data
from hybrid_umss.report.spectrogram import BOTTOM_MIDI, TOP_MIDI
from hybrid_umss.report.table import Table
from hybrid_umss.report.tracks import Track, preview_rate, track_data
from hybrid_umss.version import VERSION

SCRIPTS = ("player.js", "draw.js", "sheet.js", "page.js")


@dataclass(frozen=True, eq=False)
class Page:
    """What a page shows. All text in it is shown as text.

    Attributes:
        colours: By the source's name, from `colours_by_name`.
        tracks: The mix first.
        links: Paths from the page's folder.
        landmark: The path of a JSON file there. A page that cannot find it has been sent alone.
        summary: Tables that come before the pictures; `tables` come after them.
        findings, sheets: From the modules `findings` and `sheet`.
    """

    kind: str
    title: str
    duration_s: float
    facts: list[tuple[str, str]]
    colours: dict[str, str]
    tracks: list[Track]
    rolls: list[Roll]
    tables: list[Table]
    links: list[str]
    landmark: str
    warnings: list[str]
    notices: list[str] = field(default_factory=list)
    summary: list[Table] = field(default_factory=list)
    findings: list[dict[str, Any]] = field(default_factory=list)
    sheets: list[dict[str, Any]] = field(default_factory=list)


def colours_by_name(names: Iterable[str]) -> dict[str, str]:
    """Colours in the order in which names first appear."""
    return {name: source_colour(index) for index, name in enumerate(dict.fromkeys(names))}


def recording_facts(result: State) -> list[tuple[str, str]]:
    """Length, format and tuning."""
    layout = {1: "mono", 2: "stereo"}.get(result.channels, f"{result.channels} channels")
    passage = f", from {_span(result.origin.start_s)} into the file" if result.origin.start_s else ""
    cents = round(1200 * math.log2(result.tuning_hz / 440))
    return [
        ("Length", _span(result.duration_s) + passage),
        ("Audio", f"{result.rate / 1000:g} kHz, {layout}"),
        ("Tuning", f"A = {result.tuning_hz:.1f} Hz" + (f" ({cents:+} cents)" if cents else "")),
    ]


def write_page(path: Path, page: Page) -> None:
    """Write the file whole or not at all. See `track_data` for what a long recording adds beside it."""
    rate = preview_rate(page.tracks)
    sound = "This recording is long, so the players use the files beside this page."
    if rate:
        sound = f"The players hold mono previews at {rate / 1000:g} kHz, all under one gain."
    data = {
        "kind": page.kind,
        "facts": page.facts,
        "warnings": page.warnings,
        "notices": page.notices,
        "duration": page.duration_s,
        "doubtful": DOUBTFUL,
        "pictures": {"bottom": BOTTOM_MIDI, "top": TOP_MIDI},
        "tracks": track_data(page.tracks, page.duration_s, path),
        "rolls": [roll_data(roll, page.colours) for roll in page.rolls],
        "summary": [asdict(table) for table in page.summary],
        "findings": page.findings,
        "sheets": page.sheets,
        "tables": [asdict(table) for table in page.tables],
        "links": [(link, quote(link)) for link in page.links],
        "landmark": quote(page.landmark),
        "colophon": f"{sound} Written by hybrid-umss {VERSION}.",
    }
    text = Template(asset("page.html")).substitute(
        title=html.escape(page.title),
        style=asset("page.css") + asset("sheet.css"),
        script=re.sub(r"(?m)^export ", "", "\n".join(map(asset, SCRIPTS))),  # the studio imports sheet.js
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),  # no text can end the element
    )
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _span(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"


def asset(name: str) -> str:
    return (files("hybrid_umss.report") / "assets" / name).read_text(encoding="utf-8")
