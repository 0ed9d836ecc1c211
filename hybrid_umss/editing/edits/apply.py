"""Making edits. Each function returns a changed copy of the state, or refuses and changes nothing.

Times are in seconds, and notes go by their numbers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybrid_umss.controls import Controls, Note
from hybrid_umss.dsp.notes import velocity
from hybrid_umss.editing import lesson
from hybrid_umss.editing.covering import Losses, covered
from hybrid_umss.editing.edits import functions as edits
from hybrid_umss.editing.notes import renumbered, unused_number
from hybrid_umss.editing.rendering.phrasing import perform
from hybrid_umss.editing.rendering.renderer import decoder, synthesizer
from hybrid_umss.editing.selection import LATEST_S, Numbers, listed, select
from hybrid_umss.editing.state import (
    LineKey,
    State,
    edited_lines,
    find_source,
    fitted_controls,
    warned,
    with_lines,
)
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S
from hybrid_umss.written import Difference


def edit(
    state: State,
    source: str,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
    transpose: float = 0.0,
    tune: float = 0.0,
    vibrato: float = 1.0,
    gain_db: float = 0.0,
    mute: bool = False,
    move_s: float = 0.0,
    stretch: float = 1.0,
    brightness_db: float = 0.0,
    breath_db: float = 0.0,
    timbre: Any = None,
    morph: float = 1.0,
    delete: bool = False,
    reset: bool = False,
) -> State:
    """Edit a whole source, a time range of it, or one or more of its notes. Edits add up.

    Args:
        transpose: In semitones, fractions too.
        tune: How far to pull each note to its pitch under `reference`, from 0 to 1. Vibrato stays.
        vibrato: A factor on its depth.
        move_s, stretch: Later by so much, and longer by this factor. Notes cover what they land on,
            and `warnings` gains a line that says which.
        brightness_db: A tilt of the spectrum, in dB an octave.
        breath_db: A gain on the noise.
        timbre: Another source's name, a built-in instrument's, a clip's path, or (array, rate).
        morph: How far to go towards `timbre`, from 0 to 1.
        reset: Go back to the fit, before any other edit of this call. What the notes covered returns.
    """
    check_number("transpose", transpose, -48, 48)
    check_number("tune", tune, 0, 1)
    check_number("vibrato", vibrato, 0, 8)
    check_number("gain", gain_db, -120, 60)
    check_number("move", move_s, -1e5, 1e5)
    check_number("stretch", stretch, 0.05, 20)
    check_number("brightness", brightness_db, -12, 12)
    check_number("breath", breath_db, -60, 60)
    check_number("morph", morph, 0, 1)
    source = find_source(state, source).name
    lines = edited_lines(state, source)
    if timbre is None and morph != 1:
        raise InputError("--morph says how far to go towards a timbre; add --timbre")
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
    vectors = None if timbre is None else _timbre_vectors(state, source, timbre)
    for line, chosen in selected.items():
        controls = lines[line]
        if tune:
            controls = edits.tune(
                controls, chosen, float(tune), state.tuning_hz, lesson.reference_cents(state)
            )
        if vibrato != 1:
            controls = edits.scale_vibrato(controls, chosen, float(vibrato))
        controls = edits.transpose(controls, chosen, float(transpose))
        controls = edits.gain(controls, chosen, -math.inf if mute else float(gain_db))
        controls = edits.colour(controls, chosen, float(brightness_db), float(breath_db))
        if vectors is not None:
            controls = edits.morph(controls, chosen, vectors, float(morph))
        if delete or move_s or stretch != 1:
            anchor = int(sounding.argmax())
            after = (
                edits.delete(controls, chosen)
                if delete
                else edits.move(controls, chosen, move_s, stretch, anchor)
            )
            gone = set(controls.note[chosen].tolist()) - set(after.note.tolist()) - {0}
            controls, lost = covering(state, line, controls, chosen, after)
            by_move |= lost if delete else replace(lost, outside=frozenset(gone))
        lines[line] = controls
    warnings = (
        *by_reset.warnings(source, "the restored ones", False),
        *by_move.warnings(source, "the moved ones"),
    )
    return warned(with_edits(state, {line: lines[line] for line in selected}), *warnings)


def to_score(
    state: State,
    source: str | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    note: Numbers | None = None,
) -> tuple[State, list[Difference]]:
    """Transpose wrong notes to their written keys: all, or the chosen ones. Returns those that it mends.

    A note that is chosen by its number is mended even if it is only `doubtful`.
    """
    if state.followed_score is None:
        raise InputError("this result follows no score; fit it again with --score, of the piece played")
    names = [part.source for part in state.followed_score.parts] if source is None else [source]
    if note is not None and len(names) > 1:
        raise InputError(f"say whose notes to mend; add --source with one of {', '.join(names)}")
    kinds, mended = ("wrong",) if note is None else ("wrong", "doubtful"), []
    changes = {}
    for name in names:
        selected, lines = select(state, name, start_s, end_s, note), edited_lines(state, name)
        if lesson.part_of(state, name) is None:
            raise InputError(f"{name} has no part in the score; choose another source")
        owners = {
            number: line for line, chosen in selected.items() for number in lines[line].note[chosen].tolist()
        }
        for row in lesson.differences_of(state, name):
            if row.kind in kinds and row.note in owners and row.written and row.played:
                line = owners[row.note]
                wrong = lines[line].note == row.note
                changes[line] = lines[line] = edits.transpose(lines[line], wrong, row.written - row.played)
                mended.append(row)
    return with_edits(state, changes) if changes else state, sorted(mended, key=lambda row: row.time_s)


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
    check_number("the note's start", start_s, 0, state.duration_s - FRAME_S)
    check_number("the note's end", end_s, start_s + FRAME_S, LATEST_S)
    check_number("the note's key", midi, 12, 115)
    note = Note(start_s, end_s, round(float(midi)), velocity(statistics.peak_db))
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


def _timbre_vectors(state: State, source: str, wanted: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from pitches to the vectors of the timbre that a user names."""
    from hybrid_umss.editing.edits import timbres  # This needs PyTorch.

    return partial(timbres.matching, decoder(state), timbres.examples_of(state, source, wanted))
