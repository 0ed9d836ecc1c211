"""A score as it was followed through a recording, and the differences between the two."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from hybrid_umss.bars import Bar

Kind = Literal["wrong", "extra", "missed", "ornament", "out-of-tune", "doubtful", "jump", "outside-score"]
MISTAKES: tuple[Kind, ...] = ("wrong", "extra", "missed")
EARLY_S = 0.1  # A passage's first note may start this much before it.


@dataclass(frozen=True)
class WrittenNote:
    """A note of the score, for one time through it. Times are in the recording."""

    start_s: float
    end_s: float
    midi: int  # the key that should sound, after any transposition of the whole part
    due_s: float  # when it would start at the tempo of the notes around it
    bar: int | None = None  # its bar's index in `FollowedScore.bars`, or None if the score has no bars
    beat: float | None = None  # where it starts in that bar, with the downbeat as 1
    quarters: float | None = None  # its length in quarter notes
    note: int | None = None  # the number of the note played for it, rightly or wrongly, or None if missed
    doubtful: bool = False  # whether the recording leaves it open that it was played as written
    # These are the `ScoreNote`'s, and say what the page shows and allows.
    elements: tuple[int, ...] = ()
    optional: bool = False
    free: bool = False
    alternatives: tuple[int, ...] = ()
    ornament: tuple[int, ...] = ()


@dataclass(frozen=True)
class FollowedPart:
    """A source's written notes in the order played. It sounds `transpose` semitones above the score.

    Its notes were `weighed` against the sound, unless an earlier release only compared two lists of notes.
    """

    source: str
    transpose: int
    notes: tuple[WrittenNote, ...]
    weighed: bool = True


@dataclass(frozen=True)
class FollowedScore:
    """A score aligned with a recording.

    Attributes:
        passages_s: The spans that are played without a jump.
        takes: The take of each passage, from 1. A new one begins where the playing goes back unbidden.
    """

    parts: tuple[FollowedPart, ...] = ()
    bars: tuple[Bar, ...] = ()
    passages_s: tuple[tuple[float, float], ...] = ()
    takes: tuple[int, ...] = ()

    @property
    def has_takes(self) -> bool:
        """Whether there is more than one take."""
        return len(set(self.takes)) > 1

    def take_at(self, time_s: float) -> int:
        """Return the number of the take in which a time lies, from 1."""
        passage = bisect_right(self.passages_s, time_s + EARLY_S, key=lambda span: span[0]) - 1
        return self.takes[max(0, passage)] if self.takes else 1

    def take_spans_s(self) -> list[tuple[float, float]]:
        """Return when each take starts and ends."""
        takes = (list(spans) for _, spans in groupby(self.passages_s, lambda span: self.take_at(span[0])))
        return [(spans[0][0], spans[-1][1]) for spans in takes]


@dataclass(frozen=True)
class Difference:
    """A row of `differences.csv`. `written` and `played` are MIDI keys at sounding pitch."""

    source: str
    time_s: float  # when the played note starts, or when a missed one was due
    kind: Kind
    written: int | None = None
    played: int | None = None
    bar: str | None = None  # the printed bar number
    beat: float | None = None
    note: int | None = None  # the played note's number
    take: int = 1
    index: int | None = None  # the written note's position in `FollowedPart.notes`
