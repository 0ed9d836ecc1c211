"""Which played note stands for which written one, and the differences that this leaves."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

from hybrid_umss.controls import Note
from hybrid_umss.dsp.notes import under_others
from hybrid_umss.written import Difference, FollowedPart, FollowedScore, Kind, WrittenNote

REACH_S = 1.0  # No note is paired with one that starts further from it.
RIGHT, WRONG = 2.0, 1.0  # what a pair is worth, with the written key and with another
APART = 2.0  # what a pair loses for each second between its starts
TOUCH_S = 0.1  # a gap in which a note still leads straight into the next
ORNAMENT_S, ORNAMENT_SHARE = 0.15, 0.35  # the longest note of an ornament, and its share of the main note
TURN, GRACE = 2, 5  # semitones from the main note: in a trill or a turn, and for one grace note before it
OUT_OF_TUNE = 70  # cents from the written key, within which a note is out of tune rather than wrong
AUDIBLE_S = 0.08  # A shorter note may be played and not found.
SPLIT_S = 0.03  # With less between them, two notes of one key may be one note with an accent.
SURE = 0.5  # A note with less confidence is not held against the player.


def pair(written: Sequence[WrittenNote], played: Sequence[Note]) -> dict[int, int]:
    """Map written notes' indices to played notes' indices, by the best pairs that keep the order of both."""
    starts = [note.start_s for note in played]
    # For each count of played notes, the best chain among them: its worth, and its pairs as a linked list.
    best: list[tuple[float, Any]] = [(0.0, None)]
    for i, note in enumerate(written):
        first = bisect_left(starts, note.start_s - REACH_S)
        stop = bisect_right(starts, note.start_s + REACH_S)
        best += best[-1:] * (stop + 1 - len(best))
        chains = [(best[j][0] + _worth(note, played[j]), (i, j, best[j][1])) for j in range(first, stop)]
        for j in range(first, len(best) - 1):
            best[j + 1] = max(best[j + 1], best[j], *chains[j - first : j - first + 1], key=lambda c: c[0])
    pairs, link = {}, best[-1][1]
    while link:
        i, j, link = link
        pairs[i] = j
    return pairs


def _worth(written: WrittenNote, played: Note) -> float:
    shared = min(written.end_s, played.end_s) - max(written.start_s, played.start_s)
    overlap = max(0.0, shared) / max(written.end_s - written.start_s, played.end_s - played.start_s, 1e-3)
    worth = RIGHT if written.midi == played.midi else WRONG * (0.25 + overlap)
    return worth + overlap / 2 - APART * abs(played.start_s - written.start_s)


def paired(part: FollowedPart, played: Sequence[Note]) -> tuple[WrittenNote, ...]:
    """Return the written notes, each with the number of the note that is played for it."""
    numbers = {i: played[j].number for i, j in _with_held(part.notes, played).items()}
    return tuple(replace(note, note=numbers.get(i)) for i, note in enumerate(part.notes))


def _with_held(written: Sequence[WrittenNote], played: Sequence[Note]) -> dict[int, int]:
    """Pair the notes, and let a played note also stand for the repeats through which it is held.

    A soft repeat cannot be told from a tie, so it is no mistake.
    """
    pairs = _pair_by_line(written, played)
    starts = [note.start_s for note in played]
    for i, note in enumerate(written):
        middle_s = (note.start_s + note.end_s) / 2
        begun = bisect_right(starts, middle_s)
        for j in range(max(0, begun - 2), begun):  # It may be on either string of a double stop.
            if i not in pairs and played[j].midi == note.midi and middle_s <= played[j].end_s:
                pairs[i] = j
    return pairs


def _pair_by_line(written: Sequence[WrittenNote], played: Sequence[Note]) -> dict[int, int]:
    """Pair double stops, whose strings start in either order: right lower notes, upper ones, wrong lower."""
    under, pairs = under_others(written), dict[int, int]()
    for lower, right in ((True, True), (False, False), (True, False)):
        ours = [i for i in range(len(written)) if under[i] == lower and i not in pairs]
        theirs = sorted(set(range(len(played))) - set(pairs.values()))
        for i, j in pair([written[i] for i in ours], [played[j] for j in theirs]).items():
            if not right or written[ours[i]].midi == played[theirs[j]].midi:
                pairs[ours[i]] = theirs[j]
    return pairs


def differences(
    score: FollowedScore, part: FollowedPart, played: Sequence[Note], cents: Mapping[int, float]
) -> list[Difference]:
    """List where a source's notes depart from its part, in order of time.

    Args:
        cents: How far each note is above its key, by its number, if that is known.
    """
    pairs, found = _with_held(part.notes, played), []
    breaks_s = [edge_s for before, after in pairwise(score.passages_s) for edge_s in (before[1], after[0])]
    kind: Kind
    for i, written in enumerate(part.notes):
        bar = None if written.bar is None else score.bars[written.bar].number
        row = Difference(part.source, written.start_s, "missed", written.midi, None, bar, written.beat)
        row = replace(row, index=i)
        if i not in pairs:
            cut = any(written.start_s - TOUCH_S < edge_s < written.end_s + TOUCH_S for edge_s in breaks_s)
            short = written.end_s - written.start_s < AUDIBLE_S
            unsure = written.doubtful and written.note is None
            found.append(replace(row, kind="doubtful") if cut or short or unsure else row)
        elif (note := played[pairs[i]]).midi != written.midi:
            near = abs(100 * (note.midi - written.midi) + cents.get(note.number, 0)) < OUT_OF_TUNE
            kind = "out-of-tune" if near else "wrong" if note.confidence >= SURE else "doubtful"
            found.append(replace(row, time_s=note.start_s, kind=kind, played=note.midi, note=note.number))
    ornaments, taken = set(_ornaments(part.notes, played, pairs)), set(pairs.values())
    for j, note in enumerate(played):
        if j in taken:
            continue
        if j in ornaments:
            kind = "ornament"
        elif not any(a - TOUCH_S <= note.start_s < b - AUDIBLE_S for a, b in score.passages_s):
            kind = "outside-score"
        else:
            around = pairwise(played[max(0, j - 1) : j + 2])
            split = any(a.midi == b.midi and b.start_s - a.end_s < SPLIT_S for a, b in around)
            kind = "doubtful" if split or note.confidence < SURE else "extra"
        found.append(replace(_at(score, part, note.start_s, kind), played=note.midi, note=note.number))
    found += [_at(score, part, start_s, "jump") for start_s, _ in score.passages_s[1:] if part.notes]
    found = [replace(row, take=score.take_at(row.time_s)) for row in found]
    return sorted(found, key=lambda row: row.time_s)


def _at(score: FollowedScore, part: FollowedPart, time_s: float, kind: Kind) -> Difference:
    index = bisect_right(score.bars, time_s, key=lambda bar: bar.start_s) - 1
    if index < 0 or time_s >= score.bars[index].end_s or kind == "outside-score":
        return Difference(part.source, time_s, kind)
    bar = score.bars[index]
    return Difference(part.source, time_s, kind, bar=bar.number, beat=round(bar.beat_at(time_s), 2))


def _ornaments(
    written: Sequence[WrittenNote], played: Sequence[Note], pairs: dict[int, int]
) -> Iterator[int]:
    """Yield the indices of the unpaired notes that decorate the paired note before or after them."""
    main = {j: written[i] for i, j in pairs.items()}
    for is_paired, group in groupby(range(len(played)), main.__contains__):
        if is_paired:
            continue
        run = list(group)
        for anchor, outwards in ((run[0] - 1, run), (run[-1] + 1, run[::-1])):
            if anchor not in main:
                continue
            key, length_s = played[anchor].midi, main[anchor].end_s - main[anchor].start_s
            for nearer, j in pairwise([anchor, *outwards]):
                note, (earlier, later) = played[j], sorted((nearer, j))
                reach = GRACE if j == anchor - 1 else TURN
                quick = note.end_s - note.start_s < min(ORNAMENT_S, ORNAMENT_SHARE * length_s)
                returns = nearer != anchor and note.midi == key  # the main note again, after a shake
                touches = played[later].start_s - played[earlier].end_s < TOUCH_S
                if not (touches and (returns or (quick and abs(note.midi - key) <= reach))):
                    break
                yield j
