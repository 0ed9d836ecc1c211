"""A score as it was followed through a recording, and the differences between the two."""

from dataclasses import dataclass
from typing import Literal

from hybrid_umss.bars import Bar

Kind = Literal["wrong", "extra", "missed", "ornament", "out-of-tune", "doubtful", "jump", "outside-score"]
MISTAKES: tuple[Kind, ...] = ("wrong", "extra", "missed")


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


@dataclass(frozen=True)
class FollowedPart:
    """A source's written notes in the order played. It sounds `transpose` semitones above the score."""

    source: str
    transpose: int
    notes: tuple[WrittenNote, ...]


@dataclass(frozen=True)
class FollowedScore:
    """A score aligned with a recording. Each of `passages_s` is a span that is played without a jump."""

    parts: tuple[FollowedPart, ...] = ()
    bars: tuple[Bar, ...] = ()
    passages_s: tuple[tuple[float, float], ...] = ()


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
