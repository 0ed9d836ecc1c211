"""The search for which of two singers has each note. docs/reference/how-it-works.md has the method.

Each note has a voice embedding, and a singer's voice is the mean of that singer's. Costs are in rough nats.
"""

import itertools

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.transcription.melodies import one_at_a_time

RINGS = 5  # frames by which two notes may overlap and still be one singer's
VOWEL_FRAMES = 24  # A longer note mostly repeats itself, so its weight grows only as the square root.
EVIDENCE = 0.6  # the weight of squared distances, since neighbouring notes are not independent
ASKED, UNASKED = 20.0, 3.0  # the prior weight of a query's voice embedding, or else of both singers' mean
# A change of singer costs `TURN`, plus `LEGATO`, which fades over `BREATH` frames of pause.
TURN, LEGATO, BREATH = 1.0, 4.0, 6.0
LEAP, MEMORY = 0.15, 60.0  # the cost of a semitone, and the frames of rest over which it is forgotten
STARTS, PHRASE_FRAMES, ROUNDS = 4, 120, 3


class Duet:
    """Two lines in passages: runs of overlapping notes, between which the singers may change lines.

    Args:
        lines: The second may be empty.
        points: (line, frame, dimension).
        weights: (line, frame).
    """

    def __init__(self, lines: list[Melody], points: np.ndarray, weights: np.ndarray) -> None:
        placed = sorted((note, index) for index, line in enumerate(lines) for note in line)
        self.notes, self.line = [note for note, _ in placed], np.array([index for _, index in placed])
        totals = np.array([weights[index, note.span].sum() for note, index in placed]) + 1e-9
        sums = np.array([weights[index, note.span] @ points[index, note.span] for note, index in placed])
        frames = np.array([note.frames for note in self.notes])
        self.points = sums / totals[:, None]
        self.weights = totals * np.minimum(1, VOWEL_FRAMES / frames) ** 0.5
        self.firsts = np.array([note.first for note in self.notes])
        ends = np.maximum.accumulate(self.firsts + frames)
        self.passage = np.r_[0, np.cumsum(self.firsts[1:] >= ends[:-1] - np.minimum(RINGS, frames[1:] // 2))]
        passages = np.split(np.arange(len(placed)), 1 + np.flatnonzero(np.diff(self.passage)))
        joins = [[self._join(*pair, swap) for swap in (0, 1)] for pair in itertools.pairwise(passages)]
        self.joins = np.array([[0, 0], *joins])  # (passage, whether the singers change lines before it)

    def part(self, asked: list[np.ndarray | None]) -> np.ndarray:
        """Return each note's singer, 0 or 1. `asked` has the queries' voices, with NaN where unknown."""
        usual = np.average(self.points, 0, self.weights)
        given = np.array([usual * np.nan if known is None else known for known in asked])
        priors, trust = np.where(np.isnan(given), usual, given), np.where(np.isnan(given), UNASKED, ASKED)

        def voices_of(singer: np.ndarray) -> np.ndarray:
            weights = (singer == np.arange(2)[:, None]) * self.weights
            return (weights @ self.points + trust * priors) / (weights.sum(1, keepdims=True) + trust)

        centres = np.quantile(self.firsts, (np.arange(STARTS) + 0.5) / STARTS)
        guesses = [self.line, *(np.abs(self.firsts - centre) < PHRASE_FRAMES / 2 for centre in centres)]
        found = []
        for voices in [priors, *(voices_of(guess ^ swap) for guess in guesses for swap in (0, 1))]:
            for _ in range(ROUNDS):
                singer, cost = self._choose(voices)
                found.append((cost + EVIDENCE * np.sum(trust * np.square(voices - priors)), singer))
                voices = voices_of(singer)
        return min(found, key=lambda outcome: outcome[0])[1]

    def lines(self, singer: np.ndarray) -> list[Melody]:
        """Return each singer's notes."""
        return [one_at_a_time(list(itertools.compress(self.notes, singer == which))) for which in (0, 1)]

    def gain(self, singer: np.ndarray) -> float:
        """Return how much better two singers explain the notes than one does, per unit of their weight."""
        totals = np.bincount(singer, self.weights, 2)
        shrunk = totals**2 / (totals + UNASKED)  # A voice that is measured on few notes is less sure.
        weights = (singer == np.arange(2)[:, None]) * self.weights + 1e-9
        voices = weights @ self.points / weights.sum(1, keepdims=True)
        spread = shrunk @ np.square(voices - np.average(self.points, 0, self.weights)).sum(1)
        swaps = (singer ^ self.line)[np.searchsorted(self.passage, np.arange(len(self.joins)))]
        changes = self.joins[1:][np.diff(swaps) != 0]
        return float((EVIDENCE * spread - np.diff(changes).sum()) / totals.sum())

    def _join(self, before: np.ndarray, after: np.ndarray, swap: int) -> float:
        """Return the cost of going on from the notes of one passage to those of the next."""
        last = {self.line[index]: self.notes[index] for index in before}
        first = {self.line[index] ^ swap: self.notes[index] for index in after[::-1]}
        if both := last.keys() & first.keys():
            return sum(_leap(last[singer], first[singer]) for singer in both)
        pause = max(0, self.firsts[after[0]] - max(note.stop for note in last.values()))
        return float(TURN + LEGATO * np.exp(-pause / BREATH))

    def _choose(self, voices: np.ndarray) -> tuple[np.ndarray, float]:
        """Return each note's singer and the cost of that choice, by a Viterbi search over the passages."""
        misfits = EVIDENCE * self.weights[:, None] * np.square(self.points[:, None] - voices).sum(-1)
        notes = np.arange(len(misfits))
        costs = np.stack([np.bincount(self.passage, misfits[notes, self.line ^ swap]) for swap in (0, 1)], 1)
        totals, trail = np.zeros(2), []
        for cost, join in zip(costs, self.joins, strict=True):
            ways = totals + np.array([join, join[::-1]])
            trail.append(ways.argmin(1))
            totals = ways.min(1) + cost
        swaps = [totals.argmin()]
        for back in trail[:0:-1]:
            swaps.append(back[swaps[-1]])
        return self.line ^ np.array(swaps[::-1])[self.passage], float(totals.min())


def _leap(one: FrameNote, other: FrameNote) -> float:
    rest = max(0, other.first - one.stop)
    return float(LEAP * min(abs(one.pitch - other.pitch), 12) * np.exp(-rest / MEMORY))
