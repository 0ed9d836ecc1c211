"""The places in a bar at which a note can start, and how likely each step between two of them is."""

from functools import lru_cache

import numpy as np

from hybrid_umss.bars import Metre

QUARTER = 24  # ticks, so that 32nds and triplet 16ths are whole numbers
EIGHTH, SIXTEENTH, THIRTY_SECOND = 12, 6, 3
TRIPLET, SHORT_TRIPLET = 8, 4
LONGEST_BAR = 32 * QUARTER

# These are the probabilities of an onset at a place, by the longest note value that the place begins.
ON_BAR, ON_HALF_BAR, ON_BEAT = 0.93, 0.85, 0.7
ON_DIVISION = {QUARTER: 0.6, EIGHTH: 0.35, SIXTEENTH: 0.1, THIRTY_SECOND: 0.006}
ON_TRIPLET = {TRIPLET: 0.015, SHORT_TRIPLET: 0.002}
RESOLVES = 0.9  # the probability that a note at a weak place is followed by one at the next stronger place
LEADS_IN, FOLLOWS = 1.4, 0.7  # factors on the odds of the last of three divisions, and of the second
AFTER_LONG = 0.3  # a factor on a short value's probability, after a note more than three times as long


def ticks(quarters: float) -> int:
    return round(QUARTER * quarters)


class Grid:
    """A metre's places, in ticks.

    Attributes:
        levels: The values that divide the bar evenly, from the bar down, without the `triplets`.
        value: (place,), the longest note value that a place begins; 0 where no note starts.
        steps: (place, length), the probability that the next onset comes that much later, up to two bars.
    """

    def __init__(self, metre: Metre) -> None:
        self.bar, self.beat = ticks(float(metre.quarters)), ticks(float(metre.beat))
        if not 0 < self.bar <= LONGEST_BAR or metre.lower not in (1, 2, 4, 8, 16):
            self.bar = self.beat = QUARTER
        half = [self.bar // 2] if self.bar == 4 * self.beat else []
        third = [self.beat // 3] if metre.compound and self.beat % 9 == 0 else []
        shorter = [value for value in ON_DIVISION if min([self.beat, *third]) % value == 0]
        self.levels = sorted({self.bar, *half, self.beat, *third, *shorter}, reverse=True)
        self.triplets = [value for value in ON_TRIPLET if 3 * value in shorter]
        self.value = np.zeros(self.bar, int)
        for value in reversed([*self.levels, *self.triplets]):
            self.value[::value] = value
        self.steps = np.zeros((self.bar, 2 * self.bar + 1))
        for place in np.flatnonzero(self.value).tolist():
            chances = np.array([self._chance(place, place + n) for n in range(2 * self.bar + 1)])
            self.steps[place] = chances * np.cumprod(np.r_[1, 1 - chances[:-1]])

    def _chance(self, last: int, place: int) -> float:
        """Return the probability of an onset at `place`, given that there has been none since `last`."""
        value, previous = int(self.value[place % self.bar]), int(self.value[last])
        in_triplet = previous in self.triplets
        if not value or place == last:
            return 0.0
        if place == last + previous and previous < self.beat and (value > previous or in_triplet):
            return RESOLVES
        if in_triplet and place < last + previous:
            return 0.02 * (value in self.triplets)
        if value in self.triplets:
            return ON_TRIPLET[value] * (1 if place == last + value else 0.1)
        if value > self.beat or value == self.bar:
            return ON_BAR if value == self.bar else ON_HALF_BAR
        chance = ON_BEAT + 0.1 * (self.beat % 9 == 0) if value == self.beat else ON_DIVISION.get(value, 0.6)
        above = self.levels[self.levels.index(value) - 1]
        if above == 3 * value:
            odds = max(chance, 0.55) / (1 - max(chance, 0.55))
            odds *= LEADS_IN if (place + value) % above == 0 else FOLLOWS
            chance = odds / (1 + odds)
        return chance * (AFTER_LONG if value < EIGHTH and place - last > 3 * value else 1)


grid_of = lru_cache(maxsize=32)(Grid)
