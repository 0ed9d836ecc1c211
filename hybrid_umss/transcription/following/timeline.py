"""A score's notes and bars in the recording's seconds, pinned to the notes that were played."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from hybrid_umss.bars import Bar, Key
from hybrid_umss.controls import Note, ScorePart, Source, in_order
from hybrid_umss.frames import FRAME_S
from hybrid_umss.score_note import score_note
from hybrid_umss.transcription.alignment import Passage
from hybrid_umss.transcription.following.pairing import paired
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.written import FollowedPart, FollowedScore, WrittenNote

EDGE_S = 0.06  # A note or a bar that reaches no further into a passage, in the score's time, is left out.
PACE_NOTES = 3  # The starts of so many notes either side of a note say when it is due.
SIGNS = ("elements", "optional", "free", "alternatives", "ornament")  # what a `WrittenNote` keeps of the page


@dataclass(frozen=True, eq=False)
class Timeline:
    """Maps the score's seconds to the recording's, through points that rise in both."""

    score_s: np.ndarray
    times_s: np.ndarray

    def at(self, score_s: float) -> float:
        """Interpolate between the points. Beyond the ends, go on at the mean pace."""
        pace = float(np.ptp(self.times_s) / max(np.ptp(self.score_s), 1e-9)) if self._beyond(score_s) else 0
        return round(float(np.interp(score_s, self.score_s, self.times_s)) + pace * self._beyond(score_s), 3)

    def due(self, score_s: float) -> float:
        """Return when a note is due: the median of the times that pairs of neighbouring starts predict."""
        first, stop = np.searchsorted(self.score_s, [score_s - EDGE_S / 2, score_s + EDGE_S / 2])
        near = np.r_[max(0, first - PACE_NOTES) : first, stop : min(stop + PACE_NOTES, len(self.score_s))]
        if len(near) < 2:
            return self.at(score_s)
        a, b = (near[side] for side in np.triu_indices(len(near), 1))
        paces = (self.times_s[b] - self.times_s[a]) / (self.score_s[b] - self.score_s[a])
        return round(float(np.median(self.times_s[a] + paces * (score_s - self.score_s[a]))), 3)

    def _beyond(self, score_s: float) -> float:
        return float(score_s - min(max(score_s, self.score_s[0]), self.score_s[-1]))


def followed_score(
    route: Route, score: Sequence[ScorePart], bars: Sequence[Bar], sources: Sequence[Source]
) -> FollowedScore | None:
    """Lay the score against the sources, whose first are its parts. Return None if it was not played."""
    if not route.passages:
        return None
    spans = [(round(p.frames[0] * FRAME_S, 3), round(p.frames[-1] * FRAME_S, 3)) for p in route.passages]
    written: list[list[WrittenNote]] = [[] for _ in score]
    placed: list[Bar] = []
    for index, passage in enumerate(route.passages):
        begin_s, end_s = passage.score_frames[[0, -1]] * FRAME_S
        parts = [
            [] if shift is None else _notes_between(part, begin_s, end_s, shift)
            for part, shift in zip(score, route.shifts, strict=True)
        ]
        timeline = _pinned(passage, parts, sources)
        inside = [bar for bar in bars if bar.end_s > begin_s + EDGE_S and bar.start_s < end_s - EDGE_S]
        for notes, part in zip(written, parts, strict=True):
            notes += [_in_bar(_written(note, timeline), note, inside, len(placed)) for note in part]
        earliest = placed[-1].end_s if placed else -np.inf
        latest = spans[index][1] if index + 1 < len(spans) else np.inf
        placed += _placed_bars(inside, timeline, earliest, latest)
    shifts = {shift % 12 for shift in route.shifts if shift is not None}
    followed = (
        FollowedPart(part.name, shift or 0, tuple(notes))
        for part, shift, notes in zip(score, route.shifts, written, strict=True)
    )
    goes_back = (int(b.score_frames[0] < a.score_frames[-1]) for a, b in pairwise(route.passages))
    return FollowedScore(
        parts=tuple(replace(p, notes=paired(p, s.notes)) for p, s in zip(followed, sources, strict=False)),
        bars=tuple(_in_key(bar, min(shifts) if len(shifts) == 1 else 0) for bar in placed),
        passages_s=tuple((float(start_s), float(end_s)) for start_s, end_s in spans),
        takes=tuple(accumulate(goes_back, initial=1)),
    )


def _notes_between(part: ScorePart, begin_s: float, end_s: float, shift: int) -> list[Note]:
    return [
        replace(note, midi=note.midi + shift)
        for note in in_order([*part.notes, *part.lower])
        if note.start_s < end_s - EDGE_S and max(note.start_s + FRAME_S, note.end_s - EDGE_S) > begin_s
    ]


def _pinned(passage: Passage, parts: list[list[Note]], sources: Sequence[Source]) -> Timeline:
    """Return the passage's timeline, through the starts of the notes that were played as written."""
    rough = Timeline(passage.score_frames * FRAME_S, passage.frames * FRAME_S)
    pins: dict[float, list[float]] = {}
    for part, source in zip(parts, sources, strict=False):
        played = {note.number: note for note in source.notes}
        placed = FollowedPart(source.name, 0, tuple(_written(note, rough, due=False) for note in part))
        for note, written in zip(part, paired(placed, source.notes), strict=True):
            if (found := played.pop(written.note or 0, None)) and found.midi == note.midi:
                pins.setdefault(round(note.start_s, 3), []).append(found.start_s)
    if len(pins) < 2:
        return rough
    for end, beyond in ((0, rough.score_s[0] < min(pins) - EDGE_S), (-1, rough.score_s[-1] > max(pins))):
        if beyond:
            pins[float(rough.score_s[end])] = [float(rough.times_s[end])]
    score_s = sorted(pins)
    return Timeline(np.array(score_s), np.sort([np.mean(pins[time_s]) for time_s in score_s]))


