"""The edits of a result. Each function returns a changed copy of the state, or refuses and changes nothing.

Times are in seconds, and notes are chosen by their numbers.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hybrid_umss.controls import Controls, Note
from hybrid_umss.dsp.notes import velocity
from hybrid_umss.edit_table import EDITS, Edit
from hybrid_umss.editing import lesson
from hybrid_umss.editing.covering import Losses, covered
from hybrid_umss.editing.edits import functions as edits
from hybrid_umss.editing.edits import stems
from hybrid_umss.editing.edits.applied import recorded
from hybrid_umss.editing.notes import renumbered, unused_number
from hybrid_umss.editing.rendering.phrasing import perform
from hybrid_umss.editing.rendering.renderer import decoder, synthesizer
from hybrid_umss.editing.selection import LATEST_S, Numbers, listed, select, select_struck
from hybrid_umss.editing.state import (
    LineKey,
    State,
    check_fitted,
    edited_lines,
    find_source,
    fitted_controls,
    is_struck,
    kind_of,
    stem_name,
    warned,
    with_lines,
)
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S
from hybrid_umss.written import Difference

Function = TypeVar("Function", bound=Callable[..., State])


def _with_declared_keywords(function: Function) -> Function:
    """Show each declared edit in the function's signature and docstring, in place of its `**given`."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    declared = [inspect.Parameter(edit.name, keyword, default=edit.default) for edit in EDITS]
    parameters = [*list(signature.parameters.values())[:-1], *declared]
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    function.__doc__ = f"{inspect.getdoc(function)}\n\nArgs:" + "".join(
        f"\n    {e.name}: {e.help}" for e in EDITS
    )
    return function


@_with_declared_keywords
def edit(
    state: State,
    source: str,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
    **given: Any,
) -> State:
    """Edit a whole source, a time range of it, or one or more of its notes. Edits add up.

    Moved notes cover what they land on, and `warnings` gains a line that says which. `timbre` may also be
    the pair (array, rate). `reset` comes before the call's other edits, and restores what the notes covered.
    Of a piano or a guitar, a range has the notes that are struck in it. Drums, `rest` and the stems of
    `separate` take only a gain or a mute.
    """
    amounts, asked = _checked(given)
    source, kind = stem_name(state, source), kind_of(state, source)
    if refused := [edit for edit in asked if kind not in edit.renderers]:
        *taken, last = (edit.word for edit in EDITS if kind in edit.renderers)
        remedy = "choose another source" if kind == "lines" else f"use {', '.join(taken)} or {last}"
        raise InputError(f"{source} takes no {refused[0].word}; leave that edit out, or {remedy}")
    if kind != "lines":
        make = stems.edit_struck if kind == "struck" else stems.edit_stem
        return make(state, source, amounts, start_s, end_s, note)
    lines = edited_lines(state, source)
    if amounts["timbre"] is None and amounts["morph"] != 1:
        raise InputError("--morph says how far to go towards a timbre; add --timbre")
    reset, delete, move_s, stretch = (amounts[name] for name in ("reset", "delete", "move_s", "stretch"))
    selected = select(state, source, start_s, end_s, note, reset)
    by_reset = by_move = Losses()
    for line, chosen in selected.items() if reset else ():
        numbers = None if note is None else listed(note)
        fitted = fitted_controls(state, line)
        lines[line], selected[line], lost = edits.reset(lines[line], chosen, fitted, numbers)
        by_reset |= lost
    sounding = np.any([chosen & (lines[line].note > 0) for line, chosen in selected.items()], axis=0)
    if not (reset or sounding.any()):
        where = "at all" if all(chosen.all() for chosen in selected.values()) else "in that range"
        raise InputError(f"{source} plays no note {where}; `edit --list` shows each source's notes")

    if not delete:
        edits.check_lands(sounding, move_s, stretch)
    for declared in (edit for edit in asked if edit.function):
        function = getattr(edits, str(declared.function))
        arguments = _arguments(state, source, declared.name, amounts)
        for line, chosen in selected.items():
            after = function(lines[line], chosen, *arguments)
            lines[line] = recorded(lines[line], after, declared, arguments[0]) if declared.shapes else after
    for line, chosen in selected.items() if delete or move_s or stretch != 1 else ():
        before, anchor = lines[line], int(sounding.argmax())
        after = (
            edits.delete(before, chosen) if delete else edits.move(before, chosen, move_s, stretch, anchor)
        )
        gone = set(before.note[chosen].tolist()) - set(after.note.tolist()) - {0}
        lines[line], lost = covering(state, line, before, chosen, after)
        by_move |= lost if delete else replace(lost, outside=frozenset(gone))
    state = warned(state, *by_reset.warnings(source, "the restored ones", resettable=False))
    state = warned(state, *by_move.warnings(source, "the moved ones"))
    return with_edits(state, {line: lines[line] for line in selected})


def _checked(given: dict[str, Any]) -> tuple[dict[str, Any], list[Edit]]:
    """Return the amount of every edit by name, and in order the edits whose amounts change something."""
    amounts: dict[str, Any] = {edit.name: given.get(edit.name, edit.default) for edit in EDITS}
    if unknown := given.keys() - amounts.keys():
        raise TypeError(f"edit() got an unexpected keyword argument {min(unknown)!r}")
    for edit in EDITS:
        if edit.limits:
            check_number(edit.word, amounts[edit.name], *edit.limits)
            amounts[edit.name] = float(amounts[edit.name])
        elif edit.unit is None:
            amounts[edit.name] = bool(amounts[edit.name])
    return amounts, [
        e
        for e in EDITS
        if (amounts[e.name] is not None if e.default is None else amounts[e.name] != e.default)
    ]


