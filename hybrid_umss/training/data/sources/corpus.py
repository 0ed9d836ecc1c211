"""Real part-writing, from the music21 corpus."""

from dataclasses import replace
from functools import partial

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError, SetupError
from hybrid_umss.io.results.checkpoints import cached
from hybrid_umss.training.data.sources.composer import SHORTEST_S

Work = list[list[Note]]
"""A work lists its parts from the highest down, timed at one crotchet a second."""


def read_works(names: list[str]) -> list[Work]:
    """Read works by their names in the corpus, such as `bach/bwv66.6`. Each is parsed once and cached."""
    return [[part for part in cached("works", name, partial(_parse, name)) if part] for name in names]


def _parse(name: str) -> Work:
    try:
        import music21
    except ImportError as error:
        raise SetupError("`variety.works` needs music21; run `pip install music21`") from error
    try:
        score = music21.corpus.parse(name, forceSource=True)
    except music21.exceptions21.CorpusException as error:
        raise InputError(f"the music21 corpus has no work {name!r}; correct `variety.works`") from error
    parts = []
    for part in score.getElementsByClass("Part"):
        notes: list[Note] = []
        for note in part.flatten().notes:
            start, end = float(note.offset), float(note.offset + note.quarterLength)
            if end > start and (not notes or start >= notes[-1].end_s - 1e-6):
                tied = notes and note.tie is not None and note.tie.type != "start"
                start = notes.pop().start_s if tied else start
                notes.append(Note(start, end, max(p.midi for p in note.pitches)))
        parts.append(notes)
    return parts


def quote(
    work: Work, ranges: list[tuple[int, int]], seconds: float, rng: np.random.Generator
) -> list[list[Note]]:
    """Return a random excerpt in a random key and tempo. The higher ranges get the higher parts."""
    crotchet_s, key = float(np.exp(rng.uniform(np.log(0.4), np.log(1.1)))), int(rng.integers(-5, 7))
    begin = rng.uniform(0, max(0, max(part[-1].end_s for part in work) - seconds / crotchet_s))
    chosen = np.sort(rng.choice(len(work), len(ranges), replace=len(ranges) > len(work)))
    ranks = np.argsort(np.argsort([-sum(limits) for limits in ranges]))
    parts = []
    for (lowest, highest), rank in zip(ranges, ranks, strict=True):
        notes = []
        for note in work[chosen[rank]]:
            start_s, end_s = (note.start_s - begin) * crotchet_s, (note.end_s - begin) * crotchet_s
            if end_s > 0 and start_s < seconds and end_s - start_s >= SHORTEST_S:
                notes.append(Note(max(start_s, -1.0), min(end_s, seconds), note.midi + key))
        parts.append(_into_range(notes, lowest, highest) if notes else [])
    return parts


def _into_range(notes: list[Note], lowest: int, highest: int) -> list[Note]:
    """Move a line by octaves into a range. A line that is too wide for it overshoots its top."""
    low, high, shift = min(note.midi for note in notes), max(note.midi for note in notes), 0
    while low + shift < lowest:
        shift += 12
    while high + shift > highest and low + shift - 12 >= lowest - 2:
        shift -= 12
    return [replace(note, midi=note.midi + shift) for note in notes]
