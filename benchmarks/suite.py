"""One mode of the product, scored over a suite in one process."""

import json
import time
from collections.abc import Iterator
from typing import Any

import click
import numpy as np

import hybrid_umss
from benchmarks import scoring
from benchmarks.cases import Case, instrument_of, read_suite
from benchmarks.options import cases_option
from benchmarks.tables import header, row
from hybrid_umss import Result
from hybrid_umss.evaluation.estimates import pair_by_sound

MODES = ("queries", "one-query", "instruments", "blind", "score", "loose-score", "unet")


def runs(case: Case, mode: str) -> list[tuple[dict[str, Any], tuple[str, ...]]]:
    """Return, for each run that a mode makes, the arguments that say who plays, and the parts to score."""
    match mode:
        case "one-query":
            return [({"queries": {name: query}}, (name,)) for name, query in case.queries.items()]
        case "instruments":
            return [({"instruments": list(map(instrument_of, case.names))}, case.names)]
        case "blind":
            return [({"sources": len(case.names)}, case.names)]
        case "score" | "loose-score":
            return [({"score": case.files.folder / f"{mode}.mid", "aligned": mode == "score"}, case.names)]
    return [({"queries": case.queries}, case.names)]


def score_result(case: Case, parts: tuple[str, ...], result: Result) -> Iterator[tuple[str, scoring.Scores]]:
    """Score each part against the source of the same name. Unnamed sources are paired by sound."""
    sources = {source.name: source for source in result.sources}
    true = {part: scoring.mono(case.parts[part], case.rate) for part in parts}
    pairs = {part: part for part in parts}
    if not sources.keys() >= set(parts):
        stems = {name: scoring.mono(result.stems[name][:], case.rate) for name in sources}
        pairs = pair_by_sound(true, stems)
    for part, name in pairs.items():
        scores = scoring.score_source(case, part, sources[name])
        if sources[name].fitted is not None:
            resynthesis = scoring.mono(result.render(name, resynthesize=True), case.rate)
            scores["mel_error_db"] = scoring.mel_error_db(true[part], resynthesis)
        yield part, scores


@click.command()
@click.argument("suite")
@click.option("--mode", type=click.Choice(MODES), default="queries", help="What the product is given.")
@cases_option
@click.option("--model", help="As for `fit`; so are the options below.")
@click.option("--decoder")
@click.option("--quality")
@click.option("--method")
@click.option("--steps", type=int)
@click.option("--constant-timbre", is_flag=True, default=None)
def main(suite: str, mode: str, pattern: str, **options: Any) -> None:
    """Score the product on each case of SUITE. The last line is the summary, as JSON.

    \b
    queries      `fit` with a query for each part
    one-query    `fit` once for each part, with that part's query alone
    instruments  `fit` with each part's instrument named
    blind        `fit` with the number of parts
    score        `fit` with score.mid, which is aligned
    loose-score  `fit` with loose-score.mid, which is not
    unet         `separate` with a query for each part

    The time leaves out start-up and saving.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if mode == "unet" and options.keys() - {"model"}:
        raise click.UsageError("the mode unet makes no fit; of the options of `fit`, it takes only --model")
    run = hybrid_umss.separate if mode == "unet" else hybrid_umss.fit
    cases, scored, wall_s, audio_s = read_suite(suite, pattern), [], 0.0, 0.0
    mistakes = np.zeros(3, int)
    print(header("Case", "Part", *scoring.headings(scoring.COLUMNS)))
    for case in cases:
        for players, parts in runs(case, mode):
            started = time.perf_counter()
            result = run(case.mix_file, **players, **options)
            wall_s, audio_s = wall_s + time.perf_counter() - started, audio_s + result.duration_s
            mistakes += scoring.mistake_counts(case, result.differences)
            for part, scores in score_result(case, parts, result):
                scored.append(scores)
                print(row(case.name, part, *scoring.cells(scores, scoring.COLUMNS)))
    summary = scoring.summarise(scored) | {"parts": len(scored), "wall_per_audio_s": wall_s / audio_s}
    summary |= scoring.difference_f1(mistakes)
    print(row("Mean", len(scored), *scoring.cells(summary, scoring.COLUMNS)))
    print(json.dumps({name: round(value, 3) for name, value in summary.items()}))
