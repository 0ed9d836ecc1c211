"""A score as it was followed through a recording, and the differences between the two."""

from dataclasses import dataclass
from typing import Literal

from hybrid_umss.bars import Bar

Kind = Literal["wrong", "extra", "missed", "ornament", "out-of-tune", "doubtful", "jump", "outside-score"]
MISTAKES: tuple[Kind, ...] = ("wrong", "extra", "missed")


@dataclass(frozen=True)
class WrittenNote:
    """A note of the score, for one time through it. Times are in the recording.

    Attributes:
        midi: The key that should sound, after any transposition of the whole part.
        due_s: When it would start at the tempo of the notes around it.
        bar: Its bar's index in `FollowedScore.bars`, or None if the score has no bars.
        beat, quarters: Where it starts in that bar, with the downbeat as 1, and its length in quarter notes.
        note: The number of the note that was played for it, rightly or wrongly. None if it was missed.
    """

    start_s: float
    end_s: float
    midi: int
    due_s: float
    bar: int | None = None
    beat: float | None = None
    quarters: float | None = None
    note: int | None = None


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
    """A row of `differences.csv`.

    Attributes:
        time_s: When the played note starts, or when a missed one was due.
        written, played: MIDI keys at sounding pitch.
        bar: The printed bar number.
        note: The played note's number.
    """

    source: str
    time_s: float
    kind: Kind
    written: int | None = None
    played: int | None = None
    bar: str | None = None
    beat: float | None = None
    note: int | None = None
