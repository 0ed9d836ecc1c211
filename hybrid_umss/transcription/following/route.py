"""The players' route through a score, and the key in which each of them plays it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_umss.frames import FRAME_S
from hybrid_umss.transcription.activations import Activations, ChordActivations
from hybrid_umss.transcription.alignment import Passage
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.events import Written, events_of, written_of
from hybrid_umss.transcription.following.evidence import Evidence, Heard, hear, weigh
from hybrid_umss.transcription.following.locating import locate
from hybrid_umss.transcription.following.stretches import (
    OTHER_KEYS,
    Stretch,
    coverage,
    joined,
    least_surplus,
    surplus,
    without_chance,
)
from hybrid_umss.transcription.following.transposing import Shifts, best_shifts, probe, seeds
from hybrid_umss.transcription.following.warping import passages_of

SURE, MOST = 40.0, 0.8  # No other key is tried once a route has this surplus, and this share of the music.
HOPELESS = -6.0  # Stretches with less surplus are not worth following again in other octaves.
OCTAVE_SLIP = 8.0  # nats that a soloist's route must gain by passages in a wrong octave, to take them in


@dataclass(frozen=True, eq=False)
class Route:
    """How a score is played. If it has no passages, the score is not played.

    Attributes:
        shifts: For each melody part, the semitones that it sounds above the score; None if it is not played.
        offset: Semitones from a key under the recording's tuning to the same sound on the network's grid.
        aligned: Whether the score's own times hold.
        chord_shift: The same as `shifts`, for all chordal parts.
        surplus: How far the best passages rise above chance, in nats. A right score has `least_surplus`.
    """

    passages: list[Passage] = field(default_factory=list)
    shifts: list[int | None] = field(default_factory=list)
    offset: int = 0
    aligned: bool = False
    chord_shift: int | None = None
    surplus: float = np.inf

    def has_chords(self, ensemble: Ensemble) -> bool:
        """Return whether the score's chordal parts are played, and start any note in the passages."""
        starts = {round(note.start_s / FRAME_S) for note in ensemble.chords}
        return self.chord_shift is not None and any(p.has(at) for p in self.passages for at in starts)


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The stretches that some transpositions give, their `surplus`, and their share of the music."""

    shifts: Shifts
    stretches: list[Stretch]
    surplus: float = -np.inf
    coverage: float = 0.0

    @property
    def gain(self) -> float:
        return sum(stretch.gain for stretch in self.stretches)

    @property
    def places(self) -> list[tuple[int, int]]:
        return [(stretch.first, stretch.stop) for stretch in self.stretches]


def find_route(
    activations: Activations, ensemble: Ensemble, offset: int = 0, chords: ChordActivations | None = None
) -> Route:
    """Find the passages that are played, and their keys. An aligned score's own times are tried first."""
    heard = hear(activations, chords if ensemble.chordal else None)
    evidence, written = weigh(heard), written_of(ensemble, offset)
    unmoved: Shifts = [0] * (len(ensemble.score) + 1)
    if ensemble.aligned:
        ends = np.array([0, activations.frames])
        shifts, gain = best_shifts(evidence, written, [Passage(ends, ends)], unmoved)
        if gain > 0:  # The user vouches for the times, so a part that is hard to hear is kept.
            *melodies, chordal = (shift or 0 for shift in shifts)
            return Route([Passage(ends, ends)], list(melodies), offset, True, chordal)
    best = _Attempt(unmoved, [])
    for attempt in _attempts(heard, evidence, written, unmoved):
        best = max(best, attempt, key=lambda attempt: attempt.surplus)
        if best.surplus > SURE and best.coverage > MOST:
            break
    if best.surplus < least_surplus(evidence.loud.max(axis=1)):
        if not ensemble.directed:
            return Route(surplus=best.surplus)
        shifts = best.shifts if best.surplus > 0 else unmoved
        best = replace(_attempt(evidence, written, shifts, forced=True), surplus=best.surplus)
    elif np.unique(written.shifted(best.shifts).notes[:, 4]).size == 1 and ensemble.score:
        # No other part holds the route where a soloist overlooks an octave sign.
        other = _attempt(lenient := evidence.in_any_octave(), written, best.shifts)
        if other.places != best.places and other.gain > best.gain + OCTAVE_SLIP:
            best, evidence = replace(other, surplus=best.surplus), lenient
    passages = passages_of(evidence, written.shifted(best.shifts), best.stretches)
    if not passages:  # Nothing is heard, and the score that the user has directed is laid over it.
        last = max(note.end_s for part in (*ensemble.score, *ensemble.chordal) for note in part.notes)
        passages = [Passage(np.array([0, round(last / FRAME_S) + 1]), np.array([0, activations.frames]))]
    return Route(passages, best.shifts[:-1], offset, False, best.shifts[-1], best.surplus)


def _attempts(heard: Heard, evidence: Evidence, written: Written, unmoved: Shifts) -> Iterator[_Attempt]:
    """Follow the score as it is written, and then in the likeliest other keys and with parts left out."""
    tried: dict[tuple[int | None, ...], _Attempt] = {}

    def follow(shifts: Shifts) -> _Attempt:
        if tuple(shifts) not in tried:
            tried[tuple(shifts)] = _attempt(evidence, written, shifts)
        return tried[tuple(shifts)]

    def settle(found: _Attempt, found_in: Evidence) -> _Attempt:
        """Follow the score again, with the transpositions that the parts have at the times found."""
        if found.surplus < HOPELESS:
            return found if found_in is evidence else _Attempt(found.shifts, [])
        passages = passages_of(found_in, written.shifted(found.shifts), found.stretches)
        return follow(best_shifts(evidence, written, passages, found.shifts)[0])

    yield settle(follow(unmoved), evidence)
    folded = probe(heard)
    for rank, seed in enumerate(seeds(folded, written, len(unmoved))):
        found = settle(_attempt(folded, written, seed), folded)
        # Pitch classes say little of quick or dense music, so the likeliest key is followed in any case.
        yield settle(found if found.stretches or rank else follow(seed), evidence)


def _attempt(evidence: Evidence, written: Written, shifts: Shifts, forced: bool = False) -> _Attempt:
    if not len((notes := written.shifted(shifts)).notes):
        return _Attempt(shifts, [])
    events = events_of(notes, evidence.keys)
    loud = evidence.loudness(events.kinds)
    stretches = joined(locate(evidence, events, forced), events, loud)
    stretches = stretches if forced else without_chance(stretches, loud)
    everything = evidence.loud.max(axis=1)
    above = surplus(stretches, everything, len(events)) - OTHER_KEYS * any(shifts)
    return _Attempt(shifts, stretches, above, coverage(stretches, everything))
