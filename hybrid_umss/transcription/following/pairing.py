"""Which played note stands for which written one, and the differences that this leaves.

The fit has stored its verdicts as each written note's `note`. They hold until an edit offers a better pair.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from hybrid_umss.controls import Note
from hybrid_umss.dsp.notes import CHORD_S
from hybrid_umss.written import EARLY_S, Difference, FollowedPart, FollowedScore, Kind, WrittenNote

REACH_S = 1.0  # No note is paired with one that starts further from it.
RIGHT, WRONG = 2.0, 1.0  # what a pair is worth with a right key, and with another
STORED = 1.5  # what it gains if the fit stored it
APART = 2.0  # what a pair loses for each second between its starts
TOUCH_S = 0.1  # a gap in which a note still leads straight into the next
CUT_S = 0.2  # A note that is due so shortly before the playing ends may have been cut off.
ORNAMENT_S, ORNAMENT_SHARE = 0.15, 0.35  # the longest note of an ornament, and its share of the main note
TURN, GRACE = 2, 5  # semitones from the main note: in a trill or a turn, and for one grace note before it
OUT_OF_TUNE = 70  # cents from the written key, within which a note is out of tune rather than wrong
SURE = 0.5  # A note with less confidence is not held against the player.
# In a part that was not `weighed`, a shorter note may be played and not found, and two notes of one key with
# less between them may be one note with an accent.
AUDIBLE_S, SPLIT_S = 0.08, 0.03


def pair(written: Sequence[WrittenNote], played: Sequence[Note]) -> dict[int, int]:
    """Map written notes' indices to played notes' indices, best pairs first. Either may have chords."""
    by_number, pairs = {note.number: j for j, note in enumerate(played)}, dict[int, int]()
    for i, note in enumerate(written):
        j = by_number.get(note.note or -1)
        if j is not None and _is_right(note, played[j]) and _overlap_s(note, played[j]) > -TOUCH_S:
            pairs[i] = j
    taken, onsets = set(pairs.values()), sorted(note.start_s for note in written)
    free = sorted((note.start_s, j) for j, note in enumerate(played) if j not in taken)
    offers = []
    for i, note in ((i, note) for i, note in enumerate(written) if i not in pairs):
        in_chord = (
            bisect_left(onsets, note.start_s + CHORD_S) - bisect_left(onsets, note.start_s - CHORD_S) > 1
        )
        first, stop = (bisect_left(free, (note.start_s + side, 0)) for side in (-REACH_S, REACH_S))
        offers += [(_worth(note, played[j], in_chord), i, j) for _, j in free[first:stop]]
    for worth, i, j in sorted(offers, reverse=True):
        if worth > 0 and i not in pairs and j not in taken:
            pairs[i] = j
            taken.add(j)
    return pairs


def _is_right(written: WrittenNote, played: Note) -> bool:
    return played.midi - written.midi in (0, *written.alternatives, *written.ornament)


def _overlap_s(written: WrittenNote, played: Note) -> float:
    return min(written.end_s, played.end_s) - max(written.start_s, played.start_s)


def _worth(written: WrittenNote, played: Note, in_chord: bool) -> float:
    """Return what a pair is worth.

    An optional note pairs only with a right key. In a chord, a far key is rather extra than wrong.
    """
    longer_s = max(written.end_s - written.start_s, played.end_s - played.start_s, 1e-3)
    overlap, stored = max(0.0, _overlap_s(written, played)) / longer_s, written.note == played.number
    if _is_right(written, played):
        worth = RIGHT
    elif not written.optional and (stored or not in_chord or abs(played.midi - written.midi) <= TURN):
        worth = WRONG * (0.25 + overlap)
    else:
        return 0.0
    return worth + STORED * stored + overlap / 2 - APART * abs(played.start_s - written.start_s)


def paired(part: FollowedPart, played: Sequence[Note]) -> tuple[WrittenNote, ...]:
    """Return the written notes, each with the number of the note that is played for it."""
    numbers = {i: played[j].number for i, j in pair(part.notes, played).items()}
    return tuple(replace(note, note=numbers.get(i)) for i, note in enumerate(part.notes))


def differences(
    score: FollowedScore, part: FollowedPart, played: Sequence[Note], cents: Mapping[int, float]
) -> list[Difference]:
    """List where a source's notes depart from its part, in order of time.

    Args:
        cents: How far each note is above its key, by its number, if that is known.
    """
    pairs, found = pair(part.notes, played), []
    for i, written in enumerate(part.notes):
        note = played[pairs[i]] if i in pairs else None
        if kind := _of_played(written, note, cents) if note else _of_unplayed(written, score, part.weighed):
            bar = None if written.bar is None else score.bars[written.bar].number
            row = Difference(
                part.source, written.start_s, kind, written.midi, None, bar, written.beat, index=i
            )
            if note:
                key = None if _is_right(written, note) else note.midi
                row = replace(row, time_s=note.start_s, played=key, note=note.number)
            found.append(row)
    for note, kind in _unwritten(score, part, played, pairs):
        found.append(replace(_at(score, part, note.start_s, kind), played=note.midi, note=note.number))
    found += [_jump(score, part, start_s) for start_s, _ in score.passages_s[1:] if part.notes]
    return sorted((replace(row, take=score.take_at(row.time_s)) for row in found), key=lambda row: row.time_s)


def _of_played(written: WrittenNote, note: Note, cents: Mapping[int, float]) -> Kind | None:
    if _is_right(written, note):
        return "doubtful" if written.doubtful and written.note == note.number else None
    if abs(100 * (note.midi - written.midi) + cents.get(note.number, 0)) < OUT_OF_TUNE:
        return "out-of-tune"
    return "wrong" if note.confidence >= SURE else "doubtful"


def _of_unplayed(written: WrittenNote, score: FollowedScore, weighed: bool) -> Kind | None:
    if written.optional:
        return None
    breaks_s = [edge_s for before, after in pairwise(score.passages_s) for edge_s in (before[1], after[0])]
    cut = any(written.start_s - TOUCH_S < edge_s < written.end_s + TOUCH_S for edge_s in breaks_s)
    cut |= any(written.start_s > end_s - CUT_S for _, end_s in score.passages_s[-1:])
    short = not weighed and written.end_s - written.start_s < AUDIBLE_S
    return "doubtful" if cut or short or (written.doubtful and written.note is None) else "missed"


def _unwritten(
    score: FollowedScore, part: FollowedPart, played: Sequence[Note], pairs: dict[int, int]
) -> Iterator[tuple[Note, Kind]]:
    """Yield the notes that stand for no written one, except those that a sign asks for."""
    ornaments, taken = set(_ornaments(part.notes, played, pairs)), set(pairs.values())
    signs = [note for note in part.notes if note.ornament or note.alternatives]
    for j, note in enumerate(played):
        if j in taken or any(_is_right(sign, note) and _overlap_s(sign, note) > -CHORD_S for sign in signs):
            continue
        around = () if part.weighed else pairwise(played[max(0, j - 1) : j + 2])
        split = any(a.midi == b.midi and b.start_s - a.end_s < SPLIT_S for a, b in around)
        if j in ornaments:
            yield note, "ornament"
        elif not any(a - TOUCH_S <= note.start_s < b - AUDIBLE_S for a, b in score.passages_s):
            yield note, "outside-score"
        else:
            yield note, "doubtful" if split or note.confidence < SURE else "extra"


def _jump(score: FollowedScore, part: FollowedPart, time_s: float) -> Difference:
    """Return a jump's row. Its bar is pinned to the first note, which may start just after the passage."""
    following = bisect_right(score.bars, time_s, key=lambda bar: bar.start_s)
    near_s = [bar.start_s for bar in score.bars[following : following + 1] if bar.start_s < time_s + EARLY_S]
    return _at(score, part, max([time_s, *near_s]), "jump")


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
