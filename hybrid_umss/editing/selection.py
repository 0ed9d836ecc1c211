"""The frames or the struck notes that a user chooses, by a time range or by the numbers of notes."""

import math
from collections.abc import Iterable

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.dsp.notes import CHORD_S
from hybrid_umss.editing.notes import SLIVER, body_span
from hybrid_umss.editing.state import LineKey, State, edited_lines, find_source, fitted_controls
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S
from hybrid_umss.stem_edits import StruckNote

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
    _check_no_range(start_s, end_s)
    chosen, unknown = {}, listed(note)
    for line, controls in lines.items():
        gone = (fitted_controls(state, line).note, controls.covered_by) if deleted_too else ()
        if found := (set(np.concatenate([controls.note, *gone]).tolist()) - {0}).intersection(unknown):
            chosen[line] = np.isin(controls.note, list(found))
            unknown = [number for number in unknown if number not in found]
    _check_known(source, unknown)
    return chosen


def select_struck(
    state: State,
    source: str,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
    as_played_too: bool = False,
) -> set[int]:
    """Return the numbers of a struck source's chosen notes. A time range has those that are struck in it.

    With `as_played_too`, a note that was moved or deleted is also chosen where it was played.
    """
    played = find_source(state, source).notes
    notes = list(state.stem_edits[source].part(played).values())
    notes += map(StruckNote.as_played, played if as_played_too else ())
    if note is not None:
        _check_no_range(start_s, end_s)
        numbers, known = listed(note), {other.number for other in notes}
        _check_known(source, [number for number in numbers if number not in known])
        return set(map(int, numbers))
    start_s, end_s = checked_range(start_s, end_s, state.duration_s)
    early_s = min(CHORD_S, (end_s - start_s) / 2)  # A chord's notes are not struck quite together.
    first_s = start_s - early_s if start_s else -math.inf
    stop_s = end_s - early_s if end_s < state.duration_s else math.inf
    return {other.number for other in notes if first_s <= other.start_s < stop_s}


def _check_no_range(start_s: float | None, end_s: float | None) -> None:
    if start_s is not None or end_s is not None:
        raise InputError("both a note and a time range are given; use --note, or --from and --to")


def _check_known(source: str, unknown: list[int]) -> None:
    if unknown:
        raise InputError(f"{source} has no note {unknown[0]}; `edit --list` shows the numbers")


def listed(note: Numbers) -> list[int]:
    given = list(note) if isinstance(note, Iterable) else [note]
    if not given or not all(isinstance(number, int | np.integer) for number in given):
        raise InputError(f"{note!r} is not a note's number; give whole numbers from `edit --list`")
    return given


def checked_range(start_s: float | None, end_s: float | None, duration_s: float) -> tuple[float, float]:
    """Return a user's time range, which must start within the recording, with no end left open."""
    check_number("--from", start_s := start_s or 0.0, 0, LATEST_S)
    if end_s is not None and not end_s > start_s:
        raise InputError(f"--to is {end_s} s; give a time after {start_s:g} s")
    if start_s >= duration_s:
        raise InputError(f"--from is {start_s:g} s; give a time from 0 to {duration_s - FRAME_S:.2f} s")
    return float(start_s), LATEST_S if end_s is None else float(min(end_s, LATEST_S))


def select_range(controls: Controls, start_s: float | None, end_s: float | None) -> np.ndarray:
    """Return a time range as (frame,) booleans. A note that it nearly holds or misses is not cut."""
    frames = len(controls.note)
    start_s, end_s = checked_range(start_s, end_s, frames * FRAME_S)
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
