"""The single notes of one piano or guitar, each from a fit of the passage around it."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hybrid_umss.audio import Recording, Samples
from hybrid_umss.controls import Note
from hybrid_umss.fitting.struck import FittedPassage, Tones

BLOCK_S = 2.0  # The notes that are struck in each block of a fixed grid share a fit, so passages are exact.
BEFORE_S, LEAD_S, TAIL_S = 0.5, 0.03, 1.5  # A fit starts before its block, and a share before its note.
FADE_S = 0.02  # at both ends of a share. It cuts off what the mask spreads ahead of the attack.
FITS_KEPT, STRIKES_KEPT = 8, 32
# In the choice of an example, each semitone of distance costs 1.
FAR_S = 30.0  # So does this distance in time, or any greater one.
LONG_S = 0.6  # A shorter note costs up to 2, and so does an unsure one.
OCTAVES, OCTAVE_COST = (12, 19, 24, 28), 0.5  # Notes at these intervals share the lowest partials.
CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Strike:
    """One played note, and its `sound` in the recording as (sample, channel) from the sample `first`."""

    note: Note
    first: int
    sound: np.ndarray
    passage: FittedPassage

    @cached_property
    def tones(self) -> Tones:
        return self.passage.tones(self.note.number)


class Strikes:
    """Takes an instrument's notes out of the recording. A passage is fitted when it is first needed."""

    def __init__(self, recording: Recording, stem: Samples, notes: Sequence[Note], tuning_hz: float) -> None:
        self.notes, self._recording, self._stem, self._tuning_hz = notes, recording, stem, tuning_hz
        self._table = np.array([(n.start_s, n.end_s, n.midi, n.confidence) for n in notes]).reshape(-1, 4).T
        self._fit, self._fitting = lru_cache(FITS_KEPT)(self._fitted), threading.Lock()
        self.strike = lru_cache(STRIKES_KEPT)(self._strike)

    def passage(self, note: Note) -> FittedPassage:
        with self._fitting:  # The studio's threads wait for one fit, and do not repeat it.
            return self._fit(int(note.start_s // BLOCK_S))

    def share(
        self, note: Note, sound: Samples | None = None, sustained: bool = False
    ) -> tuple[int, np.ndarray]:
        """Return the first sample of what a note makes of the recording or of `sound`, and those samples."""
        passage, rate = self.passage(note), self._recording.rate
        low, high = (round(time_s * rate) for time_s in reach_s(note.start_s, note.end_s))
        first, zero = max(low, 0), passage.span.start
        audio = passage.share(note.number, sound, sustained)[first - zero : high - zero]
        index = np.arange(first, first + len(audio))
        fades = (np.minimum(index - low, high - index) / (FADE_S * rate)).clip(max=1)
        return first, audio * fades.astype(np.float32)[:, None]

    def example(self, pitch: float, at_s: float, same_key: bool = False) -> Note | None:
        """Choose the played note that best shows a pitch's sound: one that is near, long, sure and clear."""
        start_s, end_s, keys, confidence = self._table
        cost = np.abs(keys - pitch) + np.minimum(np.abs(start_s - at_s) / FAR_S, 1)
        cost += 2 * np.maximum(0, 1 - (end_s - start_s) / LONG_S) + 2 * (1 - confidence)
        chosen = np.flatnonzero(keys == round(pitch)) if same_key else np.arange(len(keys))

        def with_octaves(index: int) -> float:
            during = (start_s < min(end_s[index], start_s[index] + LONG_S)) & (end_s > start_s[index])
            return cost[index] + OCTAVE_COST * np.isin(np.abs(keys[during] - keys[index]), OCTAVES).sum()

        best = chosen[cost[chosen].argsort(kind="stable")[:CANDIDATES]]
        return self.notes[int(min(best, key=with_octaves))] if len(best) else None

    def usual_level_db(self, at_s: float) -> float:
        """Return the median level of the notes that are struck around the one nearest to a time."""
        starts_s = self._table[0]
        nearest_s = starts_s[np.abs(starts_s - at_s).argmin()]
        near = (self.notes[i] for i in np.flatnonzero(np.abs(starts_s - nearest_s) < BLOCK_S / 2).tolist())
        return float(np.median([self.passage(note).tones(note.number).total_db for note in near]))

    def _strike(self, note: Note) -> Strike:
        return Strike(note, *self.share(note), self.passage(note))

    def _fitted(self, block: int) -> FittedPassage:
        start_s, end_s, *_ = self._table
        stop_s, rate = end_s[start_s // BLOCK_S == block].max() + TAIL_S, self._recording.rate
        first = min(max(0, round((block * BLOCK_S - BEFORE_S) * rate)), len(self._stem) - 1)
        span = slice(first, min(round(stop_s * rate), len(self._stem)))
        return FittedPassage(self._recording, self._stem, self.notes, self._tuning_hz, span)


def reach_s(start_s: float, end_s: float) -> tuple[float, float]:
    """Return the times outside which the sound of a note is exactly zero."""
    return start_s - LEAD_S, end_s + TAIL_S
