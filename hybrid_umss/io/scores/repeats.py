"""The order in which a MusicXML score's bars are played.

music21 can expand repeats, but it refuses one with no opening sign. It also follows each staff alone,
although endings and jumps are often printed over the top one only.
"""

import itertools
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from hybrid_umss.io import limits

WORDS = {  # printed directions, by the attribute of <sound> that means the same
    "dacapo": r"^(\w+ )?(d\. ?c\b|da capo)",
    "dalsegno": r"^(d\. ?s\b|dal segno)",
    "fine": r"^fine\W*$",
    "tocoda": r"^(to|al|alla) coda",
}


@dataclass
class Signs:
    """One bar's signs, from all staves. `times` is how often the section that it closes is played, or 0."""

    opens: bool = False
    times: int = 0
    after_jump: bool = False
    endings: set[int] = field(default_factory=set)
    jumps: set[str] = field(default_factory=set)


def playing_order(score: Element, name: object = "the score") -> list[int]:
    """Return bar indices in playing order. After a jump back, only repeats marked `after-jump` are taken."""
    bars = bar_signs(score)
    order: list[int] = []
    at, start, turn, returning, jumped_from = 0, 0, 1, False, set()
    coda = max((i for i, bar in enumerate(bars) if "coda" in bar.jumps), default=0)
    skipped = 0
    while at < len(bars):
        limits.check_score_size(name, bars=len(order) + skipped + 1)
        bar = bars[at]
        if bar.opens and at != start:
            start, turn = at, 1
        last_time = returning and not _closing(bars, at).after_jump
        if bar.endings and (_closing(bars, at).times if last_time else turn not in bar.endings):
            at, skipped = at + 1, skipped + 1
            continue
        order.append(at)
        if returning and "fine" in bar.jumps:
            break
        if returning and coda > at and bar.jumps & {"tocoda", "coda"}:
            at, start, turn, returning = coda, coda, 1, False
        elif bar.times and not last_time and (bar.endings or turn < bar.times):
            at, turn = start, turn + 1
        elif bar.jumps & {"dacapo", "dalsegno"} and at not in jumped_from:
            jumped_from.add(at)
            segnos = [i for i in range(at + 1) if "segno" in bars[i].jumps and "dalsegno" in bar.jumps]
            at, turn, returning = max(segnos, default=0), 1, True
            start = max((i for i in range(at + 1) if bars[i].opens), default=0)
        else:
            returning = returning and at not in jumped_from
            at += 1
            if bar.times or (bar.endings and at < len(bars) and not bars[at].endings):
                start, turn = at, 1
    return order


def _closing(bars: list[Signs], at: int) -> Signs:
    """Return the bar with the repeat sign that closes this bar's ending, or else this bar."""
    later = (bars[i] for i in range(at, len(bars)))
    ending = itertools.takewhile(lambda bar: bar.endings and bar.endings == bars[at].endings, later)
    return next((bar for bar in ending if bar.times), bars[at])


def bar_signs(score: Element) -> list[Signs]:
    """Return the signs of each written bar."""
    parts = [part.findall("measure") for part in score.iterfind("part")]
    bars = [Signs() for _ in range(max(map(len, parts), default=0) + 2)]  # There is a spare at each end.
    for measures in parts:
        for at, measure in enumerate(measures, 1):
            _mark_repeats(measure, *bars[at - 1 : at + 2])
            bars[at].jumps |= _jumps(measure)
    for measures in parts:
        ending: set[int] = set()
        for bar, measure in zip(bars[1:], measures, strict=False):
            for sign in measure.iterfind("barline/ending[@type='start']"):
                ending = _turns(sign.get("number", "")) or _turns(sign.text or "")
            if bar.opens and 1 not in ending:  # A section that opens in the last ending closes that ending.
                ending = set()
            bar.endings |= ending
            if bar.times or any(sign.get("type") != "start" for sign in measure.iterfind("barline/ending")):
                ending = set()
    return bars[1:-1]


def _mark_repeats(measure: Element, before: Signs, bar: Signs, after: Signs) -> None:
    """Record a measure's repeat signs. A sign on a bar line belongs to the bar that its dots face."""
    bar.opens |= measure.find(".//sound[@forward-repeat='yes']") is not None
    for line in measure.iterfind("barline"):
        for sign in line.iterfind("repeat"):
            if sign.get("direction") == "backward":
                closed, times = before if line.get("location") == "left" else bar, sign.get("times", "")
                closed.times = int(times) if times.isdecimal() else 2
                closed.after_jump = sign.get("after-jump") == "yes"
            else:
                last = line is measure[-1] and measure.find("note") is not None
                (after if line.get("location", "right" if last else "left") == "right" else bar).opens = True


def _turns(text: str) -> set[int]:
    """Parse the numbers of an ending, such as "1, 2" or "1.-3."."""
    ranges = re.findall(r"(\d{1,2})(?:\.?\s*[-\u2013]\s*(\d{1,2}))?", text)
    return {turn for first, last in ranges for turn in range(int(first), int(last or first) + 1)}


def _jumps(measure: Element) -> set[str]:
    found = {name for sound in measure.iter("sound") for name, value in sound.items() if value != "no"}
    found |= {sign.tag for sign in measure.iter()}
    texts = [(words.text or "").strip().lower() for words in measure.iter("words")]
    found |= {name for name, pattern in WORDS.items() if any(re.search(pattern, text) for text in texts)}
    return found & {*WORDS, "segno", "coda"}
