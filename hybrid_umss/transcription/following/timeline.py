"""A score's notes and bars in the recording's seconds, pinned to the notes that were played."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid_umss.bars import Bar, Key, uneven_map
from hybrid_umss.controls import Analysis, Note, ScorePart, Source, in_order
from hybrid_umss.frames import FRAME_S
from hybrid_umss.score_note import score_note
from hybrid_umss.transcription.alignment import Passage
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.jumps import takes_of
from hybrid_umss.transcription.following.rests import as_waited, general_rests, uncounted
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.following.tempo import TOGETHER_S, Timeline, as_swung
from hybrid_umss.written import FollowedPart, FollowedScore, WrittenNote

EDGE_S = 0.06  # A note or a bar that reaches no further into a passage, in the score's time, is left out.
SIGNS = ("elements", "optional", "free", "alternatives", "ornament")  # what a `WrittenNote` keeps of the page


class Outcome(NamedTuple):
    """What the check has found for a written note, as in `WrittenNote`."""

    note: int | None = None
    doubtful: bool = False


Outcomes = Sequence[Mapping[int, Outcome]]
"""For each melody part, its notes' outcomes by their positions in `FollowedPart.notes`."""


def followed_score(
    route: Route, ensemble: Ensemble, sources: Sequence[Source], outcomes: Outcomes
) -> FollowedScore | None:
    """Lay the score against the sources, whose first are its melody parts. It is None if not played."""
    if not route.passages:
        return None
    score = _laid_out(route, ensemble, sources, outcomes)
    return replace(score, parts=score.parts[: len(ensemble.score)])


def chordal_parts(route: Route, ensemble: Ensemble, players: Analysis) -> tuple[FollowedPart, ...]:
    """Return the chordal parts, with the times and bars of the melody players' score. No note is paired."""
    if players.score is None:
        return ()
    outcomes = [{i: Outcome(note.note) for i, note in enumerate(part.notes)} for part in players.score.parts]
    return _laid_out(route, ensemble, players.sources, outcomes).parts[len(ensemble.score) :]


def _laid_out(
    route: Route, ensemble: Ensemble, sources: Sequence[Source], outcomes: Outcomes
) -> FollowedScore:
    """Return the score as it was played, with the melody parts and then the chordal ones."""
    score = [*ensemble.score, *ensemble.chordal]
    shifts = [*route.shifts, *[route.chord_shift] * len(ensemble.chordal)]
    spans = [(round(p.frames[0] * FRAME_S, 3), round(p.frames[-1] * FRAME_S, 3)) for p in route.passages]
    written: list[list[WrittenNote]] = [[] for _ in score]
    placed: list[Bar] = []
    pauses = np.unique(ensemble.pauses_s)
    for index, passage in enumerate(route.passages):
        begin_s, end_s = passage.score_frames[[0, -1]] * FRAME_S
        parts = [
            [] if shift is None else notes_between(part, begin_s, end_s, shift)
            for part, shift in zip(score, shifts, strict=True)
        ]
        inside = [
            bar for bar in ensemble.bars if bar.end_s > begin_s + EDGE_S and bar.start_s < end_s - EDGE_S
        ]
        found = [
            [known.get(i, Outcome()) for i in range(len(notes), len(notes) + len(part))]
            for notes, part, known in zip(written, parts, [*outcomes, *[{}] * len(score)], strict=False)
        ]
        pinned = _pinned(passage, parts, found, sources[: len(ensemble.score)])
        inside, rests = as_swung(inside, pinned), general_rests(note for part in parts for note in part)
        pauses_s = np.sort([*(stop_s for _, stop_s in ensemble.pauses_s), *uncounted(rests, inside), end_s])
        pinned = replace(pinned, swing=uneven_map(inside), pauses_s=pauses_s[pauses_s > begin_s + EDGE_S])
        inside, timeline = as_waited(rests, inside, pinned)
        due_s = {
            start_s: pinned.due(start_s) for start_s in {note.start_s for part in parts for note in part}
        }
        for notes, part, ours in zip(written, parts, found, strict=True):
            for note, outcome in zip(part, ours, strict=True):
                timed = _written(note, timeline, due_s[note.start_s], outcome)
                notes.append(_in_bar(timed, note, inside, len(placed)))
        earliest = placed[-1].end_s if placed else -np.inf
        latest = spans[index][1] if index + 1 < len(spans) else np.inf
        placed += _placed_bars([_held(bar, timeline, pauses) for bar in inside], timeline, earliest, latest)
    keys = {shift % 12 for shift, notes in zip(shifts, written, strict=True) if shift is not None and notes}
    followed = zip(score, shifts, written, strict=True)
    return FollowedScore(
        parts=tuple(FollowedPart(part.name, shift or 0, tuple(notes)) for part, shift, notes in followed),
        bars=tuple(_in_key(bar, min(keys) if len(keys) == 1 else 0) for bar in placed),
        passages_s=tuple((float(start_s), float(end_s)) for start_s, end_s in spans),
        takes=takes_of(route.passages, ensemble.bars),
    )


