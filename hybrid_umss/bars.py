"""Bars, with their metres and keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Metre(NamedTuple):
    """A time signature: 6/8 is `Metre(6, 8)`."""

    upper: int = 4
    lower: int = 4

    def __str__(self) -> str:
        return f"{self.upper}/{self.lower}"

    @property
    def quarters(self) -> Fraction:
        """The length of a full bar in quarter notes."""
        return Fraction(4 * self.upper, self.lower)

    @property
    def compound(self) -> bool:
        """Whether a beat is a dotted note."""
        return self.upper % 3 == 0 and (self.upper > 3 or self.lower >= 8)

    @property
    def beat(self) -> Fraction:
        """The length of a beat in quarter notes."""
        return Fraction(12 if self.compound else 4, self.lower)


class Key(NamedTuple):
    """A key signature: the number of sharps, or of flats if negative."""

    fifths: int = 0
    minor: bool = False

    def __str__(self) -> str:
        sharps, letter = divmod(self.fifths + 3 * self.minor + 1, 7)
        return "FCGDAEB"[letter] + "#" * sharps + "b" * -sharps + "m" * self.minor


COMMON_TIME = Metre(4, 4)
LATEST_S = 1e6


@dataclass(frozen=True)
class Bar:
    """A bar as it was played once. A repeated bar occurs again, with the same `index`."""

    number: str  # as printed, such as "12" or "12a". An upbeat's is usually "0".
    start_s: float
    end_s: float
    quarters: float = 4.0  # its length in quarter notes, which in an upbeat is less than the metre's
    metre: Metre = COMMON_TIME
    key: Key | None = None  # at sounding pitch, or None if the score gives none
    index: int = 0  # its position in the printed score, from 0. Outside it, this is -1, or 0 in an upbeat.
    opens_repeat: bool = False
    closes_repeat: bool = False
    movement: int = 0  # its movement's position in the score, from 0
    upbeat: bool = False  # whether it is a short bar that leads into a movement or a section
    swing: float = 0.5  # the share of a pair of even notes that the score gives to the first
    swing_quarters: float = 1.0  # the length of such a pair: 1 for eighths, and 0.5 for sixteenths
    # Where a fermata begins or ends in it: the shares of its written length, and of its time, up to there.
    holds: tuple[tuple[float, float], ...] = ()

    @property
    def missing(self) -> float:
        """The quarter notes that an upbeat lacks at its start. Other short bars lack their end."""
        upbeat = self.upbeat or self.index == 0 or self.opens_repeat
        return max(0.0, float(self.metre.quarters) - self.quarters) if upbeat else 0.0

    @property
    def beats_s(self) -> tuple[float, ...]:
        """The times of its beats, assuming a steady tempo between its `holds`."""
        beat = float(self.metre.beat)
        places = np.arange(-self.missing % beat, self.quarters - 1e-6, beat)
        shares = np.interp(places / self.quarters, *self.shares)
        return tuple((self.start_s + shares * (self.end_s - self.start_s)).tolist())

    @property
    def shares(self) -> np.ndarray:
        """(2, point) to interpolate in: shares of its written length, and of its time."""
        return np.array([(-LATEST_S, -LATEST_S), (0, 0), *self.holds, (1, 1), (LATEST_S, LATEST_S)]).T

    def beat_at(self, time_s: float) -> float:
        """Return the beat on which a time falls, where the downbeat is 1."""
        share = (time_s - self.start_s) / max(self.end_s - self.start_s, 1e-9)
        share = float(np.interp(share, *self.shares[::-1])) if self.holds else share
        return 1 + (self.missing + share * self.quarters) / float(self.metre.beat)


def uneven_map(bars: Sequence[Bar]) -> np.ndarray:
    """Return (2, point) to interpolate in: times in even bars, and the same as they are swung and held."""
    points = [(-LATEST_S, -LATEST_S), (LATEST_S, LATEST_S)]
    for bar in (bar for bar in bars if bar.swing != 0.5 or bar.holds):
        pair, length_s = bar.swing_quarters / bar.quarters, bar.end_s - bar.start_s
        starts = np.arange(-bar.missing % bar.swing_quarters / bar.quarters, 1 - pair + 1e-6, pair)
        shares = [(0.0, 0.0), (1.0, 1.0), *((written, written) for written, _ in bar.holds)]
        if bar.swing != 0.5:
            shares += [
                (at + a * pair, at + b * pair) for at in starts for a, b in ((0, 0), (0.5, bar.swing), (1, 1))
            ]
        for even, swung in shares:
            played = float(np.interp(swung, *bar.shares))
            points.append((bar.start_s + even * length_s, bar.start_s + played * length_s))
    return np.sort(np.array(points).T)
