"""What `hybrid-umss edit --list` prints."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from hybrid_umss.cli import printable
from hybrid_umss.cli.console import print_json

if TYPE_CHECKING:
    from hybrid_umss.result import Result
    from hybrid_umss.stem_edits import Gain
    from hybrid_umss.written import Difference, FollowedScore


def list_notes(result: "Result", tables: dict[str, list[dict[str, Any]]], as_json: bool) -> None:
    from hybrid_umss.controls import MUTE_DB

    differences = [row for row in result.differences if row.source in tables]
    if as_json:
        sources = [
            {"name": name, "notes": rows, "gains": [gain._asdict() for gain in _gains(result, name)]}
            for name, rows in tables.items()
        ]
        pitch = {name: getattr(result, name) for name in ("tuning_hz", "reference", "reference_hz")}
        print_json(pitch | {"sources": sources, "differences": list(map(asdict, differences))})
        return
    click.echo(printable(result.describe_reference()))
    for name, rows in tables.items():
        click.echo(f"\n{printable(name)}\n  note  start_s    end_s  pitch  cents  velocity  confidence")
        for row in rows:
            cents = "" if row["cents"] is None else f"{round(row['cents']):+d}"
            state = "  muted" if not row["velocity"] else "  edited" * row["edited"]
            where = f"{row['number']:6}{row['start_s']:9.3f}{row['end_s']:9.3f}  {row['name']:5}"
            click.echo(f"{where}{cents:>7}{row['velocity']:10}{row['confidence']:12.2f}{state}")
        for gain in _gains(result, name):
            amount = "muted" if gain.gain_db <= MUTE_DB else f"gain {gain.gain_db:+g} dB"
            click.echo(f"{'stem':>6}{gain.start_s:9.3f}{gain.end_s:9.3f}  {amount}")
    if result.followed_score:
        _list_mistakes(result, result.followed_score, differences)


def _gains(result: "Result", name: str) -> tuple["Gain", ...]:
    return result.stem_edits[name].gains if name in result.stem_edits else ()


def _list_mistakes(result: "Result", score: "FollowedScore", differences: list["Difference"]) -> None:
    from hybrid_umss.editing.lesson import place
    from hybrid_umss.editing.notes import key_name
    from hybrid_umss.written import MISTAKES

    mistakes = [(row, place(result, row) if row.bar else "") for row in differences if row.kind in MISTAKES]
    width = max((len(where) for _, where in mistakes), default=0)
    starts_s = [start_s for start_s, _ in score.take_spans_s()] or [0]
    for take, start_s in enumerate(starts_s, 1):
        title = "Against the score" + f", take {take}, from {start_s:.1f} s" * (len(starts_s) > 1)
        rows = [(row, where) for row, where in mistakes if row.take == take]
        click.echo(f"\n{title}" + ("" if rows else ": no wrong, extra or missed note"))
        for row, where in rows:
            note = f"note {row.note} is {key_name(row.played)}" if row.played else "no note"
            what = f"{row.source}: {note}" + (f" for {key_name(row.written)}" if row.written else "")
            click.echo(printable(f"{row.time_s:9.3f}  {where:{width + 2}}{row.kind:8}{what}"))
