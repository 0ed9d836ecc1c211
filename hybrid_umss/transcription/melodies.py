"""Melodies as arrays over the frames, and the removal of overlaps from one."""

from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

import numpy as np

from hybrid_umss.controls import Melody
from hybrid_umss.frames import NOTES

SHORTEST = 3  # frames in a note


def pitch_rows(lines: Sequence[Melody], frames: int) -> np.ndarray:
    """Return (line, frame): each line's pitch, with NaN in rests."""
    pitches = np.full((len(lines), frames), np.nan)
    for row, line in zip(pitches, lines, strict=True):
        for note in line:
            row[note.span] = note.pitch
    return pitches


def piano_roll(lines: Iterable[Melody], frames: int) -> np.ndarray:
    """Return (frame, note), true where any of the lines has that note."""
    roll = np.zeros((frames, NOTES), bool)
    for note in (note for note in chain(*lines) if 0 <= note.pitch < NOTES):
        roll[note.span, note.pitch] = True
    return roll


def one_at_a_time(notes: Melody) -> Melody:
    """End each note where the next starts, and drop it if that leaves it too short."""
    cut = [note._replace(stop=min(note.stop, after.first)) for note, after in pairwise(notes)]
    return [note for note in cut + notes[-1:] if note.frames >= SHORTEST]
