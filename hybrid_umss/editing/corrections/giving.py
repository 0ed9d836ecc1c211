"""Notes that pass to or from a piano or a guitar, with their sound and their edits.

A struck source's stem gains or loses the notes' share outright. The melody players are then fitted again, to
what the accompaniment leaves of the recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hybrid_umss.audio import LazySamples
from hybrid_umss.controls import MUTE_DB, Note, in_order
from hybrid_umss.editing.corrections import lines, struck
from hybrid_umss.editing.corrections.parcels import Parcel
from hybrid_umss.editing.edits import functions, stems
from hybrid_umss.editing.edits.apply import edit, new_note
from hybrid_umss.editing.notes import played_frames, ranges
from hybrid_umss.editing.rendering.renderer import renderer_of
from hybrid_umss.editing.selection import select_struck
from hybrid_umss.editing.state import (
    LineKey,
    State,
    find_line,
    find_source,
    fitted_controls,
    warned,
    with_lines,
    without_edits,
)
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.progress import Progress
from hybrid_umss.stem_edits import StruckNote

Amounts = dict[str, Any]  # a note's edits, as keywords of `edit`


@dataclass(frozen=True, eq=False)
class Given:
    """Played notes that have left their source, in order, with their edits by number and their sound."""

    notes: Sequence[Note]
    edits: dict[int, Amounts]
    parcel: Parcel


def give(state: State, source: str, numbers: list[int], to: str, progress: Progress) -> State:
    """Give notes to another source, where either is a struck one."""
    state, given = _release(state, source, numbers, to)
    moves = [(to, given)]
    if to in state.controls:
        if any(max(_shared(a, b), _shared(b, a)) > 0.5 for a, b in pairwise(given.notes)):
            raise InputError(f"{to} plays one note at a time, and those sound together; give it one of them")
        new = _lacking(state, to, given.notes)
        theirs = {
            n.number for n in find_line(state, LineKey(to)).notes for note in new if _shared(n, note) > 0.5
        }
        if displaced := sorted(theirs.intersection(note.number for note in state.notes(to))):
            state, returned = _release_from_line(state, to, displaced)
            moves.append((source, returned))
            state = warned(state, f"{source} gets what {to} had there in exchange ({ranges(displaced)})")
    arrived, frames = [], np.zeros(frame_count(state.length, state.rate), bool)
    for taker, moved in moves:
        state = state if taker in state.controls else moved.parcel.put(state, taker)
        state, numbers = _receive(state, taker, new := _lacking(state, taker, moved.notes))
        arrived += [
            (taker, number, moved.edits[note.number]) for number, note in zip(numbers, new, strict=True)
        ]
        heard = [(first / state.rate, stop / state.rate) for first, stop in moved.parcel.passages]
        for start_s, end_s in [*heard, *((note.start_s, note.end_s) for note in moved.notes)]:
            frames[int(start_s / FRAME_S) : int(end_s / FRAME_S) + 1] = True
    if state.controls.keys() & {source, to}:
        state = lines.refitted(state, {}, frames, progress)
    for taker, number, amounts in arrived:  # A note that a later arrival has covered has no edits to take.
        if amounts and any(note.number == number for note in find_source(state, taker).notes):
            # The note's own edits replace those that it took from a struck source's passage.
            state = edit(state, taker, note=number, reset=taker not in state.controls, **amounts)
    return state


def _release(state: State, name: str, numbers: list[int], to: str) -> tuple[State, Given]:
    """Take notes away from a source. A melody player's stem keeps their sound until it is fitted again."""
    if name in state.controls:
        return _release_from_line(state, name, numbers)
    from hybrid_umss.editing.struck.sound import share

    source, chosen = find_source(state, name), select_struck(state, name, note=numbers)
    notes, part = [n for n in source.notes if n.number in chosen], state.stem_edits[name].part(source.notes)
    if added := chosen.difference(note.number for note in notes):
        raise InputError(
            f"{name}'s note {min(added)} is not in the recording; delete it, and add one instead"
        )
    parcel = Parcel.of(share(state, source, chosen, sustained=to in state.controls), notes, state.rate)
    given = Given(notes, {note.number: _amounts(part[note.number], note) for note in notes}, parcel)
    return parcel.take(struck.with_played(state, name, (), chosen), name), given


