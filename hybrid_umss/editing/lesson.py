"""The playing, with its edits, against the score and against a reference pitch."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median
from typing import Self

from hybrid_umss.bars import Bar
from hybrid_umss.controls import HIGHEST_TUNING_HZ, LOWEST_TUNING_HZ, Note
from hybrid_umss.editing.notes import intonation
from hybrid_umss.editing.state import State
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.transcription.following import pairing
from hybrid_umss.written import Difference, FollowedPart, FollowedScore, WrittenNote

OWN = "recording"
# A reference further than this from the recording's A, as 415 Hz is from 440, names the keys differently.
ANOTHER_KEY_CENTS = 75
STEADY_S = 0.1  # a shorter note has no pitch to judge
MOST_ROWS = 1e12


def reference_cents(reference_hz: float, tuning_hz: float) -> float:
    """How far a reference lies above the recording's own A."""
    cents = 1200 * math.log2(reference_hz / tuning_hz)
    return cents if abs(cents) <= ANOTHER_KEY_CENTS else cents - round(cents, -2)


@dataclass(frozen=True)
class Deviation:
    """How far one played note is out.

    Attributes:
        note: Its number.
        cents: Above its key, under the reference. None if the source has no controls.
        late_s: After it was due. None if it is not in a score.
    """

    source: str
    note: int
    time_s: float
    midi: int
    cents: float | None = None
    late_s: float | None = None
    bar: str | None = None
    beat: float | None = None


