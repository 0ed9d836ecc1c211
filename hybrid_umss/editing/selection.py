"""The frames that a user chooses, by a time range or by the numbers of notes."""

from collections.abc import Iterable

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.editing.notes import SLIVER, body_span
from hybrid_umss.editing.state import LineKey, State, edited_lines, fitted_controls
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S

LATEST_S = 1e6  # No recording is this long.
Numbers = int | Iterable[int]


def select(
    state: State,
    source: str,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
    deleted_too: bool = False,
) -> dict[LineKey, np.ndarray]:
    """Return the chosen frames, as (frame,) booleans, of each of a source's lines that has any chosen note.

    With `deleted_too`, the number of a note that was deleted or covered is no error.
    """
    lines = edited_lines(state, source)
    if note is None:
        return {line: select_range(controls, start_s, end_s) for line, controls in lines.items()}
    if start_s is not None or end_s is not None:
        raise InputError("both a note and a time range are given; use --note, or --from and --to")
    chosen, unknown = {}, listed(note)
    for line, controls in lines.items():
        gone = (fitted_controls(state, line).note, controls.covered_by) if deleted_too else ()
        if found := (set(np.concatenate([controls.note, *gone]).tolist()) - {0}).intersection(unknown):
            chosen[line] = np.isin(controls.note, list(found))
            unknown = [number for number in unknown if number not in found]
    if unknown:
        raise InputError(f"{source} has no note {unknown[0]}; `edit --list` shows the numbers")
    return chosen


def listed(note: Numbers) -> list[int]:
    given = list(note) if isinstance(note, Iterable) else [note]
    if not given or not all(isinstance(number, int | np.integer) for number in given):
        raise InputError(f"{note!r} is not a note's number; give whole numbers from `edit --list`")
    return given


def select_range(controls: Controls, start_s: float | None, end_s: float | None) -> np.ndarray:
    """Return a time range as (frame,) booleans. A note that it nearly holds or misses is not cut."""
    check_number("--from", start_s := start_s or 0.0, 0, LATEST_S)
    if end_s is not None and not end_s > start_s:
        raise InputError(f"--to is {end_s} s; give a time after {start_s:g} s")
    frames, end_s = len(controls.note), LATEST_S if end_s is None else min(end_s, LATEST_S)
    if start_s >= frames * FRAME_S:
        raise InputError(f"--from is {start_s:g} s; give a time from 0 to {(frames - 1) * FRAME_S:.2f} s")
    first = min(round(start_s / FRAME_S), frames - 1)
    stop = max(first + 1, round(min(end_s / FRAME_S, frames)))
    chosen = np.zeros(frames, bool)
    chosen[first:stop] = True
    for number in {controls.note[first], controls.note[stop - 1]} - {0}:
        frames_of_note = controls.note == number
        body = chosen[slice(*body_span(controls, number))]
        if (~body).sum() < min(SLIVER, body.sum()):
            chosen[frames_of_note] = True
        elif body.sum() < SLIVER and (chosen & ~frames_of_note).any():
            chosen[frames_of_note] = False
    return chosen
