"""The shared types: notes, the controls of a source in physical units, and the analysis of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from hybrid_umss.audio import Samples, summed
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE
from hybrid_umss.written import FollowedScore

SILENCE_DB = -140.0
MUTE_DB = -1000.0  # the gain of a muted frame, which is silent but keeps the shape of its note
LOWEST_TUNING_HZ, HIGHEST_TUNING_HZ = 370.0, 500.0  # beyond French baroque pitch and German choir pitch
ROOM_BANDS_HZ = (125, 250, 500, 1000, 2000, 4000)

Texture = Literal["line", "chords", "drums"]
"""What a source plays: one note at a time, several at once, or General MIDI's drum keys."""


@dataclass(frozen=True)
class Note:
    """One note of one source.

    Attributes:
        midi: Its key number, under the recording's own tuning.
        number: Its value in `Controls.note`; 0 for a note of a score.
        confidence: The probability that this source played this note.
    """

    start_s: float
    end_s: float
    midi: int
    velocity: int = 80
    number: int = 0
    confidence: float = 1.0


class FrameNote(NamedTuple):
    """A note on the networks' grid: frames `first` to `stop`, at `pitch` semitones above `LOWEST_NOTE`."""

    first: int
    stop: int
    pitch: int

    @classmethod
    def from_note(cls, note: Note, transpose: int = 0) -> "FrameNote":
        pitch = note.midi + transpose - LOWEST_NOTE
        return cls(round(note.start_s / FRAME_S), round(note.end_s / FRAME_S), pitch)

    def to_note(self, number: int, transpose: int = 0) -> Note:
        start_s, end_s = round(self.first * FRAME_S, 3), round(self.stop * FRAME_S, 3)
        return Note(start_s, end_s, LOWEST_NOTE + self.pitch + transpose, number=number)

    @property
    def frames(self) -> int:
        return self.stop - self.first

    @property
    def span(self) -> slice:
        return slice(self.first, self.stop)


Melody = list[FrameNote]
"""One source's notes in order of time, never overlapping."""


def crop(line: Melody, first: int, stop: int, origin: int = 0) -> Melody:
    """The part of a line between two frames, with its frames counted from `origin`."""
    cut = (FrameNote(max(n.first, first) - origin, min(n.stop, stop) - origin, n.pitch) for n in line)
    return [note for note in cut if note.frames > 0]


@dataclass(frozen=True)
class ScorePart:
    """One line of a score, and the `lower` notes of its double stops. Each is in order, with no overlap."""

    name: str
    program: int
    notes: tuple[Note, ...]
    lower: tuple[Note, ...] = ()


NEUTRAL = {
    "brightness_db": np.float32(0),
    "breath_db": np.float32(0),
    "detail_share": np.float32(1),
    "moved_s": np.float32(0),
    "gained_db": np.float32(0),
    "covered_by": np.int32(0),
}
"""The optional fields of `Controls`, with the values that they have without any edit."""


def _unset() -> np.ndarray:
    return np.zeros(0, np.float32)