class Lesson(State):
    """What a teacher asks of a result. Every answer is for the notes as they now stand."""

    @property
    def followed_score(self) -> FollowedScore | None:
        """None unless the result was made with a score, and that was played."""
        return self._stored.analysis.score

    @property
    def bars(self) -> tuple[Bar, ...]:
        """The score's bars in the recording's seconds, in the order played. Empty without a score."""
        return self.followed_score.bars if self.followed_score else ()

    @property
    def differences(self) -> tuple[Difference, ...]:
        """Where the notes depart from the score, in order of time. Empty without a score."""
        parts = self.followed_score.parts if self.followed_score else ()
        rows = (row for part in parts for row in self._differences(part.source))
        return tuple(sorted(rows, key=lambda row: row.time_s))

    def written(self, source: str) -> tuple[WrittenNote, ...]:
        """A source's part in the order played, each note with the number of the one that stands for it."""
        part = self._part(source)
        return pairing.paired(part, self._sounding(source)) if part else ()

    @property
    def reference(self) -> float | str:
        """What intonation is measured against: the pitch of A in Hz, a source's name, or "recording"."""
        return OWN if self._stored.reference is None else self._stored.reference

    @property
    def reference_hz(self) -> float:
        """The A of `reference`. A player's is that at which their median note, as played, is in tune."""
        reference = self._stored.reference
        if not isinstance(reference, str):
            return reference or self.tuning_hz
        fitted = self._source(reference).fitted
        cents = intonation(fitted, self.tuning_hz).values() if fitted else ()
        return round(self.tuning_hz * 2 ** (median(cents or [0]) / 1200), 2)

    def set_reference(self, reference: float | str) -> Self:
        """Measure intonation, and `tune`, against another `reference`. It is no edit, and has no undo."""
        chosen: float | str | None = None
        if isinstance(reference, str) and reference.casefold() in (s.name.casefold() for s in self.sources):
            chosen = self._source(reference).name
            if not self.synthesizer(chosen).fitted.note.any():
                raise InputError(f"{chosen} plays no note, so it is no reference; choose another source")
        elif isinstance(reference, numbers.Real) and LOWEST_TUNING_HZ <= reference <= HIGHEST_TUNING_HZ:
            chosen = float(reference)
        elif reference != OWN:
            raise InputError(
                f"the reference is {reference!r}; give the pitch of A from {LOWEST_TUNING_HZ:g} to "
                f"{HIGHEST_TUNING_HZ:g} Hz, or one of {', '.join([*self.controls, OWN])}"
            )
        self._stored = replace(self._stored, reference=chosen)
        return self

    def describe_reference(self) -> str:
        """The reference in words. Where it is not a given A, they say how far it is from 440 Hz."""
        reference, pitch = self._stored.reference, f"A = {self.reference_hz:.1f} Hz"
        if isinstance(reference, float) or (reference is None and self.origin.settings.get("tuning_hz")):
            return f"{pitch}, as given"
        cents = round(1200 * math.log2(self.reference_hz / 440))
        apart = f", {abs(cents)} cent{'s' * (abs(cents) > 1)} {'above' if cents > 0 else 'below'} 440 Hz"
        return f"{pitch}, {reference or 'the recording'}'s own{apart * bool(cents)}"

    def intonation(self, source: str) -> dict[int, float]:
        """By note number: how many cents each note now lies above its key, under `reference_hz`."""
        self.synthesizer(source)
        above = self._reference_cents()
        return {number: cents - above for number, cents in self._own_cents(source).items()}

    def deviations(self, source: str) -> list[Deviation]:
        """One for each sounding note. A note that is nearer to another key counts from the written one."""
        source = self._source(source).name
        cents = self.intonation(source) if source in self.controls else {}
        written = {note.note: note for note in reversed(self.written(source))}
        rows = []
        for note in self._sounding(source):
            row = Deviation(source, note.number, note.start_s, note.midi, cents.get(note.number))
            if own := written.get(note.number):
                bar = None if own.bar is None else self.bars[own.bar].number
                row = replace(row, late_s=round(note.start_s - own.due_s, 3), bar=bar, beat=own.beat)
                apart = 100 * (note.midi - own.midi)
                if (
                    row.cents is not None
                    and abs(apart + row.cents + self._reference_cents()) < pairing.OUT_OF_TUNE
                ):
                    row = replace(row, midi=own.midi, cents=apart + row.cents)
            rows.append(row)
        return rows

    def most_out_of_tune(self, count: int = 5, source: str | None = None) -> list[Deviation]:
        """The worst notes of one source or of all, worst first. Short and doubtful notes are left out."""
        check_number("the count", count, 0, MOST_ROWS, whole=True)
        rows = (row for row in self._judged(source, STEADY_S) if row.cents is not None)
        return sorted(rows, key=lambda row: -abs(row.cents or 0))[: int(count)]

    def most_out_of_time(self, count: int = 5, source: str | None = None) -> list[Deviation]:
        """The notes that are furthest from where the pace around them puts them. Empty without a score."""
        check_number("the count", count, 0, MOST_ROWS, whole=True)
        rows = (row for row in self._judged(source, 0) if row.late_s is not None)
        return sorted(rows, key=lambda row: -abs(row.late_s or 0))[: int(count)]

    def _judged(self, source: str | None, shortest_s: float) -> Iterator[Deviation]:
        for name in [s.name for s in self.sources] if source is None else [source]:
            for note, row in zip(self._sounding(name), self.deviations(name), strict=True):
                if note.confidence >= pairing.SURE and note.end_s - note.start_s >= shortest_s:
                    yield row

    def _reference_cents(self) -> float:
        return reference_cents(self.reference_hz, self.tuning_hz)

    def _own_cents(self, source: str) -> dict[int, float]:
        controls = self.controls.get(self._source(source).name)
        return intonation(controls, self.tuning_hz) if controls else {}

    def _sounding(self, source: str) -> list[Note]:
        return [note for note in self.notes(source) if note.velocity]

    def _part(self, source: str) -> FollowedPart | None:
        name, parts = self._source(source).name, self.followed_score.parts if self.followed_score else ()
        return next((part for part in parts if part.source == name), None)

    def _differences(self, source: str) -> list[Difference]:
        if not (self.followed_score and (part := self._part(source))):
            return []
        return pairing.differences(self.followed_score, part, self._sounding(source), self._own_cents(source))
