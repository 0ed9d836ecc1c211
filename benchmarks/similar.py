"""Whether giving one note to its player also corrects similar errors near it, and changes nothing else."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import click
import numpy as np
import torch

import hybrid_umss
from benchmarks.cases import Case, read_suite
from benchmarks.confidence import is_right
from benchmarks.tables import header, row
from hybrid_umss.editing.corrections import similar
from hybrid_umss.models import load_network

RUNS_S = (0.0, 1.5, 3.0)  # lengths of the passages in which two sources' notes are exchanged
STEP_S = 2.0

Trial = tuple[str, list[similar.Candidate], np.ndarray, int]
"""The kind of error, the notes, their true owners as a mask (note, side), and the corrected note's index."""


def trials(case: Case, result: hybrid_umss.Result) -> Iterator[Trial]:
    """Yield a trial for each note that was given to the wrong player, and one for each planted passage."""
    truths = [case.notes(name) for name in case.names]
    truths = max(
        itertools.permutations(truths),
        key=lambda order: sum(
            is_right(n, t) for s, t in zip(result.sources, order, strict=True) for n in s.notes
        ),
    )
    network, lines = load_network("msi-dis", torch.device("cpu")), [s.notes for s in result.sources]
    every = similar.candidates(network, result.recording, result.tuning_hz, lines, 0, result.duration_s)
    for pair in itertools.permutations(range(len(lines)), 2):
        notes = [replace(c, side=pair.index(c.side)) for c in every if c.side in pair]
        owners = np.array([[is_right(c.note, truths[source]) for source in pair] for c in notes])
        starts = np.array([c.note.start_s for c in notes])
        yield from (("Real", notes, owners, index) for index in _misplaced(notes, owners))
        for length_s, start_s in itertools.product(RUNS_S, np.arange(1, result.duration_s - 3, STEP_S)):
            if abs(pair[0] - pair[1]) == 1 and (inside := _passage(notes, start_s, length_s)).any():
                planted = [replace(c, side=c.side ^ int(on)) for c, on in zip(notes, inside, strict=True)]
                if wrong := [index for index in _misplaced(planted, owners) if inside[index]]:
                    middle = min(wrong, key=lambda index: abs(starts[index] - starts[inside].mean()))
                    kind = f"Planted, {length_s:g} s" if length_s else "Planted, one note"
                    yield kind, planted, owners, middle


def _passage(notes: list[similar.Candidate], start_s: float, length_s: float) -> np.ndarray:
    """Mask side 1's notes that start in a passage, or else its next one, and side 0's notes with them."""
    starts, ends, sides = np.array([(c.note.start_s, c.note.end_s, c.side) for c in notes]).T
    run = (sides == 1) & (starts >= start_s)
    run &= (starts < start_s + length_s) | (np.cumsum(run) == 1)
    shared_s = (np.minimum(ends[:, None], ends[run]) - np.maximum(starts[:, None], starts[run])).clip(min=0)
    return run | ((sides == 0) & (2 * shared_s.sum(axis=1) > ends - starts))


def _misplaced(notes: list[similar.Candidate], owners: np.ndarray) -> list[int]:
    return [i for i, c in enumerate(notes) if c.side == 0 and owners[i].tolist() == [False, True]]


def outcome(trial: Trial, costs: similar.Costs = similar.COSTS) -> list[int]:
    """Count nearby notes outside the plain exchange: wrong, wrong and moved, right, and right but moved."""
    _, notes, owners, index = trial
    given, chosen = notes[index].note, np.arange(len(notes)) == index
    moved = similar.like_errors(notes, chosen, costs)
    starts, ends, sides = np.array([(c.note.start_s, c.note.end_s, c.side) for c in notes]).T
    near = (starts < given.end_s + similar.NEAR_S) & (ends > given.start_s - similar.NEAR_S)
    near &= 2 * (np.minimum(ends, given.end_s) - np.maximum(starts, given.start_s)) <= ends - starts
    same, other = (owners[np.arange(len(notes)), side.astype(int)] for side in (sides, 1 - sides))
    wrong, right = near & other & ~same, near & same & ~other
    return [int(count.sum()) for count in (wrong, wrong & moved, right, right & moved)]


@click.command()
@click.argument("suites", nargs=-1, required=True)
def main(suites: tuple[str, ...]) -> None:
    """Correct one wrong note at a time in transcriptions of SUITES, and count what else is moved."""
    counts: dict[str, list[list[int]]] = {}
    for case in (case for suite in suites for case in read_suite(suite)):
        result = hybrid_umss.transcribe(
            case.mix_file, queries=case.queries, sources=len(case.names), device="cpu"
        )
        for trial in trials(case, result):
            counts.setdefault(trial[0], []).append(outcome(trial))
    print(header("Errors", "Corrections", "Wrong notes nearby", "Put right", "Right notes nearby", "Moved"))
    for kind, rows in sorted(counts.items()):
        print(row(kind, len(rows), *np.sum(rows, axis=0).tolist()))
