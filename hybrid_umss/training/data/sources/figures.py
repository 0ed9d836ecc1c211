"""Figures that random part-writing lacks: trills, repeated short notes, and a line that crosses another."""

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.training.data.sources.composer import fast_run

TRILL_RATES, REPEAT_RATES, CROSSING_RATES = (8, 14), (3, 9), (5, 12)  # notes a second


def trill(note: Note, step: int, rng: np.random.Generator) -> list[Note]:
    """Fill a note with its key and the one `step` above, in turn."""
    return _divided(note, rng.uniform(*TRILL_RATES), step, 1.0)


def with_trills(line: list[Note], rng: np.random.Generator) -> list[Note]:
    """Put a trill on each note that is long enough for one."""
    return [played for note in line for played in trill(note, int(rng.integers(1, 3)), rng)]


def repeated(line: list[Note], rate: float, rng: np.random.Generator) -> list[Note]:
    """Fill each note with short strokes on its key, about `rate` of them in a second."""
    held = rng.uniform(0.5, 1)
    return [played for note in line for played in _divided(note, rate, 0, held)]


def crossing(
    held: list[Note], lowest: int, highest: int, seconds: float, rng: np.random.Generator
) -> list[Note]:
    """Write a quick line within a range, which passes through the keys of `held` if it can reach them."""
    centre = int(np.clip(np.median([note.midi for note in held] or lowest), lowest + 6, highest - 6))
    return fast_run(max(lowest, centre - 8), min(highest, centre + 8), seconds, rng, CROSSING_RATES)


def _divided(note: Note, rate: float, step: int, held: float) -> list[Note]:
    count = max(1, round((note.end_s - note.start_s) * rate))
    length_s = (note.end_s - note.start_s) / count
    starts = (note.start_s + index * length_s for index in range(count))
    return [Note(at, at + held * length_s, note.midi + step * (i % 2)) for i, at in enumerate(starts)]
