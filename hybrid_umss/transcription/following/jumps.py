"""What it means when the playing goes on from another place in the score."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from hybrid_umss.bars import Bar
from hybrid_umss.frames import FRAME_S
from hybrid_umss.transcription.alignment import Passage

Jump = Literal["none", "back", "no repeat", "ahead"]
INSIDE = 3  # A place so many frames inside a passage is clear of the bar line at its edge.
STUMBLE_S = 2.0  # To go back by less of the score is to stumble, and begins no new take.


def bar_at(score_frame: float, bars: Sequence[Bar]) -> Bar | None:
    index = bisect_right(bars, score_frame * FRAME_S, key=lambda bar: bar.end_s)
    return bars[index] if index < len(bars) else None


def jump_between(before: Passage, after: Passage, bars: Sequence[Bar]) -> Jump:
    """Name a jump by the printed bars, since a repeated bar has several places in the score as played."""
    left, reached = before.score_frames[-1], after.score_frames[0]
    if left == reached:
        return "none"
    last, first = bar_at(left - INSIDE, bars), bar_at(reached + INSIDE, bars)
    if reached < left or not (last and first):
        return "back" if reached < left else "ahead"
    written = any((a.index, b.index) == (last.index, first.index) for a, b in pairwise(bars))
    if first.index <= last.index and first != last and not written:
        return "back"
    passed = [bar.index for bar in bars if last.start_s < bar.start_s < first.start_s]
    earlier = {bar.index for bar in bars if bar.start_s <= last.start_s}
    return "no repeat" if 2 * sum(index in earlier for index in passed) > len(passed) > 1 else "ahead"


def takes_of(passages: Sequence[Passage], bars: Sequence[Bar]) -> tuple[int, ...]:
    """Return the take of each passage, from 1. A new one begins where the playing goes back."""
    takes, opening = [1], passages[0].score_frames[0]
    for before, after in pairwise(passages):
        reached = after.score_frames[0]
        stumbles = reached > opening and 0 < (before.score_frames[-1] - reached) * FRAME_S < STUMBLE_S
        again = jump_between(before, after, bars) == "back" and not stumbles
        takes.append(takes[-1] + again)
        opening = reached if again else opening
    return tuple(takes)
