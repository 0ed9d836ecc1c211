"""The notes of a source without controls, as its edits leave them.

A key sounds one note at a time, so a note ends where its key is struck again. That is worked out from the
edits and is never stored, so a note that another one covers is whole again once that one has moved on.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from statistics import median
from typing import TypeVar
from weakref import WeakKeyDictionary

from hybrid_umss.controls import MUTE_DB, Note, Source
from hybrid_umss.dsp.notes import CHORD_S, VELOCITY_DB
from hybrid_umss.stem_edits import StemEdits, StruckNote

NEIGHBOURS = 4  # An added note has the median velocity of this many played notes on either side.
LISTS_KEPT = 3  # A step compares the edits before it and after it, and the studio tries a third ahead.

Listed = TypeVar("Listed")
Lister = Callable[[Source, StemEdits, float], Listed]


def _cached(lister: Lister[Listed]) -> Lister[Listed]:
    """Keep each source's latest lists with their edits, since an hour's notes are slow to list."""
    kept = WeakKeyDictionary[Source, list[tuple[StemEdits, Listed]]]()

    @wraps(lister)
    def cached(source: Source, edits: StemEdits, duration_s: float) -> Listed:
        latest = kept.get(source, [])
        found = next((pair for pair in latest if pair[0] is edits), None)
        found = found or (edits, lister(source, edits, duration_s))
        kept[source] = [found, *(pair for pair in latest if pair is not found)][:LISTS_KEPT]
        return found[1]

    return cached


def one_to_a_key(notes: Iterable[StruckNote], played: Iterable[Note]) -> list[StruckNote]:
    """Return the notes in order of time, each ended by the next strike of its key.

    Of two that strike a key together, the one that was not played there stays, or else the newer one.
    """
    places = {(note.number, note.start_s, note.midi) for note in played}

    def precedence(note: StruckNote) -> tuple[bool, int]:
        return (note.number, note.start_s, note.key) not in places, note.number

    keys: dict[int, list[StruckNote]] = {}
    for note in sorted(notes, key=lambda note: note.start_s):
        struck = keys.setdefault(note.key, [])
        if struck and note.start_s < struck[-1].end_s:
            if note.start_s - struck[-1].start_s < CHORD_S:
                note = max(struck.pop(), note, key=precedence)
            else:
                struck[-1] = replace(struck[-1], end_s=note.start_s)
        struck.append(note)
    return sorted((note for struck in keys.values() for note in struck), key=lambda n: (n.start_s, n.pitch))


@_cached
def sounding(source: Source, edits: StemEdits, duration_s: float) -> tuple[StruckNote, ...]:
    """Return the whole part as it should sound, less the notes that are covered or beyond the ends."""
    notes = edits.part(source.notes).values()
    if not edits.notes:
        return tuple(notes)
    return tuple(one_to_a_key((note for note in notes if is_inside(note, duration_s)), source.notes))


def is_inside(note: StruckNote, duration_s: float) -> bool:
    return note.end_s > 0 and note.start_s < duration_s


def current_notes(source: Source, edits: StemEdits, duration_s: float) -> tuple[Note, ...]:
    """Return the notes with the edits, as they are listed and exported. A muted one has velocity 0."""
    return _edited_notes(source, edits, duration_s) if edits else source.notes


@_cached
def _edited_notes(source: Source, edits: StemEdits, duration_s: float) -> tuple[Note, ...]:
    played, notes = {note.number: note for note in source.notes}, []
    struck, edited = sounding(source, edits, duration_s), {note.number for note in edits.notes}
    # A struck note has the stem's gain at its start, and a held one that at its middle.
    held = 0.5 * (source.texture == "line")
    stem_db = edits.gain_db_at([note.start_s + held * (note.end_s - note.start_s) for note in struck])
    for note, gain_db in zip(struck, stem_db.tolist(), strict=True):
        was = played.get(note.number)
        if was and not gain_db and note.number not in edited and note.in_place(was):
            notes.append(was)
            continue
        listed = as_note(note, duration_s, was, source.notes)
        scaled = round(listed.velocity * 10 ** ((note.gain_db + gain_db) / VELOCITY_DB))
        muted = min(note.gain_db, gain_db) <= MUTE_DB
        notes.append(replace(listed, velocity=0 if muted else min(max(scaled, 1), 127)))
    return tuple(notes)


def as_note(note: StruckNote, duration_s: float, played: Note | None, part: Sequence[Note]) -> Note:
    """Return a note at its nearest key and within the recording, as strong as it was `played`.

    One that was not played is as strong as its neighbours in `part`.
    """
    start_s, end_s = round(max(note.start_s, 0.0), 3), round(min(note.end_s, duration_s), 3)
    if played is not None and note.in_place(played):
        return replace(played, midi=note.key)
    if played is not None:
        return replace(played, start_s=start_s, end_s=end_s, midi=note.key)
    place = bisect_left(part, note.start_s, key=lambda other: other.start_s)
    near = [other.velocity for other in part[max(0, place - NEIGHBOURS) : place + NEIGHBOURS]]
    return Note(start_s, end_s, note.key, round(median(near or [Note.velocity])), note.number)
