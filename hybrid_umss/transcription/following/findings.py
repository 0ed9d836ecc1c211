"""Warnings about the ways in which a recording departs from its score as a whole."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hybrid_umss.bars import Bar
from hybrid_umss.controls import ScorePart
from hybrid_umss.frames import FRAME_S
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.route import Route, score_lines

OUTSIDE_S = 1.5  # Less music than this outside the score gets no warning.
LEFT_OUT = 2  # A take that leaves out no more than this many notes for each part is not called an excerpt.
MOST_LISTED = 4


def of_route(activations: Activations, route: Route, ensemble: Ensemble) -> Iterator[str]:
    if not route.passages:
        return
    if ensemble.aligned and not route.aligned:
        yield "the score's times are not the recording's, so it is followed as without --aligned"
    yield from _keys(route, ensemble.score)
    if not route.aligned:
        yield from _excerpt(route, ensemble.score, ensemble.bars)
        yield from _jumps(route, ensemble.bars)
        yield from _outside(activations, route)


def _keys(route: Route, score: Sequence[ScorePart]) -> Iterator[str]:
    played = [shift for shift in route.shifts if shift is not None]
    together = len(played) > 1 and len(set(played)) == 1 and played[0] % 12
    if together:
        hint = "; if A is not near 440 Hz, give --tuning" * (abs(played[0]) == 1)
        yield f"the piece is played in another key, {_interval(played[0])} than the score{hint}"
    for part, shift in zip(score, route.shifts, strict=True):
        if shift is None:
            yield f"{part.name}'s part in the score is not heard in the recording, so it is silent"
        elif shift and not together:
            yield f"{part.name} sounds {_interval(shift)} than written, so its part is transposed"


def _interval(semitones: int) -> str:
    size = {1: "a semitone", 12: "an octave", 24: "two octaves"}.get(abs(semitones))
    return f"{size or f'{abs(semitones)} semitones'} {'higher' if semitones > 0 else 'lower'}"


def _excerpt(route: Route, score: Sequence[ScorePart], bars: Sequence[Bar]) -> Iterator[str]:
    first = min(int(passage.score_frames[0]) for passage in route.passages)
    stop = max(int(passage.score_frames[-1]) for passage in route.passages)
    unplayed = sum(not first <= note.first < stop for line in score_lines(score) for note in line)
    if unplayed > LEFT_OUT * len(score):
        begins, ends = _place(first + 2, bars), _place(stop - 2, bars)
        yield f"the recording is an excerpt of the score, from {begins} to {ends}"


def _jumps(route: Route, bars: Sequence[Bar]) -> Iterator[str]:
    kinds: dict[str, list[str]] = {}
    for before, after in pairwise(route.passages):
        left, reached = int(before.score_frames[-1]) - 2, int(after.score_frames[0]) + 2
        passed = [bar for bar in bars if min(left, reached) <= bar.end_s / FRAME_S < max(left, reached)]
        earlier = {bar.index for bar in bars if bar.start_s / FRAME_S <= left}
        if reached < left:
            kind = "the playing goes back, for a repeat or a fresh start"
        elif passed and 2 * sum(bar.index in earlier for bar in passed) > len(passed) > 1:
            kind = "a repeat is not taken"
        else:
            kind = "the playing skips ahead"
        where = f"at {after.frames[0] * FRAME_S:.1f} s from {_place(left, bars)} to {_place(reached, bars)}"
        kinds.setdefault(kind, []).append(where)
    return (f"{kind}: {listed(places)}" for kind, places in kinds.items())


def _outside(activations: Activations, route: Route) -> Iterator[str]:
    sounding = activations.polyphony() > 0
    edges = [0, *(int(passage.frames[end]) for passage in route.passages for end in (0, -1)), len(sounding)]
    spans = [
        f"from {first * FRAME_S:.1f} to {stop * FRAME_S:.1f} s"
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        if np.count_nonzero(sounding[first:stop]) * FRAME_S > OUTSIDE_S
    ]
    if spans:
        yield f"the music {listed(spans)} is not in the score, so its notes are found without it"


def _place(score_frame: int, bars: Sequence[Bar]) -> str:
    time_s = score_frame * FRAME_S
    return next((f"bar {bar.number}" for bar in bars if time_s < bar.end_s), f"{time_s:.1f} s of the score")


def listed(items: Sequence[str]) -> str:
    shown = [*items[:MOST_LISTED], *[f"{len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
