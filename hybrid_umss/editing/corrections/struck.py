"""Corrections of the notes that a piano or a guitar played.

Its sound is modelled from its played notes and its stem whenever it is rendered, so nothing is fitted here.
What a note that was invented seemed to sound stays in the stem, as it is mostly other notes' partials.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from hybrid_umss.audio import summed
from hybrid_umss.controls import Note, in_order
from hybrid_umss.editing import chords
from hybrid_umss.editing.corrections.parcels import Parcel
from hybrid_umss.editing.edits import stems
from hybrid_umss.editing.selection import select_struck
from hybrid_umss.editing.state import State, find_source, with_source, with_stem_edits
from hybrid_umss.editing.struck.passages import change_at
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S
from hybrid_umss.io.names import REST
from hybrid_umss.stem_edits import StruckNote


def add_played(state: State, name: str, start_s: float, end_s: float, key: int) -> tuple[State, int]:
    """Add a note that the fit missed, and return its number."""
    played, number = find_source(state, name).notes, stems.unused_number(state, name)
    for other in played:
        if other.midi == key and abs(other.start_s - start_s) < chords.CHORD_S:
            raise InputError(
                f"the fit has that note, as {name}'s note {other.number}; edit or reset that one"
            )
    note = chords.as_note(StruckNote(number, start_s, end_s, key), state.duration_s, None, played)
    return _claimed(with_played(state, name, [note]), name, [note]), number


def taken_as_played(state: State, name: str, numbers: Collection[int]) -> State:
    """Take the keys and times of these notes, or their deletion, as what was played.

    Their gains are dropped, but for that of a passage around them.
    """
    source, edits = find_source(state, name), state.stem_edits[name]
    played = {note.number: note for note in source.notes}
    edited = [note for note in edits.notes if note.number in numbers]
    removed = {note.number for note in edited if not chords.is_inside(note, state.duration_s)}
    removed |= edits.deleted.intersection(numbers)
    notes = [chords.as_note(n, state.duration_s, played.get(n.number), source.notes) for n in edited]
    notes = [note for note in notes if note.number not in removed and note != played.get(note.number)]
    passages, gained = stems.edited_passages(state, name, numbers), {n.number for n in edited if n.gain_db}
    state = stems.reset_notes(state, name, {note.number for note in edited} | removed)
    if notes or removed:
        state = _claimed(with_played(state, name, notes, removed), name, notes)
    kept = [
        replace(StruckNote.as_played(note), gain_db=change_at(passages, note.start_s).gain_db)
        for note in find_source(state, name).notes
        if note.number in gained
    ]
    return stems.with_notes(state, name, kept)


def split(state: State, name: str, number: int, at_s: float) -> tuple[State, int]:
    """Say that a note's key is struck again, and return the number of the later note."""
    [note], later = _chosen(state, name, [number]), stems.unused_number(state, name)
    if not note.start_s + chords.CHORD_S <= at_s <= note.end_s - FRAME_S:
        raise InputError(
            f"note {number} lasts from {note.start_s:.2f} to {note.end_s:.2f} s, so it cannot be split at "
            f"{at_s:g} s; give a time well between those"
        )
    halves = [replace(note, end_s=round(at_s, 3)), replace(note, number=later, start_s=round(at_s, 3))]
    return _retimed(state, name, [note], halves), later


def join(state: State, name: str, numbers: list[int]) -> State:
    """Say that consecutive notes of one key are one note."""
    notes = _chosen(state, name, numbers)
    if any(one.key != other.key for one, other in pairwise(notes)):
        raise InputError("those notes have different keys; join notes of one key, or use --delete --refit")
    joined = replace(notes[0], end_s=max(note.end_s for note in notes))
    if between := _struck_during(state, name, joined, numbers):
        raise InputError(
            f"note {between[0].number} lies between those notes; choose it too, or delete it first"
        )
    return _retimed(state, name, notes, [joined])


