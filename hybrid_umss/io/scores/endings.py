"""Divide a movement into the sections that are repeated, and say when each of their endings is played.

Brackets are often drawn carelessly: too short, with no start or no number, or without their repeat sign.
They are read as a musician would read them, by their order and by the repeat signs between them.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from hybrid_umss.io.scores.bar_signs import Signs

AFTER_JUMP = 0  # Among an ending's turns, this is the time through after a D.C. or a D.S.


@dataclass(eq=False)
class Section:
    """Bars that are repeated together, with their endings.

    Attributes:
        turns: How often it is played.
        endings: The turns in which a bar is played, by its index, if it is not played in all.
        closing: The indices of the bars from which it is repeated.
        after_jump: Whether it is also repeated after a D.C. or a D.S.
    """

    start: int
    turns: int = 1
    endings: dict[int, set[int]] = field(default_factory=dict)
    closing: set[int] = field(default_factory=set)
    after_jump: bool = False


def find_sections(bars: list[Signs]) -> list[Section]:
    """Return each bar's section. A repeat with no opening sign goes back to where the last section ended."""
    chains = {chain[0].start: chain for chain in _chains(bars)}
    sections: list[Section] = []
    section = Section(0)
    while (at := len(sections)) < len(bars):
        bar = bars[at]
        afresh = at > 0 and (bar.begins_trio or bars[at - 1].final or "fine" in bars[at - 1].jumps)
        if bar.opens or (afresh and at not in chains and not bars[section.start].opens):
            section = Section(at)
        if at in chains:
            stop = _add_endings(section, chains[at], bars)
        else:
            stop = at + 1
            if bar.times:
                section.turns, section.closing, section.after_jump = bar.times, {at}, bar.after_jump
        sections += [section] * (stop - at)
        if at in chains or bar.times:
            section = Section(stop)
    return sections


def _brackets(bars: list[Signs]) -> Iterator[range]:
    """Yield each ending's bars. One that a later ending follows lasts until its repeat sign."""
    at = 0
    while at < len(bars):
        first, bar = at, bars[at]
        at += 1
        if bar.bracket is None and not (bar.ends_bracket and bar.times):
            continue
        last = first
        while not bars[last].times and last + 1 < len(bars):
            if bars[last + 1].opens or bars[last + 1].bracket is not None:
                break
            last += 1
        drawn = next((i for i in range(first, last + 1) if bars[i].ends_bracket), None)
        following = bars[last + 1].bracket if last + 1 < len(bars) else None
        leads_on = following is not None and 1 not in following
        if (bars[last].times and (leads_on or 1 in (bar.bracket or ()))) or (leads_on and drawn is None):
            drawn = last
        at = (drawn or first) + 1
        yield range(first, at)


def _chains(bars: list[Signs]) -> list[list[range]]:
    """Group the endings that follow each other. One alone is no ending unless it closes with a repeat."""
    chains: list[list[range]] = []
    for bracket in _brackets(bars):
        if chains and chains[-1][-1].stop == bracket.start:
            chains[-1].append(bracket)
        else:
            chains.append([bracket])
    return [chain for chain in chains if len(chain) > 1 or bars[chain[0][-1]].times]


def _turns(chain: list[range], bars: list[Signs]) -> list[set[int]]:
    """Return each ending's turns: those printed, if they make sense, and else one each in order."""
    printed = [set(bars[bracket.start].bracket or ()) for bracket in chain]
    named = set().union(*printed)
    if not all(printed) or 1 not in printed[0] or len(named) < sum(map(len, printed)):
        printed = [{turn} for turn in range(1, len(chain) + 1)]
    elif skipped := set(range(1, max(named))) - named:
        printed[0] |= skipped
    if len(chain) == 1:
        printed[0] |= set(range(1, min(bars[chain[0][-1]].times, 100)))
    return printed


def _add_endings(section: Section, chain: list[range], bars: list[Signs]) -> int:
    """Give a section its endings, and return the index of the bar after it."""
    turns = _turns(chain, bars)
    signs = [{kind for at in bracket for kind in bars[at].jumps} for bracket in chain]
    repeats = [bars[bracket[-1]].times > 0 for bracket in chain]
    if chain[2:] and "fine" in signs[-1] and not repeats[-2] and any(b.back for b in bars[chain[-1].stop :]):
        turns[-1] = set()  # The last ending is only for the da capo.
    leaving = [i for i, kinds in enumerate(signs) if kinds & {"fine", "tocoda"}]
    for i in leaving[-1:] or [len(chain) - 1] * (not repeats[-1]):
        turns[i].add(AFTER_JUMP)
    last_turn = max(itertools.chain(*turns))
    section.turns = last_turn + repeats[-1]
    section.after_jump = any(bars[bracket[-1]].after_jump for bracket in chain)
    for bracket, own, kinds, repeat in zip(chain, turns, signs, repeats, strict=True):
        if bracket is not chain[0] and bracket is chain[-1] and any(bars[at].opens for at in bracket):
            return bracket.start  # The next section opens in the last ending.
        section.endings |= dict.fromkeys(bracket, own)
        if repeat or (own - {AFTER_JUMP, last_turn} and not kinds & {"dacapo", "dalsegno"}):
            section.closing.add(bracket[-1])
    return chain[-1].stop
