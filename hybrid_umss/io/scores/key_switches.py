"""Tell a MIDI track's notes from its key switches, which are silent and choose a sampler's articulation."""

from bisect import bisect_left
from itertools import accumulate

from hybrid_umss.controls import Note
from hybrid_umss.instruments import INSTRUMENTS, part_instrument

LOWEST_KEY = 21  # the piano's
USUAL_UNDER = 36  # Samplers keep their switches under this key, unless the instrument plays there.
TAP_S = 0.12  # A switch is tapped for no longer than this, unless it is held through a phrase.
STEP, OCTAVE = 4, 12  # A part may run out of its range by such steps. Switches usually lie an octave away.
AHEAD_S = 1.0  # A switch is tapped at most this long before its note.
TOUCH_S = 0.002  # Notes that overlap by less only follow each other.


def without_key_switches(notes: list[Note], name: str, program: int) -> list[Note]:
    """Drop the notes that lie far from the instrument's range and the part's, if they come with other notes.

    A part that is mostly out of range is for another instrument than it says, and is kept whole.
    """
    far = _far_notes(notes, name, program)
    played = [note for note in notes if note not in far]
    if not far or len(far) > len(played):
        return notes
    ordered = sorted(played, key=lambda note: note.start_s)
    starts_s, reach_s = [n.start_s for n in ordered], list(accumulate((n.end_s for n in ordered), max))
    for switch in far:
        begun = bisect_left(starts_s, switch.end_s - TOUCH_S)
        overlaps = begun > 0 and reach_s[begun - 1] > switch.start_s + TOUCH_S
        leads = _is_tap(switch) and begun < len(played) and starts_s[begun] < switch.start_s + AHEAD_S
        if overlaps or (leads and (len(far) > 2 or not begun)):
            return played
    return notes


def _far_notes(notes: list[Note], name: str, program: int) -> set[Note]:
    known, keys = INSTRUMENTS.get(part_instrument(name, program) or ""), {note.midi for note in notes}
    if not known:  # It may be a piano, whose low notes are real, so the part itself must show a gap.
        real = [n.midi for n in notes if n.midi >= (USUAL_UNDER if _is_tap(n) else LOWEST_KEY)]
        floor = min(real, default=0) - OCTAVE
        return {n for n in notes if n.midi < LOWEST_KEY or (n.midi < min(floor, USUAL_UNDER) and _is_tap(n))}
    lowest, highest = known.lowest, known.highest
    while below := keys & set(range(lowest - STEP, lowest)):
        lowest = min(below)
    while above := keys & set(range(highest + 1, highest + STEP + 1)):
        highest = max(above)
    inside = [key for key in keys if lowest <= key <= highest] or [lowest, highest]
    floor = min(lowest, max(USUAL_UNDER, min(inside) - OCTAVE + 1))
    tapped = {n for n in notes if _is_tap(n) and not floor <= n.midi <= max(highest, max(inside) + OCTAVE)}
    return tapped | {note for note in notes if note.midi <= lowest - OCTAVE and note.midi < USUAL_UNDER}


def _is_tap(note: Note) -> bool:
    return note.end_s - note.start_s <= TAP_S
