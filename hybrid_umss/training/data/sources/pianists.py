"""Recordings of real pianists, with their notes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from hybrid_umss.controls import Note
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.training.data.folder import existing
from hybrid_umss.training.data.sources.files import read_mono, read_table


@dataclass(frozen=True, eq=False)
class Pianist:
    """A mono recording at `RATE`, and its notes."""

    audio: np.ndarray
    notes: list[Note]

    def play(self, samples: int, rng: np.random.Generator) -> tuple[np.ndarray, list[Note]]:
        """Return a random excerpt, transposed a little, and the notes that sound in it."""
        shift = int(rng.integers(-4, 4))
        speed = 2 ** (shift / 12)
        length = round(samples * speed) + HOP
        first = rng.integers(max(1, len(self.audio) - length))
        audio = soxr.resample(self.audio[first : first + length], RATE * speed, RATE, quality="LQ")[:samples]
        at_s, end_s = first / RATE, first / RATE + samples * speed / RATE
        inside = (note for note in self.notes if note.end_s > at_s and note.start_s < end_s)
        notes = [Note((n.start_s - at_s) / speed, (n.end_s - at_s) / speed, n.midi + shift) for n in inside]
        return np.pad(audio, (0, samples - len(audio))), notes


def read_pianist(table: Path) -> Pianist:
    """Read `NAME.csv`, and `NAME.flac` beside it."""
    rows = read_table(table, "onset_s", "offset_s", "midi")
    notes = [Note(float(row["onset_s"]), float(row["offset_s"]), round(float(row["midi"]))) for row in rows]
    return Pianist(read_mono(existing(table.with_suffix(".flac"))), notes)