@dataclass(frozen=True, eq=False)
class Controls:
    """One source's editable state. Every array has one row for each frame of `hybrid_umss.frames`.

    Attributes:
        f0_hz: (frame,), NaN in rests.
        loudness_db: (frame,), A-weighted, before the room; `SILENCE_DB` in rests. A frame at that
            level or under it is silent.
        timbre: (frame, dimension), the decoder's coordinates.
        note: (frame,), the number of the note that a frame belongs to, from 1; 0 in rests.
        brightness_db: (frame,), a tilt of the spectrum in dB an octave. 0 if not given.
        breath_db: (frame,), a gain on the noise. 0 if not given.
        detail_share: (frame,), how much of the fitted `Detail` is kept, from 0 to 1. 1 if not given.
        moved_s: (frame,), how far a frame was moved in time, by which its fitted detail is found.
            NaN for a frame that was added. 0 if not given.
        gained_db: (frame,), how much of `loudness_db` is due to gains, or to a mute. 0 if not given.
        covered_by: (frame,), the number of the added or moved note that erased what was played in this frame,
            or 0. Unlike the other fields, it stays in its place when a note moves.
    """

    f0_hz: np.ndarray
    loudness_db: np.ndarray
    timbre: np.ndarray
    note: np.ndarray
    brightness_db: np.ndarray = field(default_factory=_unset)
    breath_db: np.ndarray = field(default_factory=_unset)
    detail_share: np.ndarray = field(default_factory=_unset)
    moved_s: np.ndarray = field(default_factory=_unset)
    gained_db: np.ndarray = field(default_factory=_unset)
    covered_by: np.ndarray = field(default_factory=_unset)

    def __post_init__(self) -> None:
        for name, neutral in NEUTRAL.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.note), neutral))

    @property
    def envelope_db(self) -> np.ndarray:
        """(frame,): the loudness without gains and mutes. The notes' times and pitches are measured on it.

        It is rounded as the CSV is, so that it is exactly the same after any gain.
        """
        return (self.loudness_db.astype(float) - self.gained_db).round(2)

    def rows(self, frames: slice | np.ndarray) -> "Controls":
        """A copy of some frames."""
        return Controls(**{name: values[frames].copy() for name, values in vars(self).items()})

    def put(self, frames: np.ndarray, other: "Controls", rows: np.ndarray) -> None:
        """Overwrite some frames of one line with the sound of some `rows` of `other`."""
        for name in (f.name for f in fields(Controls) if f.name != "covered_by"):
            getattr(self, name)[frames] = getattr(other, name)[rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class DoubleStops(Controls):
    """A string player's controls: those of the upper line, and beside them those of the `lower`."""

    lower: Controls

    def rows(self, frames: slice | np.ndarray) -> Controls:
        return joined_controls([line.rows(frames) for line in by_line(self)])


def by_line(controls: Controls) -> list[Controls]:
    """The controls of each line alone, upper first. The arrays are shared."""
    if not isinstance(controls, DoubleStops):
        return [controls]
    return [Controls(**{f.name: getattr(controls, f.name) for f in fields(Controls)}), controls.lower]


def joined_controls(lines: Sequence[Controls]) -> Controls:
    """The inverse of `by_line`."""
    return DoubleStops(**vars(lines[0]), lower=lines[1]) if len(lines) > 1 else lines[0]


@dataclass(frozen=True, eq=False)
class Detail:
    """Gains that correct the decoder's output to the recorded spectrum, at equal loudness.

    Attributes:
        harmonics_db: (frame, harmonic).
        noise_db: (frame, band).
    """

    harmonics_db: np.ndarray
    noise_db: np.ndarray


@dataclass(frozen=True)
class Room:
    """Reverberation: its energy relative to the direct sound, and the time it takes to fall by 60 dB.

    Attributes:
        band_level_db, band_decay_s: The same at `ROOM_BANDS_HZ`. If empty, it is alike at all frequencies.
    """

    level_db: float
    decay_s: float
    band_level_db: tuple[float, ...] = ()
    band_decay_s: tuple[float, ...] = ()

    @staticmethod
    def of_bands(levels_db: Sequence[float], decays_s: Sequence[float]) -> "Room":
        """Its overall figures are the means from 250 Hz to 1 kHz, where most of a melody's power lies."""
        levels, decays = (tuple(round(float(value), 3) for value in row) for row in (levels_db, decays_s))
        return Room(round(fmean(levels[1:4]), 3), round(fmean(decays[1:4]), 3), levels, decays)

    @staticmethod
    def median(rooms: Sequence["Room"]) -> "Room":
        levels, decays = np.median([room.bands() for room in rooms], axis=0)
        return Room.of_bands(levels, decays)

    @property
    def longest_decay_s(self) -> float:
        return max(self.bands()[1])

    def bands(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The level and the decay at each of `ROOM_BANDS_HZ`."""
        count = len(ROOM_BANDS_HZ)
        levels = self.band_level_db or (float(self.level_db),) * count
        return levels, self.band_decay_s or (float(self.decay_s),) * count


DRY = Room(-100.0, 0.1)


@dataclass(frozen=True, eq=False)
class Source:
    """One source of a recording. Only a fit gives `fitted` and `detail`.

    Attributes:
        program: General MIDI, from 0.
        notes: In order of time. Those of a line never overlap, and nor do those of one key.
        stem: At the recording's rate, length and channels; None from a transcription.
        heard: From a transcription, the network's rough controls, for pitch bends. They are not stored.
        lower: The lower line of its double stops, whose notes and stem are part of its own.
    """

    name: str
    program: int
    notes: tuple[Note, ...]
    stem: Samples | None = None
    fitted: Controls | None = None
    detail: Detail | None = None
    heard: Controls | None = None
    texture: Texture = "line"
    room: Room | None = None
    lower: "Source | None" = None


def lower_name(name: str) -> str:
    """Of a source's lower line. No source can have this name."""
    return f"lower/{name}"


def split_lines(source: Source) -> list[Source]:
    """A source for each line, upper first, which has the source's own name."""
    if (lower := source.lower) is None:
        return [source]
    numbers = {note.number for note in lower.notes}
    upper = replace(
        source,
        notes=tuple(note for note in source.notes if note.number not in numbers),
        stem=None if source.stem is None or lower.stem is None else summed([source.stem], [lower.stem]),
        fitted=source.fitted and by_line(source.fitted)[0],
        texture="line",
        lower=None,
    )
    return [upper, lower]


def join_lines(lines: Sequence[Source]) -> tuple[Source, ...]:
    """The inverse of `split_lines`, for the lines of any number of sources."""
    lowers = {line.name: line for line in lines if line.name.startswith(lower_name(""))}
    return tuple(
        _joined(line, lowers.get(lower_name(line.name))) for line in lines if line.name not in lowers
    )


def _joined(upper: Source, lower: Source | None) -> Source:
    if lower is None:
        return upper
    return replace(
        upper,
        notes=in_order([*upper.notes, *lower.notes]),
        stem=None if upper.stem is None or lower.stem is None else summed([upper.stem, lower.stem]),
        fitted=upper.fitted and lower.fitted and joined_controls([upper.fitted, lower.fitted]),
        texture="chords",
        lower=lower,
    )


def in_order(notes: Sequence[Note]) -> tuple[Note, ...]:
    return tuple(sorted(notes, key=lambda note: note.start_s))


@dataclass(frozen=True, eq=False)
class Analysis:
    """The sources of a recording. `tuning_hz` is the pitch of its A, and `warnings` are for the user."""

    sources: tuple[Source, ...]
    tuning_hz: float
    room: Room | None = None
    warnings: tuple[str, ...] = ()
    score: FollowedScore | None = None


def note_spans(note: np.ndarray) -> list[tuple[int, int]]:
    """The (first, past the last) frame of each run of one non-zero value."""
    edges = np.flatnonzero(np.diff(note, prepend=0, append=0)).tolist()
    return [(first, stop) for first, stop in pairwise(edges) if note[first]]


def fill_rests(values: np.ndarray, sounding: np.ndarray) -> np.ndarray:
    """Give each frame of a rest the row of the nearest sounding frame. With none, return `values`."""
    known = np.flatnonzero(sounding)
    if not len(known):
        return values
    return values[known[np.searchsorted((known[:-1] + known[1:]) / 2, np.arange(len(values)))]]
