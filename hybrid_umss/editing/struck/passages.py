"""Passages in which every note has one edit. The stem is changed there as a whole.

That is exact and quick, and it takes along the notes that the fit missed, and the pedal's resonance.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hybrid_umss.controls import MUTE_DB, Note
from hybrid_umss.stem_edits import StruckNote

ROLL_S = 0.06  # Notes that start within this of a chord's first belong to it.
FEWEST_NOTES = 3
SHORTEST_TRANSPOSED_S = 4.0  # A shorter passage is transposed note by note, which keeps the attacks sharper.
EARLY_S, FADE_S = 0.015, 0.03  # A passage has faded in this long before its first note starts.
RING_S = 5.0  # A passage ends at most this long after its notes, by when the pedal's resonance has died away.


class Change(NamedTuple):
    """An edit that a whole sound can take."""

    gain: float = 1.0
    semitones: float = 0.0
    move_s: float = 0.0

    @property
    def gain_db(self) -> float:
        return 20 * math.log10(self.gain) if self.gain else MUTE_DB

    def applied_to(self, note: StruckNote) -> StruckNote:
        """Return an unedited note with this edit."""
        start_s, end_s = note.start_s + self.move_s, note.end_s + self.move_s
        return StruckNote(note.number, start_s, end_s, note.pitch + self.semitones, self.gain_db)


UNCHANGED, SILENCED = Change(), Change(0.0)


class Passage(NamedTuple):
    """The stem from just before one chord to just before another. The whole part has infinite ends."""

    start_s: float
    end_s: float
    change: Change

    def weights(self, first: int, stop: int, rate: int) -> np.ndarray:
        """Return (sample, 1), which is 1 inside. Those of adjacent passages add up to 1."""
        times_s = np.arange(first, stop) / rate
        begun, ended = (((times_s - edge_s) / FADE_S + 1).clip(0, 1) for edge_s in (self.start_s, self.end_s))
        return (begun - ended).astype(np.float32)[:, None]


def gain_of(note: StruckNote) -> float:
    return 0.0 if note.gain_db <= MUTE_DB else 10 ** (note.gain_db / 20)


def change_of(played: Note, note: StruckNote | None) -> Change | None:
    """Return the edit of a note, or None if it has another length."""
    if note is None or not gain_of(note):
        return SILENCED
    if not math.isclose(note.end_s - note.start_s, played.end_s - played.start_s, abs_tol=1e-3):
        return None
    return Change(gain_of(note), round(note.pitch - played.midi, 4), round(note.start_s - played.start_s, 6))


def changes_of(played: Sequence[Note], notes: Sequence[StruckNote]) -> dict[int, Change | None]:
    """Return the edit of each played note by its number, given all the `notes` that should sound."""
    edited = {note.number: note for note in notes}
    return {note.number: change_of(note, edited.get(note.number)) for note in played}


def change_at(passages: Sequence[Passage], time_s: float) -> Change:
    """Return the edit that the stem takes as a whole at a time."""
    return next((p.change for p in passages if p.start_s <= time_s < p.end_s), UNCHANGED)


def find_passages(played: Sequence[Note], changes: Mapping[int, Change | None]) -> list[Passage]:
    """Return the passages in order, given the edit of each played note by its number.

    A passage goes on through chords that were edited further, such as one mended note in a softer part.
    """
    chords: list[list[Note]] = []
    for note in sorted(played, key=lambda note: note.start_s):
        if not chords or note.start_s - chords[-1][0].start_s > ROLL_S:
            chords.append([])
        chords[-1].append(note)

    def shared(chord: list[Note]) -> Change | None:
        found = {changes[note.number] for note in chord}
        return UNCHANGED if UNCHANGED in found else found.pop() if len(found) == 1 else None

    runs = [(change, [note for chord in run for note in chord]) for change, run in groupby(chords, shared)]
    edges_s = [*(notes[0].start_s - EARLY_S for _, notes in runs), math.inf]
    if whole_part := all(change != UNCHANGED for change, _ in runs):
        edges_s[0] = -math.inf
    passages, unbroken = list[Passage](), False
    for (change, notes), start_s, end_s in zip(runs, edges_s, edges_s[1:], strict=False):
        last_s = max(note.end_s for note in notes)
        brief = last_s - notes[0].start_s < SHORTEST_TRANSPOSED_S
        end_s = end_s if whole_part else min(end_s, last_s + RING_S)
        if change == UNCHANGED:
            unbroken = False
        elif unbroken and change == passages[-1].change:
            passages[-1] = passages[-1]._replace(end_s=end_s)
        elif change and len(notes) >= min(FEWEST_NOTES, len(played)) and not (change.semitones and brief):
            passages.append(Passage(start_s, end_s, change))
            unbroken = True
    return passages
