"""The interface of a player, and the labelled audio that it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybrid_umss.controls import Note, note_spans
from hybrid_umss.frames import FRAME_S

ONSET_WIDTH_S = 1.5 * FRAME_S


@dataclass(frozen=True)
class Part:
    """One player's mono audio, with labels for each frame."""

    audio: np.ndarray
    note: np.ndarray  # 0 in rests
    pitch: np.ndarray  # in MIDI notes, and NaN where it is not known
    onset: np.ndarray  # from 0 to 1


@dataclass(frozen=True)
class Style:
    """How a part departs from plain playing. Pitches are in semitones."""

    vibrato: float = 0.0  # The depth either way. At 0, the player chooses.
    slides: bool = False
    tuning: float = 0.0
    drift: float = 0.0  # semitones a second
    sung: bool = False  # with words, scoops and loose intonation


PLAIN = Style()


class Player(Protocol):
    """A source of one instrument's parts. `group` names the performer or library that it comes from."""

    instrument: str
    group: str
    range: tuple[int, int]

    def play(self, notes: list[Note], frames: int, rng: np.random.Generator, style: Style = PLAIN) -> Part:
        """Perform `frames * HOP` samples. A recording plays an excerpt of itself in place of `notes`."""
        ...


def label_notes(notes: list[Note], frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `Part.note` and `Part.onset` for notes in order of time. Each note ends the one before."""
    times = np.arange(frames) * FRAME_S
    note, onset = np.zeros(frames, np.int64), np.zeros(frames, np.float32)
    for played in notes:
        first = max(0, round(played.start_s / FRAME_S))
        note[first:] = 0
        note[first : max(0, round(played.end_s / FRAME_S))] = played.midi
        late_s = np.maximum(0, times[first:] - played.start_s - FRAME_S)
        onset[first:] = np.maximum(0, 1 - late_s / ONSET_WIDTH_S)
    return note, onset


def played_notes(part: Part) -> list[Note]:
    """Return the notes that a part's labels show."""
    struck = np.cumsum((part.onset == 1) & (np.diff(part.onset, prepend=0) > 0))
    spans = note_spans((part.note + 128 * struck) * (part.note > 0))
    return [Note(a * FRAME_S, b * FRAME_S, int(part.note[a])) for a, b in spans]
