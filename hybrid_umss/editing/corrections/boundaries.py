"""Corrections of where a fit's notes begin and end.

Each takes a line's edited controls and its fitted ones, and returns both with the same correction, so
that it is no edit and the recording sounds as before. A note that was added or moved is not where the fit
has it, so only its edited controls change.
"""

from dataclasses import replace

import numpy as np

from hybrid_umss.controls import SILENCE_DB, Controls
from hybrid_umss.dsp.notes import ONSET_DB
from hybrid_umss.editing.edits import functions as edits
from hybrid_umss.editing.notes import SLIVER, STEADY_DB, body_span, played_frames, renumbered
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S

Both = tuple[Controls, Controls]  # a line's edited controls, and its fitted ones
HEARD_DB = ONSET_DB - 2  # A frame this far under its note's peak still lies within the note's times.
FULL_DB = 4.0  # A frame this far under its note's peak is still at full strength.


def split(controls: Controls, fitted: Controls, number: int, at_s: float, new: int) -> Both:
    """Give the note's frames from `at_s` on the number `new`."""
    (first, stop), at = body_span(controls, number), round(at_s / FRAME_S)
    if not first < at < stop:
        raise InputError(
            f"note {number} lasts from {first * FRAME_S:.2f} to {stop * FRAME_S:.2f} s, so it cannot be "
            f"split at {at_s:g} s; give a time between those"
        )
    later = (controls.note == number) & (np.arange(len(controls.note)) >= at)
    return _numbered(controls, fitted, later, new)


def join(controls: Controls, fitted: Controls, numbers: list[int]) -> Both:
    """Give consecutive notes the number of the first, and hold it through any rests between them."""
    sounding = np.flatnonzero(np.isin(controls.note, numbers))
    frames, number = np.arange(sounding[0], sounding[-1] + 1), int(controls.note[sounding[0]])
    if between := sorted(set(controls.note[frames].tolist()) - {0, *numbers}):
        raise InputError(f"note {between[0]} lies between those notes; choose it too, or delete it first")
    rests = frames[controls.note[frames] == 0]
    played = _as_played(controls, fitted, numbers, rests)
    controls, fitted = _held(controls, fitted, rests, sounding[np.searchsorted(sounding, rests) - 1], played)
    controls.covered_by[np.isin(controls.covered_by, numbers)] = number
    controls, fitted = _numbered(controls, fitted, np.isin(controls.note, numbers), number)
    if (renumbered(controls, fitted).note[frames] != number).any():
        remedy = "reset them, or transpose them alike, and join them"
        raise InputError(f"those notes are transposed apart; {remedy}")
    return controls, renumbered(fitted, fitted, controls)


def move(
    controls: Controls, fitted: Controls, number: int, start_s: float | None, end_s: float | None
) -> Both:
    """Make the note start and end at these times. A neighbour that is slurred to it follows."""
    old = body_span(controls, number)
    first = old[0] if start_s is None else round(start_s / FRAME_S)
    stop = min(old[1] if end_s is None else round(end_s / FRAME_S), len(controls.note))
    if max(first, old[0]) >= min(stop, old[1]):
        raise InputError(
            f"note {number} lasts from {old[0] * FRAME_S:.2f} to {old[1] * FRAME_S:.2f} s, and nothing would "
            "be left of that; give a start before its end, and an end after its start"
        )
    played = _as_played(controls, fitted, [number], np.arange(first, stop))
    if first != old[0]:
        controls, fitted = _move_edge(controls, fitted, number, first, -1, played)
    if stop != old[1]:
        controls, fitted = _move_edge(controls, fitted, number, stop - 1, 1, played)
    return controls, renumbered(fitted, fitted, controls) if played else fitted


def _as_played(controls: Controls, fitted: Controls, numbers: list[int], frames: np.ndarray) -> bool:
    """Return whether these notes are where they were played, and no note was moved out of `frames`."""
    chosen = np.isin(controls.note, numbers)
    _, homes = edits.moved_notes(controls, np.ones_like(chosen), fitted)
    in_place = (controls.moved_s[chosen] == 0).all() and fitted.note[chosen].all()
    return bool(in_place and not (homes & ~chosen)[frames].any())


