"""Find the movements in a score. MusicXML has no element for them, so they are known by their signs."""

import itertools
import re
from bisect import bisect_right

from hybrid_umss.io.scores.bar_signs import Signs

TO_FIRST = re.compile(r"\b(?:i|1)\.? (?:da capo|d\. ?c)")  # as in "Menuet I da capo", after Menuet II


def find_movements(bars: list[Signs]) -> list[range]:
    """Return the indices of each movement's bars. No jump leads out of its movement."""
    starts, metre = [0], ""
    for at, (before, bar) in enumerate(itertools.pairwise(bars), 1):
        metre = before.metre or metre
        if _begins(bar, bars[max(0, at - 2) : at], metre):
            starts.append(at)
    segno = fine = None  # the last of each that no jump has used
    for at, bar in enumerate(bars):
        segno, fine = at if "segno" in bar.jumps else segno, at if "fine" in bar.jumps else fine
        if not bar.back:
            continue
        own, text = bisect_right(starts, at), bar.jumps[bar.back].text
        has_trio = any(other.begins_trio for other in bars[starts[own - 1] : at + 1])
        needed = [at, *[starts[max(0, own - 2)]] * bool(TO_FIRST.search(text))]
        if segno is not None and bar.back == "dalsegno":
            needed.append(segno)
        # A Fine may also be only the last word of an earlier movement.
        if fine is not None and not has_trio and ("fine" in text or bisect_right(starts, fine) >= own - 1):
            needed.append(fine)
        del starts[bisect_right(starts, min(needed)) : own]
        segno = fine = None
    return list(itertools.starmap(range, itertools.pairwise([*starts, len(bars)])))


def _begins(bar: Signs, earlier: list[Signs], metre: str) -> bool:
    """Return whether a bar begins a movement, given the last bars before it and their time signature."""
    before = earlier[-1]
    if bar.begins_trio or bar.bracket is not None or "coda" in bar.jumps:
        return False
    if bar.number in ("0", "1") and before.number.isdecimal() and before.number.lstrip("0") not in ("", "1"):
        return True
    if before.final:
        return bool(bar.heading or bar.metre)
    # Some files lack the final bar line. A double bar line leads on, as from a slow introduction.
    ended = any(other.back for other in earlier) or (before.stops and before.line != "light-light")
    return ended and bool(bar.heading) and bar.metre not in ("", metre)