def _written(note: Note, timeline: Timeline, due: bool = True) -> WrittenNote:
    start_s = max(0.0, timeline.at(note.start_s))
    due_s = timeline.due(note.start_s) if due else start_s
    signs = {name: getattr(score_note(note), name) for name in SIGNS}
    return WrittenNote(start_s, max(start_s, timeline.at(note.end_s)), note.midi, due_s, **signs)


def _in_bar(written: WrittenNote, note: Note, bars: list[Bar], bars_before: int) -> WrittenNote:
    if not bars:
        return written
    first, last = (
        max(0, bisect_right(bars, time_s, key=lambda bar: bar.start_s) - 1)
        for time_s in (note.start_s + 1e-3, note.end_s - 1e-3)
    )
    quarters = sum(
        b.quarters * (min(b.end_s, note.end_s) - max(b.start_s, note.start_s)) / (b.end_s - b.start_s)
        for b in bars[first : last + 1]
    )
    beat = max(1.0, bars[first].beat_at(note.start_s))
    return replace(written, bar=bars_before + first, beat=round(beat, 3), quarters=round(quarters, 3))


def _placed_bars(bars: list[Bar], timeline: Timeline, earliest_s: float, latest_s: float) -> list[Bar]:
    """Move bars to the recording's times. One that a jump cuts short keeps the sixteenths that fit."""
    placed = []
    for bar in bars:
        whole = timeline.at(bar.start_s), timeline.at(bar.end_s)
        start_s = max(whole[0], earliest_s)
        end_s = earliest_s = max(min(whole[1], latest_s), round(start_s + FRAME_S, 3))
        share = min(1.0, (end_s - start_s) / max(whole[1] - whole[0], FRAME_S))
        quarters = bar.quarters if share > 0.9 else max(1, round(4 * share * bar.quarters)) / 4
        placed.append(replace(bar, start_s=float(start_s), end_s=float(end_s), quarters=quarters))
    return placed


def _in_key(bar: Bar, semitones: int) -> Bar:
    if bar.key is None or not semitones:
        return bar
    return replace(bar, key=Key((bar.key.fifths + 7 * semitones + 6) % 12 - 6, bar.key.minor))
