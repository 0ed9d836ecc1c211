"""The map from a score's time to a recording's, and what it says of when a note is due."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_umss.bars import Bar, uneven_map

TOGETHER_S = 0.03  # Points that are closer in the score belong to one chord.
BEFORE, AFTER = 3, 2  # The starts of so many notes before and after a note say when it is due.
PACE = 6  # So many starts either side give the tempo.
FEWEST_SWUNG, HARDEST_SWING = 3, 0.8  # the pairs from which the players' own swing is measured, and its limit


@dataclass(frozen=True, eq=False)
class Timeline:
    """Maps the score's seconds to the recording's, through points that rise in both.

    Attributes:
        swing: The `uneven_map` of the score's bars.
        pauses_s: The times of the score at which the players choose when to go on, in order.
    """

    score_s: np.ndarray
    times_s: np.ndarray
    swing: np.ndarray = field(default_factory=lambda: uneven_map(()))
    pauses_s: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def at(self, score_s: float) -> float:
        """Interpolate between the points. Beyond the ends, go on at the pace there."""
        index = int(np.searchsorted(self.score_s, score_s).clip(1, len(self.score_s) - 1))
        *ends, swung_s = self._swung(np.r_[self.score_s[index - 1 : index + 1], score_s])
        time_s = float(np.interp(swung_s, ends, self.times_s[index - 1 : index + 1]))
        beyond_s = float(swung_s - np.clip(swung_s, *ends))
        return round(time_s + (beyond_s and beyond_s * self.pace(score_s)), 3)

    def pace(self, score_s: float) -> float:
        """Return the recording's seconds for one of the score's: the median between the nearest points."""
        index = int(np.searchsorted(self.score_s, score_s).clip(1, len(self.score_s) - 1))
        return self._pace(np.arange(max(0, index - PACE), min(index + PACE, len(self.score_s))))

    def due(self, score_s: float) -> float:
        """Return when a note is due: the median of the times that the starts around it predict.

        The earlier starts are one more, so after a hesitation only one note is late. No start predicts one
        beyond a pause, and the first note after a pause is never early or late.
        """
        pause = int(np.searchsorted(self.pauses_s, score_s + TOGETHER_S))
        limits_s = np.r_[-np.inf, self.pauses_s, np.inf][pause : pause + 2] - TOGETHER_S
        lowest, highest = np.searchsorted(self.score_s, limits_s)
        first, stop = np.searchsorted(self.score_s, [score_s - TOGETHER_S, score_s + TOGETHER_S])
        before = np.arange(max(lowest, first - BEFORE), first)
        near = np.r_[before, stop : min(stop + BEFORE + AFTER - len(before), highest)].astype(int)
        if len(near) < 2 or (pause and not len(before)):
            return self.at(score_s)
        ahead_s = self._swung(np.array(score_s)) - self._swung(self.score_s[near])
        pace = self._pace(np.r_[max(lowest, first - PACE) : first, stop : min(stop + PACE, highest)])
        return round(float(np.median(self.times_s[near] + pace * ahead_s)), 3)

    def through(self, points: dict[float, float]) -> "Timeline":
        """Return the timeline with more points. Those that it has stay."""
        fresh = {a: b for a, b in points.items() if np.abs(self.score_s - a).min() > 1e-3}
        score_s, times_s = np.r_[self.score_s, list(fresh)], np.r_[self.times_s, list(fresh.values())]
        return replace(self, score_s=np.sort(score_s), times_s=np.sort(times_s))

    def _pace(self, points: np.ndarray) -> float:
        written_s = np.maximum(np.diff(self._swung(self.score_s[points])), 1e-6)
        order = np.argsort(paces := np.diff(self.times_s[points]) / written_s)
        # The middle half is pooled, since the pace between two quick notes is inexact.
        middle = order[(len(order) + 1) // 4 : len(order) - (len(order) + 1) // 4]
        return float(np.average(paces[middle], weights=written_s[middle]))

    def _swung(self, score_s: np.ndarray) -> np.ndarray:
        return np.interp(score_s, *self.swing)


def as_swung(bars: Sequence[Bar], timeline: Timeline) -> list[Bar]:
    """Give the bars that are marked as swung the players' own ratio, which a score only hints at."""
    pairs = np.unique(uneven_map(bars)[0].round(4))[1:-1]
    found = np.searchsorted(timeline.score_s, pairs - 1e-3).clip(max=len(timeline.score_s) - 1)
    times_s = np.where(np.abs(timeline.score_s[found] - pairs) < 2e-3, timeline.times_s[found], np.nan)
    offbeats = np.flatnonzero(np.abs(np.interp(pairs, *uneven_map(bars)) - pairs) > 1e-3)
    played_s = times_s[offbeats + 1] - times_s[offbeats - 1]
    shares = (times_s[offbeats] - times_s[offbeats - 1]) / np.maximum(played_s, 1e-3)
    if np.isfinite(shares).sum() < FEWEST_SWUNG:
        return list(bars)
    share = round(float(np.clip(np.nanmedian(shares), 0.5, HARDEST_SWING)), 3)
    return [bar if bar.swing == 0.5 else replace(bar, swing=share) for bar in bars]
