"""The search for which of two singers has each note. docs/singers.md has the method.

Each note is a point, and each singer a print: the mean of the singer's points. Costs are in rough nats.
"""

import itertools

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.transcription.segments import SHORTEST

RINGS = 5  # frames by which two notes may overlap and still be one singer's
VOWEL_FRAMES = 24  # a longer note mostly repeats itself, so its weight grows only as the root
EVIDENCE = 0.6  # on the network's misfits: neighbouring notes are not independent
ASKED, UNASKED = 20.0, 3.0  # the weight in a print of a query, or else of the mean of both singers
TURN, LEGATO, BREATH = 1.0, 4.0, 6.0  # the cost of a change of singer; more with no pause; a pause's frames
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
        self.points, self.weights = (
            sums / totals[:, None],
            totals * np.minimum(1, VOWEL_FRAMES / frames) ** 0.5,
        )
        self.firsts = np.array([note.first for note in self.notes])
        ends = np.maximum.accumulate(self.firsts + frames)
        self.passage = np.r_[0, np.cumsum(self.firsts[1:] >= ends[:-1] - np.minimum(RINGS, frames[1:] // 2))]
        passages = np.split(np.arange(len(placed)), 1 + np.flatnonzero(np.diff(self.passage)))
        joins = [[self._join(*pair, swap) for swap in (0, 1)] for pair in itertools.pairwise(passages)]
        self.joins = np.array([[0, 0], *joins])  # (passage, whether the singers change lines before it)

    def part(self, asked: list[np.ndarray | None]) -> np.ndarray:
        """(note,): each one's singer, 0 or 1. `asked` has the queries' prints, NaN where they say nothing."""
        usual = np.average(self.points, 0, self.weights)
        given = np.array([usual * np.nan if known is None else known for known in asked])
        priors, trust = np.where(np.isnan(given), usual, given), np.where(np.isnan(given), UNASKED, ASKED)

        def prints_of(singer: np.ndarray) -> np.ndarray:
            weights = (singer == np.arange(2)[:, None]) * self.weights
            return (weights @ self.points + trust * priors) / (weights.sum(1, keepdims=True) + trust)

        centres = np.quantile(self.firsts, (np.arange(STARTS) + 0.5) / STARTS)
        guesses = [self.line, *(np.abs(self.firsts - centre) < PHRASE_FRAMES / 2 for centre in centres)]
        found = []
        for prints in [priors, *(prints_of(guess ^ swap) for guess in guesses for swap in (0, 1))]:
            for _ in range(ROUNDS):
                singer, cost = self._choose(prints)
                found.append((cost + EVIDENCE * np.sum(trust * np.square(prints - priors)), singer))
                prints = prints_of(singer)
        return min(found, key=lambda outcome: outcome[0])[1]

    def lines(self, singer: np.ndarray) -> list[Melody]:
        """Each singer's notes."""
        lines = [list(itertools.compress(self.notes, singer == own)) for own in (0, 1)]
        return [_one_at_a_time(line) for line in lines]

    def _prints(self, singer: np.ndarray) -> np.ndarray:
        """(singer, dimension), from their notes alone."""
        weights = (singer == np.arange(2)[:, None]) * self.weights + 1e-9
        return weights @ self.points / weights.sum(1, keepdims=True)

    def gain(self, singer: np.ndarray) -> float:
        """How much better two singers explain the notes than one does, for each unit of their weight."""
        totals = np.bincount(singer, self.weights, 2)
        shrunk = totals**2 / (totals + UNASKED)  # a print from few notes is less sure
        spread = shrunk @ np.square(self._prints(singer) - np.average(self.points, 0, self.weights)).sum(1)
        swaps = (singer ^ self.line)[np.searchsorted(self.passage, np.arange(len(self.joins)))]
        changes = self.joins[1:][np.diff(swaps) != 0]
        return float((EVIDENCE * spread - np.diff(changes).sum()) / totals.sum())

    def _join(self, before: np.ndarray, after: np.ndarray, swap: int) -> float:
        """The cost of going on from the notes of one passage to those of the next."""
        last = {self.line[index]: self.notes[index] for index in before}
        first = {self.line[index] ^ swap: self.notes[index] for index in after[::-1]}
        if both := last.keys() & first.keys():
            return sum(_leap(last[singer], first[singer]) for singer in both)
        pause = max(0, self.firsts[after[0]] - max(note.stop for note in last.values()))
        return float(TURN + LEGATO * np.exp(-pause / BREATH))

    def _choose(self, prints: np.ndarray) -> tuple[np.ndarray, float]:
        """Each note's singer, and the cost of that choice: a Viterbi search over the passages."""
        misfits = EVIDENCE * self.weights[:, None] * np.square(self.points[:, None] - prints).sum(-1)
        notes = np.arange(len(misfits))
        costs = np.stack([np.bincount(self.passage, misfits[notes, self.line ^ swap]) for swap in (0, 1)], 1)
        totals, trail = np.zeros(2), []
        for own, join in zip(costs, self.joins, strict=True):
            ways = totals + np.array([join, join[::-1]])
            trail.append(ways.argmin(1))
            totals = ways.min(1) + own
        swaps = [totals.argmin()]
        for back in trail[:0:-1]:
            swaps.append(back[swaps[-1]])
        return self.line ^ np.array(swaps[::-1])[self.passage], float(totals.min())


def _one_at_a_time(line: Melody) -> Melody:
    """Each note ends where the next begins, and is dropped if that leaves too little of it."""
    cut = (note._replace(stop=min(note.stop, after.first)) for note, after in itertools.pairwise(line))
    return [note for note in cut if note.frames >= SHORTEST] + line[-1:]


def _leap(one: FrameNote, other: FrameNote) -> float:
    rest = max(0, other.first - one.stop)
    return float(LEAP * min(abs(one.pitch - other.pitch), 12) * np.exp(-rest / MEMORY))
