"""A followed score in `fit.json`, and `differences.csv`."""

import csv
from collections.abc import Collection, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hybrid_umss.bars import Bar, Key, Metre
from hybrid_umss.io.names import safe_name
from hybrid_umss.io.results.record import checked_number as number
from hybrid_umss.written import Difference, FollowedPart, FollowedScore, WrittenNote

DIFFERENCES = "differences.csv"
COLUMNS = ("source", "time_s", "kind", "written", "played", "bar", "beat", "note", "take")
LONGEST_S = 1e7
# An older result's bars lack these.
LATER: dict[str, Any] = {"movement": 0, "upbeat": False, "swing": 0.5, "swing_quarters": 1, "holds": ()}


def write_differences(path: Path, differences: Iterable[Difference]) -> None:
    """Write the CSV file. A bar's number is the score's text, so it is made safe for spreadsheets."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in differences:
            bar = row.bar and safe_name(row.bar)
            writer.writerow(asdict(row) | {"time_s": f"{row.time_s:.3f}", "bar": bar})


def score_from_json(entry: dict[str, Any] | None, sources: Collection[str]) -> FollowedScore | None:
    """Rebuild a followed score from its `asdict` form. `read_result` reports any error here as damage."""
    if entry is None:
        return None
    bars = tuple(map(_bar, entry["bars"]))
    parts = []
    for part in entry["parts"]:
        if part["source"] not in sources:
            raise KeyError(part["source"])
        transpose = int(number(part, "transpose", -127, 127))
        notes = tuple(_note(note, len(bars)) for note in part["notes"])
        parts.append(FollowedPart(part["source"], transpose, notes, bool(part.get("weighed"))))
    passages_s = tuple((float(a), float(b)) for a, b in entry["passages_s"])
    takes = _whole_numbers(entry, "takes", 1)
    if takes and len(takes) != len(passages_s):
        raise ValueError("takes")
    return FollowedScore(tuple(parts), bars, passages_s, takes)


def _bar(entry: dict[str, Any]) -> Bar:
    entry = LATER | entry
    start_s = number(entry, "start_s", -LONGEST_S)
    upper, lower = (int(number({"metre": value}, "metre", 1)) for value in entry["metre"])
    return Bar(
        number=str(entry["number"]),
        start_s=start_s,
        end_s=number(entry, "end_s", start_s),
        quarters=number(entry, "quarters", 1e-9),
        metre=Metre(upper, lower),
        key=Key(int(entry["key"][0]), bool(entry["key"][-1])) if entry["key"] else None,
        index=int(number(entry, "index", 0)),
        opens_repeat=bool(entry["opens_repeat"]),
        closes_repeat=bool(entry["closes_repeat"]),
        movement=int(number(entry, "movement", 0)),
        upbeat=bool(entry["upbeat"]),
        holds=tuple((_share(written), _share(played)) for written, played in entry["holds"]),
        swing=number(entry, "swing", 0, 1),
        swing_quarters=number(entry, "swing_quarters", 1e-9),
    )


def _share(value: Any) -> float:
    return number({"holds": value}, "holds", 0, 1)


def _note(entry: dict[str, Any], bars: int) -> WrittenNote:
    start_s = number(entry, "start_s", 0)
    return WrittenNote(
        start_s=start_s,
        end_s=number(entry, "end_s", start_s),
        midi=int(number(entry, "midi", -127, 255)),
        due_s=number(entry, "due_s", -LONGEST_S),
        bar=None if entry["bar"] is None else int(number(entry, "bar", 0, bars - 1)),
        beat=None if entry["beat"] is None else number(entry, "beat", 0),
        quarters=None if entry["quarters"] is None else number(entry, "quarters", -LONGEST_S),
        note=None if entry["note"] is None else int(number(entry, "note", 0)),
        doubtful=bool(entry.get("doubtful")),
        elements=_whole_numbers(entry, "elements", 0),
        optional=bool(entry.get("optional")),
        free=bool(entry.get("free")),
        alternatives=_whole_numbers(entry, "alternatives", -127),
        ornament=_whole_numbers(entry, "ornament", -127),
    )


def _whole_numbers(entry: dict[str, Any], name: str, least: int) -> tuple[int, ...]:
    """Return a list of numbers that earlier releases did not store."""
    return tuple(int(number({name: value}, name, least)) for value in entry.get(name, ()))
