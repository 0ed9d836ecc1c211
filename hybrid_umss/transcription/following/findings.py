"""Warnings about the ways in which a recording departs from its score as a whole."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hybrid_umss.bars import Bar
from hybrid_umss.controls import ScorePart
from hybrid_umss.frames import FRAME_S
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.jumps import INSIDE, bar_at, jump_between
from hybrid_umss.transcription.following.route import Route

OUTSIDE_S = 1.5  # Less music than this outside the score gets no warning.
LEFT_OUT = 2  # A take that leaves out no more than this many notes or chords is not called an excerpt.
MOST_LISTED = 4
JUMPS = {
    "back": "the playing goes back, for a repeat or a fresh start",
    "no repeat": "a repeat is not taken",
    "ahead": "the playing skips ahead",
}


def of_route(activations: Activations, route: Route, ensemble: Ensemble) -> Iterator[str]:
    if not route.passages:
        return
    if route.surplus < 0:
        yield f"little of the recording is recognised in {ensemble.directed}; check that this was played"
    if ensemble.aligned and not route.aligned:
        yield "the score's times are not the recording's, so it is followed as without --aligned"
    shifts = [*route.shifts, *[route.chord_shift] * len(ensemble.chordal)]
    parts = list(zip([*ensemble.score, *ensemble.chordal], shifts, strict=True))
    heard = parts if ensemble.accompanied is not False else parts[: len(ensemble.score)]
    yield from _keys(heard, len(ensemble.score))
    if not route.aligned:
        yield from _excerpt(route, [part for part, shift in parts if shift is not None], ensemble)
        yield from _jumps(route, ensemble.bars)
        yield from _outside(activations, route)


def _keys(parts: Sequence[tuple[ScorePart, int | None]], melodies: int) -> Iterator[str]:
    played = [shift for _, shift in parts if shift is not None]
    together = len(played) > 1 and len({shift % 12 for shift in played}) == 1 and played[0] % 12
    common = min(played, key=abs) if together else 0
    if together:
        hint = "; if A is not near 440 Hz, give --tuning" * (abs(common) == 1)
        yield f"the piece is played in another key, {_interval(common)} than the score{hint}"
    for index, (part, shift) in enumerate(parts):
        if shift is None:
            outcome = "it is silent" if index < melodies else "its notes are not checked"
            yield f"{part.name}'s part in the score is not heard in the recording, so {outcome}"
        elif shift != common and part.notes:
            than = "that" if together else "written"
            yield f"{part.name} sounds {_interval(shift - common)} than {than}, so its part is transposed"


def _interval(semitones: int) -> str:
    size = {1: "a semitone", 12: "an octave", 24: "two octaves"}.get(abs(semitones))
    return f"{size or f'{abs(semitones)} semitones'} {'higher' if semitones > 0 else 'lower'}"


def _excerpt(route: Route, parts: Sequence[ScorePart], ensemble: Ensemble) -> Iterator[str]:
    """Say if the take leaves out the score's beginning or its end, or else one playing of a repeat there."""
    bars = ensemble.bars
    first = min(int(passage.score_frames[0]) for passage in route.passages)
    stop = max(int(passage.score_frames[-1]) for passage in route.passages)
    starts = np.array([note.start_s for part in parts for note in part.notes]) / FRAME_S
    inside = (starts >= first - 1) & (starts < stop - 1)
    sounded = (start + 1 for start in np.unique(starts) if any(p.has(start + 1) for p in route.passages))
    played = {bar.index for frame in sounded if (bar := bar_at(frame, bars))}
    unplayed = [bar_at(start + 1, bars) for start in np.unique(starts[~inside].round())]
    edges = {bar_at(first + INSIDE, bars), bar_at(stop - INSIDE, bars)}
    repeated = [bar for bar in unplayed if bar and bar.index in played and bar not in edges]
    if len(unplayed) - len(repeated) > LEFT_OUT:
        begins, ends = _place(first + INSIDE, bars), _place(stop - INSIDE, bars)
        yield f"the recording is an excerpt of {ensemble.directed or 'the score'}, from {begins} to {ends}"
    elif len(repeated) > LEFT_OUT and not ensemble.directed:
        yield f"{JUMPS['no repeat']}: from bar {repeated[0].number}"


def _jumps(route: Route, bars: Sequence[Bar]) -> Iterator[str]:
    kinds: dict[str, list[str]] = {}
    for before, after in pairwise(route.passages):
        left, reached = int(before.score_frames[-1]) - INSIDE, int(after.score_frames[0]) + INSIDE
        where = f"at {after.frames[0] * FRAME_S:.1f} s from {_place(left, bars)} to {_place(reached, bars)}"
        if kind := JUMPS.get(jump_between(before, after, bars)):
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
    if (bar := bar_at(score_frame, bars)) is None:
        return f"{score_frame * FRAME_S:.1f} s of the score"
    return f"bar {bar.number}" + f" of movement {bar.movement + 1}" * (bars[0].movement != bars[-1].movement)


def listed(items: Sequence[str]) -> str:
    shown = [*items[:MOST_LISTED], *[f"{len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
