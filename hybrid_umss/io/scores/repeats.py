"""The order in which a MusicXML score's bars are played."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from hybrid_umss.io import limits
from hybrid_umss.io.scores.bar_signs import BACK, FROM_SEGNO, TO_SEGNO, WITH_REPEATS, Jump, Signs, bar_signs
from hybrid_umss.io.scores.endings import AFTER_JUMP, Section, find_sections
from hybrid_umss.io.scores.movements import find_movements


@dataclass(frozen=True)
class Form:
    """A score's written bars, the indices of each movement's, and their indices in playing order."""

    signs: list[Signs]
    movements: list[range]
    order: list[int]


@dataclass(frozen=True)
class _Return:
    """The way after a jump from the bar `origin`: from `start` to the end of `leave`, and on at `resume`."""

    origin: int
    start: int
    leave: int | None
    resume: int
    repeats: bool


def read_form(score: Element, name: object) -> Form:
    """Follow the repeats and jumps of each movement. `name` is what error messages call the score."""
    signs = bar_signs(score)
    limits.check_score_size(name, bars=len(signs))
    form = Form(signs, find_movements(signs), [])
    passed = 0
    for movement in form.movements:
        bars = signs[movement.start : movement.stop]
        _move_words(bars)
        for at, played in _walk(bars):
            limits.check_score_size(name, bars=(passed := passed + 1))
            form.order.extend([movement.start + at] * played)
    return form


def _move_words(bars: list[Signs]) -> None:
    """Move a printed D.C. or D.S. to the bar line that it belongs to, as long words start a bar early."""
    for at in reversed(range(len(bars) - 1)):
        bar, after = bars[at : at + 2]
        ends = after.closed or at + 2 == len(bars)
        if ends and not bar.closed and "coda" not in after.jumps and after.bracket is None:
            for kind in BACK:
                if kind in bar.jumps and not bar.jumps[kind].exact and "coda" not in bar.jumps[kind].text:
                    after.jumps.setdefault(kind, bar.jumps.pop(kind))


def _walk(bars: list[Signs]) -> Iterator[tuple[int, bool]]:
    """Yield the index of each of a movement's bars as it is reached, and whether it is then played."""
    sections, repeated, visits = find_sections(bars), Counter[Section](), Counter[int]()
    at, way, taken = 0, None, set[int]()
    goes_back = any(bar.back for bar in bars)
    while at < len(bars):
        bar, section = bars[at], sections[at]
        way = way if way and at <= way.origin else None
        turn = repeated[section] + 1 if way is None or way.repeats or section.after_jump else AFTER_JUMP
        played = turn in section.endings.get(at, {turn})
        yield at, played
        if not played:
            at += 1
            continue
        visits[at] += 1
        due = {kind for kind, jump in bar.jumps.items() if visits[at] in jump.times}
        last_turn = turn == AFTER_JUMP or turn >= section.turns
        again = at in section.closing and not last_turn
        if "tocoda" in bar.jumps and not (goes_back or bar.jumps["tocoda"].times) and visits[at] == 2:
            due.add("tocoda")
        if "tocoda" in due and (coda := _find(bars, "coda", bar.jumps["tocoda"], range(at + 1, len(bars)))):
            at, way = coda, None
        elif "fine" in due:
            at, way = way.origin + 1 if way else len(bars), None
        elif way and at == way.leave and (last_turn or at in section.endings):
            at, way = way.resume, None
        elif bar.back and (bar.back in due or not (again or at in taken or bar.jumps[bar.back].times)):
            taken.add(at)
            repeated = Counter({section: repeated[section] + 1} if at in section.endings else {})
            way = _way_back(bars, at, bar.back)
            at = way.start
        elif again:
            repeated[section] += 1
            at = section.start
        else:
            at += 1


def _find(bars: list[Signs], kind: str, jump: Jump, among: range) -> int | None:
    """Return the first of some bars with a sign of this kind and the jump's name, or else of any name."""
    marked = [at for at in among if kind in bars[at].jumps]
    return next(
        (at for at in marked if bars[at].jumps[kind].name == jump.name), marked[0] if marked else None
    )


def _way_back(bars: list[Signs], origin: int, kind: str) -> _Return:
    """Plan a D.C. or a D.S. After its Fine, the playing goes on with any bars that follow the jump."""
    jump = bars[origin].jumps[kind]
    segno = _find(bars, "segno", jump, range(origin, -1, -1)) or 0
    # "D.C. al segno" plays up to the sign. In old music, where a Fine follows the sign, it starts there.
    to_segno = bool(TO_SEGNO.search(jump.text))
    old_style = to_segno and any("fine" in bar.jumps for bar in bars[segno:origin])
    start = (
        segno if kind == "dalsegno" or (not jump.exact and (old_style or FROM_SEGNO.search(jump.text))) else 0
    )
    span, repeats = range(start, origin + 1), bool(WITH_REPEATS.search(jump.text))
    fines = [at for at in span if "fine" in bars[at].jumps]
    coda = next((at for at in range(origin + 1, len(bars)) if "coda" in bars[at].jumps), origin + 1)
    if coda < len(bars) and not (fines and "fine" in jump.text):
        leave = _find(bars, "tocoda", bars[coda].jumps.get("coda", Jump()), span)
        if leave is not None:
            return _Return(origin, start, None if bars[leave].jumps["tocoda"].times else leave, coda, repeats)
        if (sign := _find(bars, "coda", Jump(), span[1:])) is not None:  # The first of a pair means "to".
            return _Return(origin, start, sign - 1, coda, repeats)
    if fines:
        return _Return(
            origin, start, None if bars[fines[0]].jumps["fine"].times else fines[0], origin + 1, repeats
        )
    leave = segno - 1 if to_segno and segno > start + 1 else _unmarked_fine(bars, span)
    return _Return(origin, start, leave, origin + 1, repeats)


def _unmarked_fine(bars: list[Signs], span: range) -> int | None:
    """Return the bar before the trio or a final bar line, or else before a section in another key."""
    key = next((bar.key for bar in reversed(bars[: span.start + 1]) if bar.key), "")
    ends = [at for at in span[:-1] if bars[at].final or bars[at + 1].begins_trio]
    sections = (at for at in span[:-1] if bars[at].closed or bars[at + 1].opens)
    ends += [at for at in sections if bars[at + 1].key not in ("", key)]
    return next(iter(ends), None)
