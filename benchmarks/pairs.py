"""Every recording of some suites against every score in them."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import click

from benchmarks.options import cases_option, locate
from benchmarks.routes import Hearing, best_route, hear
from benchmarks.tables import header, row
from hybrid_umss.inputs import read_ensemble, read_recording
from hybrid_umss.transcription.ensemble import Ensemble


def measure(heard: Iterable[tuple[Path, Hearing]], scores: Mapping[Path, Ensemble]) -> None:
    """Print a row for each case. Cases of one piece have the same `origin` up to any semicolon."""
    print(header("Recording", "Its score", "Surplus", "Other pieces accepted", "Their largest surplus"))
    for case, hearing in heard:
        own = best_route(hearing, scores[case]) if case in scores else None
        others = [
            best_route(hearing, score) for other, score in scores.items() if _origin(other) != _origin(case)
        ]
        verdict = ("followed" if own.passages else "rejected", f"{own.surplus:.0f}") if own else ("", "")
        largest = max((route.surplus for route in others), default=-float("inf"))
        accepted = f"{sum(bool(route.passages) for route in others)} of {len(others)}"
        print(row(case.name, *verdict, accepted, f"{largest:.0f}"))


def score_file(case: Path) -> Path | None:
    return next(case.glob("loose-score.mid"), None) or next(case.glob("score.*"), None)


def _origin(case: Path) -> str:
    return json.loads((case / "case.json").read_text())["origin"].partition(";")[0]


@click.command()
@click.argument("suites", metavar="SUITE...", nargs=-1, required=True)
@cases_option
def main(suites: tuple[str, ...], pattern: str) -> None:
    """Check that each recording is found in its own score, and in no score of another piece."""
    cases = sorted(file.parent for suite in suites for file in locate(suite).glob(f"{pattern}/case.json"))
    scores = {
        case: read_ensemble(score=file, accompanied=None) for case in cases if (file := score_file(case))
    }
    measure(((case, hear(read_recording(next(case.glob("mix.*"))))) for case in cases), scores)