def _move_edge(
    controls: Controls, fitted: Controls, number: int, edge: int, outwards: int, played: bool
) -> Both:
    """Make `edge` the note's first frame if `outwards` is -1, and its last if that is 1.

    The fit changes too if the note is where it was `played`.
    """
    beyond = (np.arange(len(controls.note)) - edge) * outwards
    in_note, (first, stop) = controls.note == number, body_span(controls, number)
    was = beyond[first if outwards < 0 else stop - 1]
    gained = np.flatnonzero((beyond <= 0) & (beyond > was))
    for other in set(controls.note[gained].tolist()) - {0, number}:
        if beyond[slice(*body_span(controls, other))].max() <= 0:
            raise InputError(f"that would cover all of note {other}; join the two, or move the boundary less")
    touching = controls.note[(beyond > was) & (beyond <= was + SLIVER) & ~in_note]
    controls, fitted = _extended(controls, fitted, number, gained, played)
    if played and was > 0 and touching.any():
        neighbour = int(touching[touching > 0][0])
        reach = beyond[slice(*body_span(controls, neighbour))].min()
        between = np.flatnonzero((beyond > 0) & (beyond < reach))
        if _as_played(controls, fitted, [neighbour], between):
            return _extended(controls, fitted, neighbour, between, played)
    gone = in_note & (beyond > 0)
    if played and gone.any():  # The fit also loses any end that another note covers.
        hidden = np.isin(fitted.note, fitted.note[in_note]) & (controls.covered_by > 0) & (beyond > 0)
        fitted = edits.delete(fitted, gone | hidden)
    return edits.delete(controls, gone), fitted


def _extended(controls: Controls, fitted: Controls, number: int, frames: np.ndarray, played: bool) -> Both:
    """Hold the note's nearest steady frame through `frames`.

    If they were `played`, they get about the level that was fitted there. Otherwise they are heard from the
    synthesizer, so the note keeps its level, and the attack or release that lay between is dropped.
    """
    if not len(frames):
        return controls, fitted
    in_note = np.flatnonzero(controls.note == number)
    level_db = (edits.at_played_level(controls, fitted) if played else controls).envelope_db[in_note]
    steady = in_note[level_db > level_db.max() - (STEADY_DB if played else FULL_DB)]
    nearest = int(steady[np.abs(steady - frames[0]).argmin()])
    if not played:
        frames = np.arange(min(nearest, frames[0]), max(nearest, frames[-1]) + 1)
    wanted_db = np.clip(fitted.loudness_db[frames], level_db.max() - HEARD_DB, level_db.max())
    change_db = wanted_db - level_db[nearest - in_note[0]] if played else 0.0
    return _held(controls, fitted, frames, np.full(len(frames), nearest), played, change_db)


def _held(
    controls: Controls,
    fitted: Controls,
    frames: np.ndarray,
    like: np.ndarray,
    played: bool,
    change_db: np.ndarray | float = 0.0,
) -> Both:
    """Make each of `frames` a copy of its frame in `like`, with its edits, and louder by `change_db`."""

    def held(table: Controls) -> Controls:
        longer, level_db = table.rows(slice(None)), table.envelope_db[like]
        longer.put(frames, table, like)
        louder_db = np.where(level_db > SILENCE_DB, np.maximum(level_db + change_db, SILENCE_DB), SILENCE_DB)
        longer.loudness_db[frames] = louder_db + table.gained_db[like]
        longer.moved_s[frames] += 0 if played else (frames - like) * FRAME_S
        return longer

    return held(controls), held(fitted) if played else fitted


def _numbered(controls: Controls, fitted: Controls, chosen: np.ndarray, number: int) -> Both:
    """Number the chosen frames, and their played notes too, except any start that another note keeps."""
    origin, played = played_frames(controls, fitted), fitted.note.copy()
    for note in set(fitted.note[origin[chosen & (origin >= 0)]].tolist()):
        frames, heard = np.flatnonzero(fitted.note == note), (origin >= 0) & (fitted.note[origin] == note)
        first = origin[heard & chosen].min()
        played[frames[frames >= first] if (origin[heard & ~chosen] <= first).any() else frames] = number
    numbers = np.where(chosen, number, controls.note).astype(controls.note.dtype)
    return replace(controls, note=numbers), replace(fitted, note=played)
