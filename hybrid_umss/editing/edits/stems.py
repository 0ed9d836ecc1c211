"""The edits of sources without controls: struck notes one by one, and any other stem by its gain.

`amounts` has the checked amount of every declared edit, by name.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from hybrid_umss.controls import MUTE_DB
from hybrid_umss.editing import chords
from hybrid_umss.editing.notes import ranges
from hybrid_umss.editing.selection import Numbers, checked_range, select_struck
from hybrid_umss.editing.state import State, find_source, warned, with_stem_edits
from hybrid_umss.editing.struck.passages import Passage, change_at, changes_of, find_passages
from hybrid_umss.errors import InputError
from hybrid_umss.stem_edits import FIELDS, Gain, StruckNote, louder


def edit_stem(
    state: State,
    name: str,
    amounts: Mapping[str, Any],
    start_s: float | None,
    end_s: float | None,
    note: Numbers | None,
) -> State:
    """Change the gain of a stem, throughout or in a time range."""
    if note is not None:
        raise InputError(f"{name} cannot be edited note by note; choose a passage with --from and --to")
    start_s, end_s = checked_range(start_s, end_s, state.duration_s)
    gain = Gain(start_s, min(end_s, state.duration_s), _gain_db(amounts))
    edits = state.stem_edits[name].with_gain(gain, amounts["reset"])
    _check_limits(name, (gain._asdict() for gain in edits.gains))
    return with_stem_edits(state, name, edits)


def edit_struck(
    state: State,
    name: str,
    amounts: Mapping[str, Any],
    start_s: float | None,
    end_s: float | None,
    note: Numbers | None,
) -> State:
    """Edit some notes, those that are struck in a time range, or all."""
    source, reset = find_source(state, name), amounts["reset"]
    numbers, before = select_struck(state, name, start_s, end_s, note, reset), state
    if reset:
        state = reset_notes(state, name, numbers)
        if note is None:
            state = edit_stem(state, name, {"reset": True, "mute": False, "gain_db": 0}, start_s, end_s, None)
    elif not numbers:
        where = "at all" if start_s is None and end_s is None else "in that range"
        raise InputError(f"{name} strikes no note {where}; `edit --list` shows each source's notes")

    chosen = [n for n in state.stem_edits[name].part(source.notes).values() if n.number in numbers]
    anchor_s = min((n.start_s for n in chosen), default=0.0)
    # The amounts are rounded first, so that all notes get the very same, and a passage is edited as a whole.
    move_s = round(amounts["move_s"], FIELDS["start_s"].decimals)
    semitones = round(amounts["transpose"], FIELDS["pitch"].decimals)

    def edited(note: StruckNote) -> StruckNote:
        start_s, end_s = (
            anchor_s + move_s + (time_s - anchor_s) * amounts["stretch"]
            for time_s in (note.start_s, note.end_s)
        )
        pitch, gain_db = note.pitch + semitones, louder(note.gain_db, _gain_db(amounts))
        return StruckNote(note.number, start_s, end_s, pitch, gain_db)

    changed, deleted = ([], numbers) if amounts["delete"] else (list(map(edited, chosen)), set())
    if amounts["move_s"] and changed and not any(chords.is_inside(n, state.duration_s) for n in changed):
        raise InputError("the notes would all lie outside the recording; move them less")
    return warned_of_losses(before, with_notes(state, name, changed, deleted), name)


def reset_notes(state: State, name: str, numbers: Collection[int]) -> State:
    """Return a copy in which these notes are as they were played, and the added ones among them are gone."""
    edits = state.stem_edits[name]
    notes = tuple(note for note in edits.notes if note.number not in numbers)
    return with_stem_edits(
        state, name, replace(edits, notes=notes, deleted=edits.deleted.difference(numbers))
    )


def add_struck(state: State, name: str, start_s: float, end_s: float, key: int) -> tuple[State, int]:
    """Add a note in the sound of the played ones, with the gain of its passage, and return its number."""
    if not find_source(state, name).notes:
        raise InputError(
            f"{name} plays no note that could lend its sound; if it played this one, add --refit"
        )
    number, change = unused_number(state, name), change_at(edited_passages(state, name), start_s)
    note = StruckNote(
        number, start_s, min(end_s, state.duration_s), key, change.gain_db if change.gain else 0
    )
    return warned_of_losses(state, with_notes(state, name, [note]), name), number


def edited_passages(state: State, name: str, but: Collection[int] = ()) -> list[Passage]:
    """Return the passages of a struck source in which all played notes, `but` for some, have one edit."""
    source, edits = find_source(state, name), state.stem_edits[name]
    if not (edits.notes or edits.deleted):
        return []
    played = [note for note in source.notes if note.number not in but]
    return find_passages(played, changes_of(played, chords.sounding(source, edits, state.duration_s)))


def transpose_struck(state: State, name: str, semitones: Mapping[int, int]) -> State:
    """Transpose notes, each by the interval that is given for its number."""
    part = state.stem_edits[name].part(find_source(state, name).notes)
    changed = [replace(part[number], pitch=part[number].pitch + by) for number, by in semitones.items()]
    return warned_of_losses(state, with_notes(state, name, changed), name)


def unused_number(state: State, name: str) -> int:
    """Return a number that no note of a struck source has, or had when it was first fitted."""
    source = find_source(state, name)
    played = (note.number for note in (*source.notes, *state._first_fit[state.sources.index(source)].notes))
    return max([0, *played, *(note.number for note in state.stem_edits[name].notes)]) + 1


def with_notes(
    state: State, name: str, changed: Collection[StruckNote], deleted: Collection[int] = ()
) -> State:
    """Return a copy in which some notes of a struck source are changed, added or deleted."""
    _check_limits(name, map(vars, changed))
    played = find_source(state, name).notes
    return with_stem_edits(state, name, state.stem_edits[name].with_notes(played, changed, deleted))


def warned_of_losses(before: State, after: State, name: str) -> State:
    """Return `after` with a warning of the notes that it no longer sounds in full, though they are kept."""
    lines = [
        f"{name} loses {loss.format(f'{len(new)} notes' if len(new) > 1 else '1 note')} ({ranges(new)}); "
        f"{remedy} brings {'them' if len(new) > 1 else 'it'} back"
        for was, now, (loss, remedy) in zip(_lost(before, name), _lost(after, name), LOSSES, strict=True)
        if (new := now - was)
    ]
    return warned(after, *lines)


LOSSES = (
    ("{} outside the recording", "undo, a reset or a move"),
    ("{} under another of the same key", "undo, or moving the other away,"),
    ("the end of {} where the key is struck again", "undo, or moving the two apart,"),
)


def _lost(state: State, name: str) -> tuple[set[int], set[int], set[int]]:
    """Return the numbers of the notes that have each of `LOSSES`."""
    source, edits = find_source(state, name), state.stem_edits[name]
    part, heard = edits.part(source.notes), chords.sounding(source, edits, state.duration_s)
    silent = part.keys() - {note.number for note in heard}
    covered = {number for number in silent if chords.is_inside(part[number], state.duration_s)}
    cut = {note.number for note in heard if part[note.number].end_s - note.end_s > chords.CHORD_S}
    return silent - covered, covered, cut


def _gain_db(amounts: Mapping[str, Any]) -> float:
    return MUTE_DB if amounts["mute"] else amounts["gain_db"]


def _check_limits(name: str, rows: Iterable[Mapping[str, float]]) -> None:
    """Refuse what the CSV could not hold."""
    for row in rows:
        for column in row.keys() & FIELDS:
            if not (field := FIELDS[column]).lowest <= row[column] <= field.highest:
                raise InputError(
                    f"that would make {name}'s {column} {row[column]:.4g} at {row['start_s']:.2f} s; "
                    f"keep it from {field.lowest:g} to {field.highest:g} with a smaller change"
                )