def _release_from_line(state: State, name: str, numbers: list[int]) -> tuple[State, Given]:
    line, (controls, fitted) = lines.line_of(state, name, numbers)
    origin = played_frames(controls, fitted)
    played = np.where(origin >= 0, fitted.note[origin], 0)
    if added := set(numbers).difference(controls.note[played > 0].tolist()):
        raise InputError(
            f"{name}'s note {min(added)} is not in the recording; delete it, and add one instead"
        )
    chosen = set(played[np.isin(controls.note, numbers)].tolist()) - {0}
    notes, edits = in_order([note for note in find_line(state, line).notes if note.number in chosen]), {}
    for note in notes:
        now = np.flatnonzero(played == note.number)
        semitones = np.median(12 * np.log2(controls.f0_hz[now] / fitted.f0_hz[origin[now]]))
        start_s = note.start_s + float(controls.moved_s[now[0]])
        end_s = start_s + (note.end_s - note.start_s) * len(now) / (np.ptp(origin[now]) + 1)
        pitch, gain_db = note.midi + round(float(semitones), 2), float(np.median(controls.gained_db[now]))
        edits[note.number] = _amounts(StruckNote(note.number, start_s, end_s, pitch, gain_db), note)

    frames = np.isin(fitted.note, list(chosen))
    muted = with_lines(without_edits(state), {line: functions.mute(fitted, frames, True)})
    change = renderer_of(muted, name).changes()[line.rank]
    sound = LazySamples(state.length, state.channels, lambda first, stop: -change[first:stop])
    pieces = set(controls.note[np.isin(played, list(chosen))].tolist())
    state = edit(state, name, note=sorted(chosen | pieces), reset=True)
    _, both = lines.line_of(state, name, sorted(chosen))
    state = lines.corrected(
        state, line, (functions.delete(both[0], frames), functions.delete(fitted, frames)), []
    )
    return state, Given(notes, edits, Parcel.of(sound, notes, state.rate))


def _receive(state: State, name: str, notes: Sequence[Note]) -> tuple[State, list[int]]:
    """Give a source some played notes, and return their numbers there."""
    if name not in state.controls:
        notes = [replace(note, number=n) for n, note in enumerate(notes, stems.unused_number(state, name))]
        return struck.with_played(state, name, notes), [note.number for note in notes]
    line, numbers = LineKey(name), []
    for note in notes:
        added, chosen, number, losses = new_note(state, line, note.start_s, note.end_s, note.midi)
        both = functions.taken_as_played(added, chosen, fitted_controls(state, line))
        state = lines.corrected(state, line, both, [])
        state = warned(state, *losses.warnings(name, "the ones that arrived", resettable=False))
        numbers.append(number)
    return state, numbers


def _amounts(note: StruckNote, played: Note) -> Amounts:
    """Return the edits that make `note` of the played one."""
    amounts = {"transpose": note.pitch - played.midi, "move_s": note.start_s - played.start_s}
    amounts |= {"mute": True} if note.gain_db <= MUTE_DB else {"gain_db": note.gain_db}
    if abs((length_s := note.end_s - note.start_s) - (played.end_s - played.start_s)) > FRAME_S / 2:
        amounts["stretch"] = length_s / max(played.end_s - played.start_s, FRAME_S)
    return {name: amount for name, amount in amounts.items() if amount}


def _lacking(state: State, name: str, notes: Sequence[Note]) -> list[Note]:
    """Return the notes that a source does not have already, as it does if the fit gave one to both."""
    by_key: dict[int, list[Note]] = {}
    for other in find_source(state, name).notes:
        by_key.setdefault(other.midi, []).append(other)
    return [note for note in notes if all(_shared(note, other) <= 0.5 for other in by_key.get(note.midi, ()))]


def _shared(note: Note, other: Note) -> float:
    """Return the share of `note` during which `other` sounds."""
    shared_s = min(note.end_s, other.end_s) - max(note.start_s, other.start_s)
    return shared_s / max(note.end_s - note.start_s, FRAME_S)
