"""Build the tempo map, and the time and key signatures, for writing a MIDI file."""

import itertools
from dataclasses import dataclass

import mido
import numpy as np

from hybrid_umss.bars import Key, Metre
from hybrid_umss.notation.grid import QUARTER
from hybrid_umss.notation.rhythm import Rhythm, TimeMap, bar_lines

TICKS = 960  # in a quarter note. Triplets are whole numbers, and a tick is 3 ms at the slowest tempo.
SCALE = TICKS // QUARTER
LONGEST_QUARTER_US = 2**24 - 1
AT_START_S = 0.06  # A beat this near to the start of the file is moved there.
MOST_HURRY = 3.0  # The silence before the first beat may run this much faster, to fill whole bars.

Event = tuple[int, mido.Message | mido.MetaMessage]


@dataclass(frozen=True, eq=False)
class Clock:
    """A tempo map, with the signatures and the grid that go with it."""

    bpm: float
    tempos: dict[int, int]  # microseconds a quarter note, by the tick at which each tempo starts
    signatures: list[Event]
    origin: int = 0  # the tick of a bar line, from which the grid counts
    written: TimeMap | None = None  # the map from times to places after `origin`, if the beat was followed

    def ticks(self, times_s: list[float]) -> np.ndarray:
        starts, quarters_s = np.array(list(self.tempos)), np.array(list(self.tempos.values())) / 1e6
        starts_s = np.r_[0, np.cumsum(np.diff(starts) / TICKS * quarters_s[:-1])]
        times = np.maximum(times_s, 0)
        i = np.searchsorted(starts_s, times, "right") - 1
        return np.rint(starts[i] + (times - starts_s[i]) / quarters_s[i] * TICKS).astype(int)

    def snapped(self, times_s: list[float], step: int) -> np.ndarray:
        """Snap times to a grid of `step` ticks, by the notes' written places if those are known."""
        exact = self.ticks(times_s) - self.origin
        places = exact if self.written is None or step == 1 else SCALE * self.written.place(np.array(times_s))
        return np.maximum(np.rint(places / step).astype(int) * step + self.origin, self.origin % step)

    def events(self, speed: float = 1.0) -> list[Event]:
        tempos = {tick: min(round(us / speed), LONGEST_QUARTER_US) for tick, us in self.tempos.items()}
        return [*self.signatures, *((t, mido.MetaMessage("set_tempo", tempo=us)) for t, us in tempos.items())]


def steady_clock(bpm: float, metre: Metre, key: Key | None) -> Clock:
    """Return a clock with one tempo, and a bar line at time 0."""
    return Clock(bpm, {0: round(60e6 / bpm)}, [(0, _time_signature(metre)), *_key_signature(0, key)])


def following_clock(rhythm: Rhythm) -> Clock:
    """Return a clock with a tempo for each beat. The lead-in is whole bars, or else whole beats."""
    metre, lines = rhythm.bars[0].metre, SCALE * np.array(bar_lines(rhythm.bars))
    bar, beat = round(metre.quarters * TICKS), round(metre.beat * TICKS)
    places = np.unique(np.r_[SCALE * rhythm.beats, lines[1:]])
    places = places[rhythm.pulse.time_s(places / SCALE) > AT_START_S]
    if not len(places):
        return steady_clock(rhythm.bpm, metre, rhythm.bars[0].key)
    times_s = rhythm.pulse.time_s(places / SCALE)
    following = int(np.searchsorted(lines, places[0], "right" if places[0] == 0 else "left"))
    to_line = int(lines[following] - places[0]) if places[0] else 0
    natural = times_s[0] / rhythm.pulse.quarter_s * TICKS
    lead = max(round((natural + to_line) / bar), to_line // bar + 1) * bar - to_line
    if lead > MOST_HURRY * natural or rhythm.written.times_s[0] < times_s[0] - natural + AT_START_S:
        lead = max(1, round(natural / beat)) * beat
    offset = lead - int(places[0])
    signatures = _signatures(rhythm, (lines + offset).tolist(), lead + to_line)
    tempos = _tempos([0, *(places + offset).tolist()], [0.0, *times_s.tolist()])
    return Clock(rhythm.bpm, tempos, signatures, offset, rhythm.written)


def _tempos(ticks: list[int], times_s: list[float]) -> dict[int, int]:
    """Return the tempo changes by tick. Each one makes up for the rounding of those before it."""
    tempos, now_us, last = {}, 0.0, 0
    for (start, stop), time_s in zip(itertools.pairwise(ticks), times_s[1:], strict=True):
        quarters = (stop - start) / TICKS
        if not last or abs(now_us + last * quarters - time_s * 1e6) > 500:
            wanted_us = round((time_s * 1e6 - now_us) / quarters)
            tempos[start] = last = min(max(wanted_us, 10_000), LONGEST_QUARTER_US)
        now_us += last * quarters
    return tempos


def _signatures(rhythm: Rhythm, lines: list[int], first_line: int) -> list[Event]:
    """Return the time and key signatures. MIDI has no short bars, so each gets its own time signature."""
    first = rhythm.bars[0]
    short = first_line % round(first.metre.quarters * TICKS)
    metres, keys = {0: _metre_of(short, first.metre), short: first.metre}, {0: first.key}
    for bar, (start, stop) in zip(rhythm.bars, itertools.pairwise(lines), strict=True):
        if start >= first_line:
            metres[start], keys[start] = _metre_of(stop - start, bar.metre), bar.key
    events: list[Event] = []
    for metre, run in itertools.groupby(sorted(metres), metres.__getitem__):
        events.append((next(run), _time_signature(metre)))
    for key, run in itertools.groupby(sorted(keys), keys.__getitem__):
        events += _key_signature(next(run), key)
    return events


def _metre_of(length: int, like: Metre) -> Metre:
    """Return the time signature of a bar of `length` ticks."""
    lower = next((n for n in (1, 2, 4, 8, 16) if n >= like.lower and length * n % (4 * TICKS) == 0), 32)
    return Metre(min(max(round(length * lower / (4 * TICKS)), 1), 255), lower)


def _time_signature(metre: Metre) -> mido.MetaMessage:
    clocks = min(round(24 * metre.beat), 255)
    return mido.MetaMessage(
        "time_signature", numerator=metre.upper, denominator=metre.lower, clocks_per_click=clocks
    )


def _key_signature(tick: int, key: Key | None) -> list[Event]:
    if key is None or abs(key.fifths) > 7:
        return []
    return [(tick, mido.MetaMessage("key_signature", key=str(key)))]
