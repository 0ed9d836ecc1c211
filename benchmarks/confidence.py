"""Whether a note's confidence is the chance that it is right, and the weights that would make it so."""

from itertools import pairwise
from unittest import mock

import click
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import hybrid_umss
from benchmarks.cases import Case, read_suite
from benchmarks.tables import header, row
from hybrid_umss.controls import Note
from hybrid_umss.transcription import confidence

BANDS = (0, 0.5, 0.8, 0.95, 1)
RIDGE = 0.3


def is_right(note: Note, truth: np.ndarray) -> bool:
    same = truth[truth[:, 2].round() == note.midi]
    overlap = np.minimum(same[:, 1], note.end_s) - np.maximum(same[:, 0], note.start_s)
    return 2 * overlap.clip(min=0).sum() >= note.end_s - note.start_s


def judge(case: Case, model: str) -> list[list[float]]:
    """Return a row for each note of a fit: its evidence, and then whether it is right."""
    with mock.patch.object(confidence, "evidence", wraps=confidence.evidence) as evidence:
        result = hybrid_umss.fit(case.mix_file, queries=case.queries, model=model, device="cpu")
    tables = confidence.evidence(*evidence.call_args.args)  # The sources' top lines come first.
    return [
        [
            *(table[note.number].get(name, 0) for name in confidence.WEIGHTS),
            is_right(note, case.notes(source.name)),
        ]
        for source, table in zip(result.sources, tables, strict=False)
        for note in source.notes
        if source.name in case.names and note.number in table
    ]


def best_weights(notes: np.ndarray) -> np.ndarray:
    signed = notes[:, :-1] * (2 * notes[:, -1:] - 1)
    return minimize(lambda w: RIDGE * w @ w - log_expit(signed @ w).sum(), np.zeros(signed.shape[1])).x


def held_out_logits(rows: np.ndarray) -> np.ndarray:
    """Return each row's logit under the `best_weights` of the other half of the rows."""
    first, second = np.array_split(rows, 2)
    return np.r_[first[:, :-1] @ best_weights(second), second[:, :-1] @ best_weights(first)]


def area_under_curve(notes: np.ndarray, weights: np.ndarray) -> float:
    """Return the probability that a right note has more confidence than a wrong one."""
    logits, right = notes[:, :-1] @ weights, notes[:, -1] > 0
    return float(np.mean(logits[right, None] > logits[~right]))


@click.command()
@click.argument("suites", nargs=-1, required=True)
@click.option("--model", default="msi-dis")
def main(suites: tuple[str, ...], model: str) -> None:
    """Fit the weights of transcription/confidence.py to SUITES, and count the right notes in each band.

    A note is right if its part has that key for half of its length or more.
    """
    tables = {
        suite: np.array([n for case in read_suite(suite) for n in judge(case, model)]) for suite in suites
    }
    notes, shipped = np.concatenate(list(tables.values())), np.array(list(confidence.WEIGHTS.values()))
    best = best_weights(notes)
    print(header("Suite", "Notes", "Wrong", "AUC, shipped", "Fitted to all", "Fitted to the others"))
    for suite, rows in tables.items():
        others = best_weights(np.concatenate([rows[:0], *(t for t in tables.values() if t is not rows)]))
        areas = (f"{area_under_curve(rows, weights):.3f}" for weights in (shipped, best, others))
        print(row(suite, len(rows), int((rows[:, -1] == 0).sum()), *areas))
    print("\n" + header("Confidence, as fitted", "Notes", "Right"))
    chances = expit(notes[:, :-1] @ best)
    for low, high in pairwise(BANDS):
        if (inside := (chances > low) & (chances <= high)).any():
            print(row(f"{low:.0%} to {high:.0%}", inside.sum(), f"{notes[inside, -1].mean():.0%}"))
    print(dict(zip(confidence.WEIGHTS, best.round(2).tolist(), strict=True)))
