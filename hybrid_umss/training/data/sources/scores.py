"""Real writing, from tables of the notes of songs and quartets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.training.data.sources.figures import trill

COLUMNS = ("part", "onset_s", "offset_s", "midi", "trill")
PIANO = 0  # The other parts have one note at a time. They are numbered from 1, and from the top.
SHORTEST_S = 0.045
CROSSING_CHANCE = 0.35  # that the parts go to the players in any order, so that a cello may have the tune
HIGH_CHANCE = 0.3  # that a line goes to the top of its player's range
TRIES = 8


@dataclass(frozen=True)
class Excerpt:
    """A line for each player, and the notes that are left for a piano."""

    lines: list[list[Note]]
    piano: list[Note]


def read_scores(paths: list[Path]) -> list[np.ndarray]:
    """Return each work as (note, column), in order of onset."""
    works = []
    for path in paths:
        try:
            rows = np.loadtxt(
                path, np.float32, delimiter=",", skiprows=1, ndmin=2, usecols=range(len(COLUMNS))
            )
        except ValueError as error:
            raise InputError(f"{path} is not a table of {', '.join(COLUMNS)}; prepare it again") from error
        works.append(rows[rows[:, 1].argsort(kind="stable")])
    return [work for work in works if len(work)]


def excerpt(
    works: list[np.ndarray],
    ranges: list[tuple[int, int]],
    piano: bool,
    seconds: float,
    rng: np.random.Generator,
) -> Excerpt:
    """Quote a work in a random key, near its written tempo. A part that rests there leaves its player silent.

    A piano prefers a work that has one, and players who have no piano prefer a work with a part for each.
    Otherwise the piano takes the parts that are left, or the players take its highest and lowest lines.
    """
    for _ in range(TRIES):
        work = works[rng.integers(len(works))]
        numbers = np.unique(work[:, 0])
        if (PIANO in numbers) if piano else (numbers != PIANO).sum() >= len(ranges):
            break
    stretch = float(np.exp(rng.normal(0, 0.2)))
    begin_s = work[rng.integers(len(work)), 1] - rng.uniform(0, seconds / stretch)
    rows = work[(work[:, 2] > begin_s) & (work[:, 1] < begin_s + seconds / stretch)].astype(float)
    rows[:, 1:3] = ((rows[:, 1:3] - begin_s) * stretch).clip(-1, seconds)
    rows[:, 3] += rng.integers(-4, 5)
    keys = _notes(rows[rows[:, 0] == PIANO], rng)
    parts = [_notes(rows[rows[:, 0] == number], rng) for number in numbers if number != PIANO]
    while len(parts) < len(ranges):
        parts.append(outer_line(keys or parts[0], lowest=len(parts) % 2 == 1) if keys or parts else [])
    chosen = np.sort(rng.choice(len(parts), len(ranges), replace=False))
    ranks = np.argsort(np.argsort([-sum(limits) for limits in ranges]))
    ranks = rng.permutation(ranks) if rng.random() < CROSSING_CHANCE else ranks
    lines = [in_range(parts[chosen[rank]], *limits, rng) for rank, limits in zip(ranks, ranges, strict=True)]
    return Excerpt(lines, keys or [note for i, part in enumerate(parts) if i not in chosen for note in part])


def _notes(rows: np.ndarray, rng: np.random.Generator) -> list[Note]:
    notes = []
    for _, start_s, end_s, key, step in rows[rows[:, 2] - rows[:, 1] >= SHORTEST_S].tolist():
        note = Note(start_s, end_s, int(key))
        notes += trill(note, int(step), rng) if step else [note]
    return notes


def outer_line(notes: list[Note], lowest: bool = False) -> list[Note]:
    """Return the highest or the lowest line of notes that overlap. Each of its notes ends the one before."""
    sign, line = -1 if lowest else 1, list[Note]()
    for note in sorted(notes, key=lambda note: note.start_s):
        if line and line[-1].end_s > note.start_s:
            if sign * note.midi <= sign * line[-1].midi and line[-1].end_s > note.start_s + SHORTEST_S:
                continue
            last = line.pop()
            if note.start_s - last.start_s >= SHORTEST_S:
                line.append(Note(last.start_s, note.start_s, last.midi))
        line.append(Note(note.start_s, note.end_s, note.midi))
    return line


def in_range(line: list[Note], lowest: int, highest: int, rng: np.random.Generator) -> list[Note]:
    """Move a line into a range by the fewest octaves, or at times to its top. Notes left outside follow."""
    keys = np.array([note.midi for note in line])
    shifts = (48, 36, 24, 12, 0, -12, -24, -36, -48)
    choices = shifts if rng.random() < HIGH_CHANCE else sorted(shifts, key=abs)
    keys += (
        min(choices, key=lambda shift: ((keys + shift < lowest) | (keys + shift > highest)).sum())
        if line
        else 0
    )
    keys = (
        keys
        + 12 * np.ceil(np.maximum(lowest - keys, 0) / 12)
        - 12 * np.ceil(np.maximum(keys - highest, 0) / 12)
    )
    return [Note(note.start_s, note.end_s, int(key)) for note, key in zip(line, keys, strict=True)]
