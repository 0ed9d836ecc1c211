"""The part of a score in which the user says that a take lies: a movement, some bars, or both."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.score_note import score_note
from hybrid_umss.transcription.following.parts import ScorePlayers

Bars = int | str | tuple[int | str, int | str]
"""Bars by their printed numbers: 5, "5-12" or (5, 12)."""

EDGE_S = 1e-4


def directed(
    players: ScorePlayers, titles: Sequence[str], bars: Bars | None, movement: int | str | None
) -> ScorePlayers:
    """Cut the score to those bars, with their upbeat and their own repeats, and close the gaps."""
    chosen = list(players.bars)
    if not chosen:
        raise InputError("the score is timed in seconds, so it has no bars or movements to choose from")
    if movement is not None:
        position = _movement(titles, movement)
        chosen = [bar for bar in chosen if bar.movement == position]
    runs = _distinct_runs(chosen if bars is None else _numbered(chosen, bars))
    chosen, spans = [bar for run in runs for bar in run], [(run[0].start_s, run[-1].end_s) for run in runs]
    starts_s = list(accumulate((end_s - start_s for start_s, end_s in spans), initial=0.0))

    def moved(time_s: float) -> float:
        index = max(0, bisect_right(spans, time_s + EDGE_S, key=lambda span: span[0]) - 1)
        return starts_s[index] + max(0.0, time_s - spans[index][0])

    def cut(notes: Sequence[Note]) -> tuple[Note, ...]:
        return tuple(
            replace(note, start_s=max(note.start_s, a) - a + at_s, end_s=min(note.end_s, b) - a + at_s)
            for (a, b), at_s in zip(spans, starts_s, strict=False)
            for note in (_tied_over(note) if note.start_s < a - EDGE_S else note for note in notes)
            if note.end_s > a + EDGE_S and note.start_s < b - EDGE_S
        )

    kept = players.with_notes(cut)
    if not kept.has_notes:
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


def _distinct_runs(chosen: Sequence[Bar]) -> list[list[Bar]]:
    """Return the runs of bars that the score plays without a break, less those that lie within another.

    A repeat around the chosen bars brings them twice, but a player who plays them again begins a new take.
    """
    runs = [[chosen[0]]]
    for before, bar in pairwise(chosen):
        if bar.start_s - before.end_s > EDGE_S:
            runs.append([])
        runs[-1].append(bar)
    kept: dict[str, list[Bar]] = {}
    for run in sorted(runs, key=len, reverse=True):
        order = "".join(f"({bar.index})" for bar in run)
        if not any(order in longer for longer in kept):
            kept[order] = run
    return sorted(kept.values(), key=lambda run: run[0].start_s)


def _tied_over(note: Note) -> Note:
    """Return a note that began before the first bar. A player who starts there may leave it out."""
    return replace(score_note(note), optional=True, beat=None, quarters=None)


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
    """Return the bars from one printed number to another, in each movement or trio that has both."""
    ends, indices = _ends(wanted), set[int]()
    printed = sorted({bar.index: bar for bar in played}.values(), key=lambda bar: bar.index)
    for bars in _numberings(printed) if len(ends) in (1, 2) else ():
        firsts, lasts = ([i for i, bar in enumerate(bars) if _is_bar(bar, ends[end])] for end in (0, -1))
        if firsts and lasts and firsts[0] <= lasts[-1]:
            upbeat = firsts[0] > 0 and bars[firsts[0] - 1].missing > 0
            indices.update(bar.index for bar in bars[firsts[0] - upbeat : lasts[-1] + 1])
    if not indices:
        counted = [bar.number for bar in printed if bar.number.isdecimal()] or [printed[-1].number]
        asked = " ".join(described(wanted, None).split()) if any(ends) else "bar without a number"
        raise InputError(
            f"the score has no {asked}; give one bar, or a first and a last such as 5-12, "
            f"from {printed[0].number} to {max(counted, key=lambda n: (len(n), n))}"
        )
    return [bar for bar in played if bar.index in indices]


def _numberings(printed: Sequence[Bar]) -> list[list[Bar]]:
    """Split the printed bars at each movement, and wherever else their numbers start again."""
    groups = [[printed[0]]]
    for before, bar in pairwise(printed):
        again = bar.number in ("0", "1") and before.number.isdecimal() and before.number not in ("0", "1")
        if again or bar.movement != before.movement:
            groups.append([])
        groups[-1].append(bar)
    return groups


def _is_bar(bar: Bar, number: str) -> bool:
    """Return whether a bar has this number. 12 also stands for 12a and 12b."""
    return bool(number) and bool(re.fullmatch(rf"{re.escape(number)}[a-z]?", bar.number))
