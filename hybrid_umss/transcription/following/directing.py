"""The part of a score in which the user says that a take lies: a movement, some bars, or both."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, groupby

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.transcription.following.parts import ScorePlayers

Bars = int | str | tuple[int | str, int | str]
"""Bars by their printed numbers: 5, "5-12" or (5, 12)."""

EDGE_S = 1e-4


def directed(
    players: ScorePlayers, titles: Sequence[str], bars: Bars | None, movement: int | str | None
) -> ScorePlayers:
    """Cut the score to those bars, as often as it has them played, and close the gaps between them."""
    chosen = list(players.bars)
    if movement is not None:
        position = _movement(titles, movement)
        chosen = [bar for bar in chosen if bar.movement == position]
    if bars is not None:
        chosen = _numbered(chosen, bars)
    spans: list[tuple[float, float]] = []
    for bar in chosen:
        runs_on = spans and bar.start_s - spans[-1][1] < EDGE_S
        spans.append((spans.pop()[0] if runs_on else bar.start_s, bar.end_s))
    starts_s = list(accumulate((end_s - start_s for start_s, end_s in spans), initial=0.0))

    def moved(time_s: float) -> float:
        index = max(0, bisect_right(spans, time_s + EDGE_S, key=lambda span: span[0]) - 1)
        return starts_s[index] + max(0.0, time_s - spans[index][0])

    def cut(notes: Sequence[Note]) -> tuple[Note, ...]:
        return tuple(
            replace(note, start_s=max(note.start_s, a) - a + at_s, end_s=min(note.end_s, b) - a + at_s)
            for (a, b), at_s in zip(spans, starts_s, strict=False)
            for note in notes
            if note.end_s > a + EDGE_S and note.start_s < b - EDGE_S
        )

    kept = players.with_notes(cut)
    if not any(part.notes for part in (*kept.parts, *kept.chordal)):
        raise InputError(f"the score has only rests in {described(bars, movement)}; choose bars with notes")
    pauses = [
        (max(start_s, a) - a + at_s, min(end_s, b) - a + at_s)
        for (a, b), at_s in zip(spans, starts_s, strict=False)
        for start_s, end_s in (*players.pauses_s, (b, b))  # The player may wait where two spans meet.
        if a < end_s and start_s <= b
    ]
    placed = (
        replace(b, start_s=moved(b.start_s), end_s=moved(b.start_s) + b.end_s - b.start_s) for b in chosen
    )
    return replace(kept, bars=tuple(placed), pauses_s=tuple(pauses))


def described(bars: Bars | None, movement: int | str | None) -> str:
    """Return such words as "bars 5-12 of movement 2", or nothing if neither is given."""
    ends = [] if bars is None else _ends(bars)
    words = [f"bar{'s' * (len(ends) > 1)} {'-'.join(ends)}"] * bool(ends)
    return " of ".join(words + [f"movement {movement}"] * (movement is not None))


def _ends(bars: Bars) -> list[str]:
    ends = bars if isinstance(bars, tuple | list) else re.split("[-\u2013]", str(bars))
    return [str(end).strip() for end in ends]


def _movement(titles: Sequence[str], wanted: int | str) -> int:
    """Return the position of a movement that is given by its number, from 1, or by words of its title."""
    words = str(wanted).strip().casefold()
    found = [i for i in range(len(titles)) if words == str(i + 1)]
    if words and not words.isdecimal():
        whole = rf"(?<!\w){re.escape(words)}(?!\w)"
        found = [i for i, title in enumerate(titles) if title.casefold() == words]
        found = found or [i for i, title in enumerate(titles) if re.search(whole, title.casefold())]
    if len(found) != 1:
        listed = ", ".join(f"{i} ({title})" if title else str(i) for i, title in enumerate(titles, 1))
        cause = "several movements called" if found else "no movement"
        raise InputError(f"the score has {cause} {wanted!r}; choose from {listed}")
    return found[0]


def _numbered(played: Sequence[Bar], wanted: Bars) -> list[Bar]:
    """Return the bars from one printed number to another, in each movement that has both."""
    ends, chosen = _ends(wanted), []
    for _, group in groupby(played, lambda bar: bar.movement):
        bars = list(group)
        first = min((bar.index for bar in bars if _is_bar(bar, ends[0])), default=None) if ends else None
        if first is not None and len(ends) <= 2:
            last = max((bar.index for bar in bars if _is_bar(bar, ends[-1])), default=-1)
            chosen += [bar for bar in bars if first <= bar.index <= last]
    if not chosen:
        printed = sorted(played, key=lambda bar: bar.index)
        counted = [bar.number for bar in printed if bar.number.isdecimal()] or [printed[-1].number]
        raise InputError(
            f"the score has no {described(wanted, None) or 'such bars'}; give one bar, or a first and a last "
            f"such as 5-12, from {printed[0].number} to {max(counted, key=lambda n: (len(n), n))}"
        )
    return chosen


def _is_bar(bar: Bar, number: str) -> bool:
    """Return whether a bar has this number. 12 also stands for 12a and 12b."""
    return bool(number) and bool(re.fullmatch(rf"{re.escape(number)}[a-z]?", bar.number))