def _arguments(state: State, source: str, name: str, amounts: dict[str, Any]) -> tuple[Any, ...]:
    """Return what an edit's function takes after the chosen frames. For most, that is only the amount."""
    if name == "tune":
        return amounts[name], state.tuning_hz, lesson.reference_cents(state)
    if name == "timbre":
        from hybrid_umss.editing.edits import timbres  # This needs PyTorch.

        examples = timbres.examples_of(state, source, amounts[name])
        return partial(timbres.matching, decoder(state), examples), amounts["morph"]
    return (amounts[name],)


def to_score(
    state: State,
    source: str | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
) -> tuple[State, list[Difference]]:
    """Transpose all wrong notes, or the chosen ones, to their written keys, and return those differences.

    A note that is chosen by its number is mended even if it is only `doubtful`.
    """
    if state.followed_score is None:
        raise InputError("this result follows no score; fit it again with --score, of the piece played")
    names = [part.source for part in state.followed_score.parts] if source is None else [source]
    if note is not None and len(names) > 1:
        raise InputError(f"say whose notes to mend; add --source with one of {', '.join(names)}")
    kinds, mended = ("wrong",) if note is None else ("wrong", "doubtful"), []
    check_fitted(state)
    for name in (find_source(state, name).name for name in names):
        if lesson.part_of(state, name) is None:
            raise InputError(f"{name} has no part in the score; choose another source")
        numbers, semitones = _chosen_numbers(state, name, start_s, end_s, note), {}
        for row in lesson.differences_of(state, name):
            if row.kind in kinds and row.note and row.note in numbers and row.written and row.played:
                semitones[row.note] = row.written - row.played
                mended.append(row)
        state = _transposed(state, name, semitones) if semitones else state
    return state, sorted(mended, key=lambda row: row.time_s)


def _chosen_numbers(
    state: State, name: str, start_s: float | None, end_s: float | None, note: Numbers | None
) -> set[int]:
    if name not in state.controls:
        return select_struck(state, name, start_s, end_s, note) if is_struck(state, name) else set()
    selected, lines = select(state, name, start_s, end_s, note), edited_lines(state, name)
    return {number for line, chosen in selected.items() for number in lines[line].note[chosen].tolist()}


def _transposed(state: State, name: str, semitones: dict[int, int]) -> State:
    """Transpose notes, each by the interval that is given for its number."""
    if name not in state.controls:
        return stems.transpose_struck(state, name, semitones)
    lines = edited_lines(state, name)
    for line, controls in lines.items():
        for number in semitones.keys() & set(controls.note.tolist()):
            lines[line] = edits.transpose(lines[line], controls.note == number, semitones[number])
    return with_edits(state, lines)


def draw_pitch(
    state: State,
    source: str,
    times_s: Sequence[float],
    f0_hz: Sequence[float],
    *,
    note: Numbers | None = None,
) -> State:
    """Make the pitch follow a line through some points, in any notes that it passes or only in `note`."""
    selected, lines = select(state, source, note=note), edited_lines(state, source)
    times, pitches = np.asarray(times_s, object), np.asarray(f0_hz, object)
    if times.ndim != 1 or times.shape != pitches.shape or not len(times):
        raise InputError("a pitch curve needs one pitch for each time; give two lists of the same length")
    for time_s, hz in zip(times, pitches, strict=True):
        check_number("a time of the pitch curve", time_s, -LATEST_S, LATEST_S)
        check_number("a pitch of the curve, in Hz,", hz, 1, 20_000)
    times, pitches = times.astype(float), pitches.astype(float)
    drawn = {line: edits.draw_pitch(lines[line], chosen, times, pitches) for line, chosen in selected.items()}

    def distance(line: LineKey) -> float:
        shifts = np.abs(np.log(drawn[line].f0_hz / lines[line].f0_hz))
        return float(shifts[shifts > 0].mean()) if (shifts > 0).any() else math.inf

    nearest = min(drawn, key=distance)  # Of a chord's notes, the nearest one follows.
    return with_edits(state, {nearest: drawn[nearest]})


def new_note(
    state: State, line: LineKey, start_s: float, end_s: float, midi: int
) -> tuple[Controls, np.ndarray, int, Losses]:
    """Return a line's controls with one more note, that note's frames and number, and what it covers."""
    statistics, controls = synthesizer(state, line).statistics, edited_lines(state, line.source)[line]
    note = Note(start_s, end_s, midi, velocity(statistics.peak_db))
    played = perform([note], statistics, len(controls.note), state.tuning_hz)
    number = unused_number(controls, fitted_controls(state, line))
    played = replace(played, note=played.note * number)
    release = np.arange(len(played.note)) > max(round(end_s / FRAME_S) - 1, round(start_s / FRAME_S))
    chosen = (played.note > 0) & ~(release & np.logical_or.accumulate(release & (controls.note > 0)))
    added, losses = covering(
        state, line, controls, np.zeros_like(chosen), edits.overlay(controls, chosen, played)
    )
    return added, chosen, number, losses


def with_edits(state: State, lines: dict[LineKey, Controls]) -> State:
    """Return a copy with these edited lines, as they will be read back from their file."""
    stored = {}
    for line, controls in lines.items():
        edits.check_limits(controls)
        fitted = fitted_controls(state, line)
        stored[line] = renumbered(edits.as_stored(controls, fitted), fitted)
    return with_lines(state, stored)


def covering(
    state: State, line: LineKey, before: Controls, chosen: np.ndarray, after: Controls
) -> tuple[Controls, Losses]:
    """Number the notes that an edit of the `chosen` frames leaves, and record what it covered."""
    fitted = fitted_controls(state, line)
    return covered(before, chosen, renumbered(after, fitted, before), fitted)