def move_boundary(state: State, name: str, number: int, start_s: float | None, end_s: float | None) -> State:
    """Say when a note really starts or ends. An earlier note of its key gives way."""
    [note] = _chosen(state, name, [number])
    start_s = note.start_s if start_s is None else round(start_s, 3)
    end_s = note.end_s if end_s is None else round(min(end_s, state.duration_s), 3)
    if max(start_s, note.start_s) >= min(end_s, note.end_s):
        raise InputError(
            f"note {number} lasts from {note.start_s:.2f} to {note.end_s:.2f} s, and nothing would be left "
            "of that; give a start before its end, and an end after its start"
        )
    moved = replace(note, start_s=start_s, end_s=end_s)
    if other := _struck_during(state, name, moved, [number]):
        raise InputError(
            f"note {other[0].number} strikes that key at {other[0].start_s:.3f} s; "
            "join the two, or move the boundary less"
        )
    return _retimed(state, name, [note], [moved])


def with_played(state: State, name: str, changed: Iterable[Note], removed: Collection[int] = ()) -> State:
    """Return a copy in which some played notes are changed, added or removed. Their edits follow them.

    A new note takes the edit of its passage, such as a mute of the whole part, which its sound had already.
    """
    source, edits = find_source(state, name), state.stem_edits[name]
    old = {note.number: note for note in source.notes}
    new = {n: note for n, note in old.items() if n not in removed}
    new |= {note.number: replace(note, confidence=1.0) for note in changed}
    struck = chords.one_to_a_key(map(StruckNote.as_played, new.values()), source.notes)
    new = {note.number: replace(new[note.number], end_s=note.end_s) for note in struck}

    def following(note: StruckNote) -> StruckNote:
        was, now = old.get(note.number), new.get(note.number)
        return (
            replace(note, start_s=now.start_s, end_s=now.end_s)
            if was and now and note.in_place(was)
            else note
        )

    gone = old.keys() - new.keys()
    kept = [following(note) for note in edits.notes if new and note.number not in gone]
    if arriving := [note for note in struck if note.number not in old]:
        passages = stems.edited_passages(state, name)
        kept += [change_at(passages, note.start_s).applied_to(note) for note in arriving]
    state = with_source(state, replace(source, notes=in_order(list(new.values()))))
    return with_stem_edits(state, name, replace(edits, notes=()).with_notes(new.values(), kept))


def _chosen(state: State, name: str, numbers: list[int]) -> list[StruckNote]:
    part = state.stem_edits[name].part(find_source(state, name).notes)
    return sorted((part[n] for n in select_struck(state, name, note=numbers)), key=lambda note: note.start_s)


def _struck_during(state: State, name: str, note: StruckNote, but: list[int]) -> list[StruckNote]:
    """Return the notes that strike a note's key while it sounds, but for some."""
    part = state.stem_edits[name].part(find_source(state, name).notes).values()
    same_key = (other for other in part if other.key == note.key and other.number not in but)
    return [other for other in same_key if note.start_s - chords.CHORD_S < other.start_s < note.end_s]


def _retimed(state: State, name: str, old: Sequence[StruckNote], new: Sequence[StruckNote]) -> State:
    """Put `new` notes in place of `old`. That is an edit, unless those were played then, on one key."""
    played, before = {note.number: note for note in find_source(state, name).notes}, state
    removed = {note.number for note in old} - {note.number for note in new}
    in_place = all(note.number in played and note.in_place(played[note.number]) for note in old)
    if in_place and len({played[note.number].midi for note in old}) == 1:
        first = played[old[0].number]
        notes = [replace(first, number=note.number, start_s=note.start_s, end_s=note.end_s) for note in new]
        state = with_played(state, name, notes, removed)
    return stems.warned_of_losses(before, stems.with_notes(state, name, new, removed), name)


def _claimed(state: State, name: str, notes: Sequence[Note]) -> State:
    """Move into a stem what these notes explain of the rest, and of accompanists that are silent then."""
    if not notes:
        return state
    from hybrid_umss.editing.struck.sound import share

    def is_silent(giver: str) -> bool:
        theirs = () if giver == REST else find_source(state, giver).notes
        return not any(n.start_s < note.end_s and n.end_s > note.start_s for note in notes for n in theirs)

    offered = {giver: state.stems[giver] for giver in state.stem_edits if giver != name and is_silent(giver)}
    # The notes are fitted to all that may hold them, as their own stem may have none of their sound.
    wider = replace(find_source(state, name), stem=summed([state.stems[name], *offered.values()]))
    for giver, sound in offered.items():
        parcel = Parcel.of(share(state, wider, {note.number for note in notes}, sound), notes, state.rate)
        state = parcel.put(state if giver == REST else parcel.take(state, giver), name)
    return state
