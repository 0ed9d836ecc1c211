"""Where each written note of a line starts: a Viterbi search near the route's times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.checking.expected import Expected
from hybrid_umss.transcription.melodies import SHORTEST

REACH = 30  # frames by which a note may move from the route's time
STEPS = np.array([-12, -2, -1, 1, 2, 12])  # semitones to the wrong notes that also mark a note's place
FAINTEST, CLEAREST = -6.0, 2.0  # Logits are clipped to these.
LONGER = 1.25  # A note before a rest is heard for up to this many times its written length.


@dataclass(frozen=True)
class PlacingWeights:
    """The terms of the search, in units of one frame in which the written note is clearly heard."""

    onset: float = 8.0  # for a clear onset at a note's start
    rise: float = 3.0  # for a start at which its salience rises from nothing
    other_key: float = 0.7  # the weight of a wrong note's evidence
    wrong_cost: float = 2.0
    rhythm: float = 2.0  # the weight of the time to the next note, against the written one
    slack: float = 0.15  # the share of that time by which it usually differs
    distance: float = 0.1  # for each frame from the route's time


def place(
    activations: Activations, line: Sequence[Expected], taken: np.ndarray, weights: PlacingWeights
) -> list[FrameNote]:
    """Return the frames that each note has, at its written pitch. A note that is passed over has none.

    Args:
        taken: (frame, note), true where another part has that note, which then marks no wrong note's place.
    """
    if not line:
        return []
    starts = (np.array([[note.rough.first] for note in line]) + np.arange(-REACH, REACH + 1)).clip(
        0, activations.frames - 1
    )
    away = weights.distance * np.abs(np.arange(-REACH, REACH + 1))
    totals, trail = -away, []
    for note, ours, theirs in zip(line, starts, [*starts[1:], np.array([activations.frames])], strict=True):
        gaps = theirs - ours[:, None]  # (start, next start)
        scores = totals[:, None] + _heard(activations, note, ours, gaps, taken, weights)
        if note.until_next is not None and not (note.written.free or note.written.fermata):
            error = (gaps - note.until_next) / (2 + weights.slack * note.until_next)
            scores -= weights.rhythm * np.log1p(error**2)
        scores -= 1e3 * np.maximum(-gaps, 0)
        trail.append(scores.argmax(axis=0).astype(np.int8))
        totals = scores.max(axis=0) - away[: len(theirs)]
    placed, choice, after = [], 0, activations.frames
    for note, ours, parents in zip(line[::-1], starts[::-1], trail[::-1], strict=True):
        choice = parents[choice]
        first = min(int(ours[choice]), after)
        placed.append(FrameNote(first, min(after, first + _longest(note, 1)), note.pitch))
        after = first
    return placed[::-1]


def _longest(note: Expected, stretch: float) -> int:
    """Return the most frames that a note can have. One that leads into the next may be drawn out."""
    leads_on = note.until_next is not None and note.until_next - note.length < max(SHORTEST, note.length / 8)
    length = max(note.length, note.rough.frames) * LONGER if leads_on else note.length * stretch
    return max(SHORTEST, round(length) + SHORTEST * leads_on)


def _heard(
    activations: Activations,
    note: Expected,
    starts: np.ndarray,
    gaps: np.ndarray,
    taken: np.ndarray,
    weights: PlacingWeights,
) -> np.ndarray:
    """Return (start, next start): the evidence for a note in those frames, at the key that has the most."""
    longest, right = _longest(note, LONGER), note.right_pitches
    keys = np.r_[right, (note.pitch + STEPS).clip(0, NOTES - 1)]
    frames = np.arange(starts[0] - SHORTEST, starts[-1] + longest + 1).clip(0, activations.frames - 1)
    cells = np.ix_(frames, keys)
    both = np.stack([activations.salience[cells], activations.onset[cells]])
    both = (both.clip(FAINTEST, CLEAREST) - FAINTEST) / (CLEAREST - FAINTEST)
    wrong = both[..., len(right) :] * weights.other_key * (1 - taken[cells][:, len(right) :] / 2)
    salience, onset = np.concatenate([both[..., : len(right)].max(axis=2, keepdims=True), wrong], axis=2)
    at, summed = starts - starts[0] + SHORTEST, np.cumsum(np.pad(salience, ((1, 0), (0, 0))), axis=0)
    rise = (summed[at + SHORTEST] - 2 * summed[at] + summed[at - SHORTEST]) / SHORTEST
    entry = weights.onset * onset[at] + weights.rise * rise - summed[at]
    entry[:, 1:] -= weights.wrong_cost
    evidence = (entry[:, None] + summed[at[:, None] + gaps.clip(0, longest)]).max(axis=2)
    return np.where(gaps >= SHORTEST, evidence, 0)
