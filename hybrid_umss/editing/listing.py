"""A source's notes as a table, and which of them have edits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.editing import chords, lesson
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.edits.applied import describe_struck
from hybrid_umss.editing.notes import key_name
from hybrid_umss.editing.selection import Numbers, listed
from hybrid_umss.editing.state import (
    State,
    edited_lines,
    find_source,
    fitted_controls,
    kind_of,
    stem_name,
    without_edits,
)
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.io.names import REST
from hybrid_umss.stem_edits import StruckNote


def edited(state: State, source: str) -> np.ndarray:
    """Return (frame,) booleans for where a source's controls or notes, or the rest, are edited."""
    if kind_of(state, source) == "lines":
        return np.any([frames for _, frames in _edited_frames(state, source)], axis=0)
    frames = np.zeros(frame_count(state.length, state.rate), bool)
    for start_s, end_s in changed_spans(without_edits(state), state, stem_name(state, source)):
        frames[max(0, round(start_s / FRAME_S)) : max(0, round(end_s / FRAME_S) + 1)] = True
    return frames


def changed_spans(one: State, other: State, name: str) -> list[tuple[float, float]]:
    """Return the times of the notes and gains that differ between two states, for a stem without controls."""
    gains = set(one.stem_edits[name].gains) ^ set(other.stem_edits[name].gains)
    ours, theirs = (set(_sounding(state, name)) for state in (one, other))
    return sorted([gain[:2] for gain in gains] + [(note.start_s, note.end_s) for note in ours ^ theirs])


def note_edits(state: State, source: str) -> dict[int, list[str]]:
    """Return the edits of a struck source's notes by number, such as ["+2 st", "gain -3 dB"]."""
    played = {note.number: note for note in find_source(state, source).notes}
    return {n.number: describe_struck(n, played.get(n.number)) for n in state.stem_edits[source].notes}


def note_table(
    state: State,
    source: str,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
) -> list[dict[str, Any]]:
    """Return what `edit --list` prints: each note's fields, and `name`, `cents`, `edited` and `late_s`."""
    if (source := stem_name(state, source)) == REST:
        return []
    cents = lesson.intonation(state, source) if source in state.controls else {}
    lines = _edited_frames(state, source) if source in state.controls else ()
    with_edits = {number for controls, frames in lines for number in controls.note[frames].tolist()}
    if edits := state.stem_edits.get(source):
        unlike = set(state.notes(source)).difference(find_source(state, source).notes)
        with_edits = {other.number for other in unlike} | {other.number for other in edits.notes}
    deviations = lesson.deviations(state, source) if lesson.part_of(state, source) else ()
    late_s = {row.note: row.late_s for row in deviations}
    wanted = None if note is None else set(listed(note))
    return [
        vars(played)
        | {
            "name": key_name(played.midi),
            "cents": round(cents[played.number], 1) if cents else None,
            "edited": played.number in with_edits,
            "late_s": late_s.get(played.number),
        }
        for played in state.notes(source)
        if played.end_s > (start_s or 0) and (end_s is None or played.start_s < end_s)
        if wanted is None or played.number in wanted
    ]


def _sounding(state: State, name: str) -> tuple[StruckNote, ...]:
    if name == REST:
        return ()
    return chords.sounding(find_source(state, name), state.stem_edits[name], state.duration_s)


def _edited_frames(state: State, source: str) -> Iterator[tuple[Controls, np.ndarray]]:
    for key, controls in edited_lines(state, source).items():
        fitted = fitted_controls(state, key)
        yield controls, changed(controls, fitted) & ((controls.note > 0) | (fitted.note > 0))
