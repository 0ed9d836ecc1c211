"""Rests in all the parts that are played. A player who is alone seldom counts a long one out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note
from hybrid_umss.transcription.following.tempo import Timeline

SHORTEST_S = 0.5  # A shorter rest of the score is part of the note before it.
CUT_SHORT = 0.8  # Bars of rest are cut short if they take less than this share of their time.
UNCOUNTED = 2  # After so many whole bars of rest, the players choose when to go on.
EDGE_S = 1e-3

Span = tuple[float, float]


def general_rests(notes: Iterable[Note]) -> list[Span]:
    """Return the spans between the notes in which none sounds."""
    rests, reach_s = [], np.inf
    for note in sorted(notes, key=lambda note: note.start_s):
        if note.start_s - reach_s >= SHORTEST_S:
            rests.append((reach_s, note.start_s))
        reach_s = note.end_s if reach_s == np.inf else max(reach_s, note.end_s)
    return rests


def uncounted(rests: Sequence[Span], bars: Sequence[Bar]) -> list[float]:
    """Return the ends of the rests that are too long to be counted."""
    return [rest[1] for rest in rests if len(_within(rest, bars)) >= UNCOUNTED]


def as_waited(rests: Sequence[Span], bars: Sequence[Bar], timeline: Timeline) -> tuple[list[Bar], Timeline]:
    """Keep the tempo up to each rest and from its end. Of one that is cut short, keep the first beats."""
    kept, points = list(bars), {}
    for rest in rests:
        empty = _within(rest, bars)
        begin_s, end_s = (empty[0].start_s, empty[-1].end_s) if empty else (rest[0], rest[1])
        before, after = np.searchsorted(timeline.score_s, np.array(rest) - EDGE_S)
        before_s, after_s = timeline.score_s.take([before - 1, after], mode="clip").tolist()
        if not before_s < begin_s or after_s < end_s - EDGE_S:
            continue
        left_s, resumed_s, pace = timeline.at(before_s), timeline.at(after_s), timeline.pace(before_s)
        pace = min(pace, (resumed_s - left_s) / (begin_s - before_s + after_s - end_s))
        first_s, last_s = left_s + pace * (begin_s - before_s), resumed_s - pace * (after_s - end_s)
        if empty and last_s - first_s < CUT_SHORT * pace * (end_s - begin_s):
            waited = _first_beats(empty, (last_s - first_s) / max(pace, EDGE_S))
            kept = sorted([*(bar for bar in kept if bar not in empty), *waited], key=lambda bar: bar.start_s)
            points[waited[-1].end_s if waited else begin_s] = last_s
        points = {begin_s: first_s, end_s: last_s} | points
    return kept, timeline.through(points)


def _within(rest: Span, bars: Sequence[Bar]) -> list[Bar]:
    return [bar for bar in bars if bar.start_s > rest[0] - EDGE_S and bar.end_s < rest[1] + EDGE_S]


def _first_beats(bars: Sequence[Bar], seconds: float) -> list[Bar]:
    """Return as many whole beats of these bars as come nearest to so many of the score's seconds."""
    kept = []
    for bar in bars:
        quarter_s, beat = (bar.end_s - bar.start_s) / bar.quarters, float(bar.metre.beat)
        left_s = seconds - (bar.start_s - bars[0].start_s)
        if (quarters := min(bar.quarters, round(left_s / quarter_s / beat) * beat)) > 0:
            kept.append(replace(bar, end_s=bar.start_s + quarters * quarter_s, quarters=quarters))
    return kept
