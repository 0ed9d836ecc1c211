"""A source's notes as a table, and which of them have edits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.editing import lesson
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.notes import key_name
from hybrid_umss.editing.selection import Numbers, listed
from hybrid_umss.editing.state import State, edited_lines, find_source, fitted_controls


def edited(state: State, source: str) -> np.ndarray:
    """Return (frame,) booleans for where a source's controls differ from the fit."""
    return np.any([frames for _, frames in _edited_frames(state, source)], axis=0)


def note_table(
    state: State,
    source: str,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
) -> list[dict[str, Any]]:
    """Return what `edit --list` prints: each note's fields, and `name`, `cents`, `edited` and `late_s`."""
    source = find_source(state, source).name
    cents = lesson.intonation(state, source) if source in state.controls else {}
    lines = _edited_frames(state, source) if source in state.controls else ()
    with_edits = {number for controls, frames in lines for number in controls.note[frames].tolist()}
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


def _edited_frames(state: State, source: str) -> Iterator[tuple[Controls, np.ndarray]]:
    for key, controls in edited_lines(state, source).items():
        fitted = fitted_controls(state, key)
        yield controls, changed(controls, fitted) & ((controls.note > 0) | (fitted.note > 0))