def notes_between(part: ScorePart, begin_s: float, end_s: float, shift: int) -> list[Note]:
    return [
        replace(note, midi=note.midi + shift)
        for note in in_order([*part.notes, *part.lower])
        if note.start_s < end_s - EDGE_S and max(note.start_s + FRAME_S, note.end_s - EDGE_S) > begin_s
    ]


def _pinned(
    passage: Passage, parts: list[list[Note]], outcomes: list[list[Outcome]], sources: Sequence[Source]
) -> Timeline:
    """Return the passage's timeline, through the starts of the notes that were played.

    The parts after those of the sources are chordal. Where only they start notes, the route's times hold.
    """
    rough = Timeline(passage.score_frames * FRAME_S, passage.frames * FRAME_S)
    pins: dict[float, list[float]] = {}
    for part, ours, source in zip(parts, outcomes, sources, strict=False):
        played = {note.number: note for note in source.notes}
        for note, outcome in zip(part, ours, strict=True):
            if (found := played.get(outcome.note or 0)) and not score_note(note).free:
                pins.setdefault(round(note.start_s, 3), []).append(found.start_s)
    played_s = np.array([-np.inf, *sorted(pins), np.inf])
    for note in (note for part in parts[len(sources) :] for note in part if not score_note(note).free):
        after = int(np.searchsorted(played_s, note.start_s))
        if np.abs(played_s[after - 1 : after + 1] - note.start_s).min() > TOGETHER_S:
            pins.setdefault(round(note.start_s, 3), [rough.at(note.start_s)])
    pins = {start_s: times_s for start_s, times_s in pins.items() if start_s > rough.score_s[0] - EDGE_S}
    if len(pins) < 2:
        return rough
    for end, beyond in ((0, rough.score_s[0] < min(pins) - EDGE_S), (-1, rough.score_s[-1] > max(pins))):
        if beyond:
            pins[float(rough.score_s[end])] = [float(rough.times_s[end])]
    score_s = sorted(pins)
    return Timeline(np.array(score_s), np.sort([np.mean(pins[time_s]) for time_s in score_s]))


def _written(note: Note, timeline: Timeline, due_s: float, outcome: Outcome) -> WrittenNote:
    start_s, due_s = max(0.0, timeline.at(note.start_s)), max(0.0, due_s)  # The recording may begin in it.
    signs = {name: getattr(score_note(note), name) for name in SIGNS} | outcome._asdict()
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
    if (page := score_note(note)).beat is not None and page.quarters is not None:
        beat, quarters = page.beat, page.quarters
    return replace(written, bar=bars_before + first, beat=round(beat, 3), quarters=round(quarters, 3))


def _held(bar: Bar, timeline: Timeline, pauses_s: np.ndarray) -> Bar:
    """Record how a bar's time is shared out, if a fermata begins or ends within it."""
    within_s = pauses_s[(pauses_s > bar.start_s + TOGETHER_S) & (pauses_s < bar.end_s - TOGETHER_S)].tolist()
    if not within_s or (start_s := timeline.at(bar.start_s)) >= (end_s := timeline.at(bar.end_s)):
        return bar
    written = np.interp(within_s, [bar.start_s, bar.end_s], [0, 1]).round(4).tolist()
    played = np.interp(list(map(timeline.at, within_s)), [start_s, end_s], [0, 1]).round(4).tolist()
    return replace(bar, holds=tuple(zip(written, played, strict=True)))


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
