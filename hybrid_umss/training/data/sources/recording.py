"""A player that is a real solo recording with its notes."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import soxr

from hybrid_umss.controls import Note
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.training.data.folder import existing
from hybrid_umss.training.data.sources.files import read_mono, read_table
from hybrid_umss.training.data.sources.part import PLAIN, Part, Style, label_notes

CHORD_OVERLAP_S = 0.05  # Notes that overlap by more are a chord, which one track cannot label.
MOST_CHORDS = 0.4  # If more of its notes are in chords, a recording has hardly an excerpt without one.
TRIES = 20


class SoloRecording:
    """Plays random excerpts of a mono recording at `RATE`, transposed a little, and avoids its chords."""

    def __init__(self, instrument: str, group: str, audio: np.ndarray, notes: list[Note]) -> None:
        self.instrument, self.group, self.audio = instrument, group, audio
        self.range = INSTRUMENTS[instrument].lowest, INSTRUMENTS[instrument].highest
        self.notes = [notes[i] for i in np.argsort([note.start_s for note in notes])]

    def play(self, notes: list[Note], frames: int, rng: np.random.Generator, style: Style = PLAIN) -> Part:
        shift = int(rng.integers(-3, 3))
        speed = 2 ** (shift / 12)
        span_s = frames * FRAME_S * speed
        for _ in range(TRIES):
            at_s = rng.uniform(0, max(0, len(self.audio) / RATE - span_s))
            inside = [n for n in self.notes if n.end_s > at_s and n.start_s < at_s + span_s]
            if inside and not any(_chords(inside)):
                break
        clip = self.audio[round(at_s * RATE) :][: round(span_s * RATE) + HOP]
        audio = soxr.resample(clip, RATE * speed, RATE, quality="LQ")[: frames * HOP]
        audio = np.pad(audio, (0, frames * HOP - len(audio))) / (np.std(clip) + 1e-6)
        labels = [Note((n.start_s - at_s) / speed, (n.end_s - at_s) / speed, n.midi + shift) for n in inside]
        note, onset = label_notes(labels, frames)
        return Part(audio, note, np.full(frames, np.nan, np.float32), onset)


def _chords(notes: list[Note]) -> list[bool]:
    """Return whether each note overlaps the next."""
    return [first.end_s - second.start_s >= CHORD_OVERLAP_S for first, second in pairwise(notes)]


def read_annotated(folder: Path) -> list[SoloRecording]:
    """Read the recordings at `folder/INSTRUMENT/NAME.*` that have their notes in `NAME.csv` beside them."""
    recordings = []
    for table in sorted(existing(folder).glob("*/*.csv")):
        notes = [
            Note(float(row["onset_s"]), float(row["offset_s"]), round(float(row["midi"])))
            for row in read_table(table, "onset_s", "offset_s", "midi")
        ]
        sound = min(path for path in table.parent.iterdir() if path.stem == table.stem and path != table)
        recordings.append(SoloRecording(table.parent.name, table.stem, read_mono(sound), notes))
    return [solo for solo in recordings if len(solo.notes) > 1 and np.mean(_chords(solo.notes)) < MOST_CHORDS]
