"""The edits of a stem that has no controls: a piano's changed notes, or the gains on drums or on the rest."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hybrid_umss.controls import MUTE_DB, Note


@dataclass(frozen=True)
class StruckNote:
    """A note of a piano or a guitar, as it should sound. It may reach beyond either end of the recording.

    Attributes:
        number: That of the played note which it changes. Any other number makes it an added note.
        pitch: A MIDI key, with any fraction.
        gain_db: Against how it was played, or for an added note against its neighbours. `MUTE_DB` is silent.
    """

    number: int
    start_s: float
    end_s: float
    pitch: float
    gain_db: float = 0.0

    @classmethod
    def as_played(cls, note: Note) -> "StruckNote":
        return cls(note.number, note.start_s, note.end_s, note.midi)

    @property
    def key(self) -> int:
        return math.floor(self.pitch + 0.5)  # `round` would put two quarter tones on one key.

    def in_place(self, played: Note) -> bool:
        """Return whether this has the times of the played note."""
        return (self.start_s, self.end_s) == (played.start_s, played.end_s)


class Gain(NamedTuple):
    """A gain on a whole stem between two times. `MUTE_DB` is silent."""

    start_s: float
    end_s: float
    gain_db: float


class Field(NamedTuple):
    """The decimals that a field is kept with, the difference that counts as none, and its range."""

    decimals: int
    tolerance: float
    lowest: float
    highest: float


# The tolerances are far wider than the rounding, so that edits which undo each other do so exactly.
FIELDS = {
    "start_s": Field(6, 6e-4, -1e7, 1e7),
    "end_s": Field(6, 6e-4, -1e7, 1e7),
    "pitch": Field(4, 1e-3, 0, 127),
    "gain_db": Field(4, 5e-3, MUTE_DB, 100),
}


@dataclass(frozen=True)
class StemEdits:
    """All that was edited in one stem. Equal edits have equal values, and no edits are false.

    Attributes:
        notes: The notes that are added or differ from the played ones, by number. Those of one key may
            overlap here, so that a note which another covers returns when that one moves on.
        deleted: The numbers of the played notes that are deleted.
        gains: In order, with no overlap.
    """

    notes: tuple[StruckNote, ...] = ()
    deleted: frozenset[int] = frozenset()
    gains: tuple[Gain, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.notes or self.deleted or self.gains)

    def part(self, played: Iterable[Note]) -> dict[int, StruckNote]:
        """Return every note that is not deleted, by number."""
        kept = {note.number: StruckNote.as_played(note) for note in played if note.number not in self.deleted}
        return kept | {note.number: note for note in self.notes}

    def with_notes(
        self, played: Iterable[Note], changed: Iterable[StruckNote] = (), deleted: Collection[int] = ()
    ) -> "StemEdits":
        """Return a copy with these notes changed, added or deleted, as it will be read back from its file."""
        by_number, notes = {note.number: note for note in played}, {n.number: n for n in changed}
        gone = (self.deleted - notes.keys()).union(deleted)
        kept = []
        for number, note in sorted(({n.number: n for n in self.notes} | notes).items()):
            was = StruckNote.as_played(by_number[number]) if number in by_number else None
            neutral = was or StruckNote(number, round(note.start_s, 3), round(note.end_s, 3), note.key)
            values = {name: _kept(name, vars(note)[name], vars(neutral)[name]) for name in FIELDS}
            note = StruckNote(number, **values)
            if note != was and number not in gone:
                kept.append(note)
        return replace(self, notes=tuple(kept), deleted=gone.intersection(by_number))

    def with_gain(self, gain: Gain, reset: bool = False) -> "StemEdits":
        """Return a copy with one more gain, which adds to those there unless `reset`. Mutes stay mutes."""
        start_s, end_s = (round(time_s, FIELDS["start_s"].decimals) for time_s in gain[:2])
        times, gains = sorted({start_s, end_s, *(t for old in self.gains for t in old[:2])}), list[Gain]()
        levels_db = self.gain_db_at(times).tolist()
        for (first_s, stop_s), level_db in zip(pairwise(times), levels_db, strict=False):
            if start_s <= first_s < end_s:
                level_db = _kept("gain_db", louder(0 if reset else level_db, gain.gain_db), 0)
            if gains and gains[-1][1:] == (first_s, level_db):
                gains[-1] = gains[-1]._replace(end_s=stop_s)
            elif level_db:
                gains.append(Gain(first_s, stop_s, level_db))
        return replace(self, gains=tuple(gains))

    def gain_db_at(self, times_s: Collection[float]) -> np.ndarray:
        """Return the stem's gain at each of these times."""
        edges = [time_s for gain in self.gains for time_s in gain[:2]]
        levels_db = np.array([0.0, *(level_db for gain in self.gains for level_db in (gain.gain_db, 0.0))])
        return levels_db[np.searchsorted(edges, list(times_s), "right")]


def louder(level_db: float, gain_db: float) -> float:
    """Add two gains. If either is a mute, so is their sum."""
    return MUTE_DB if min(level_db, gain_db) <= MUTE_DB else max(MUTE_DB, level_db + gain_db)


def _kept(name: str, value: float, neutral: float) -> float:
    field = FIELDS[name]
    return neutral if abs(value - neutral) <= field.tolerance else round(float(value), field.decimals)
