"""Functions from controls to changed controls. `chosen` is (frame,) booleans for the frames to change.

The function of a declared edit takes the controls, the chosen frames and the edit's amount.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybrid_umss.controls import MUTE_DB, SILENCE_DB, Controls, fill_rests, note_spans
from hybrid_umss.dsp.notes import ONSET_DB, note_pitch
from hybrid_umss.editing.changes import differs, reshaped
from hybrid_umss.editing.covering import Losses, covered, uncovered, without_stale_records
from hybrid_umss.editing.edits.applied import accounted, curves
from hybrid_umss.editing.notes import played_frames
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S
from hybrid_umss.io.results.controls_csv import COLUMNS, RECORD_DECIMALS

TREND_S = 0.1  # A Gaussian this wide keeps a note's drift, and under 5% of a vibrato of 4 Hz or more.
FADE_DB = (12.0, 4.0)  # The outermost frames of a note that leaves a slur are lowered by so much.
EDGE_FRAMES = 5  # An attack and a release of this length keep their speed when a note is stretched.
ATTACK_S = 0.2  # An edit of an attack dies away over this time, or over half of a shorter note.


def _each_note(
    controls: Controls, chosen: np.ndarray, shift: Callable[[Controls], np.ndarray | float]
) -> Controls:
    """Shift the chosen part of each note by as many semitones as `shift` says for it."""
    f0_hz = controls.f0_hz.copy()
    for first, stop in note_spans(controls.note * chosen):
        f0_hz[first:stop] *= 2 ** (shift(controls.rows(slice(first, stop))) / 12)
    return replace(controls, f0_hz=f0_hz)


def transpose(controls: Controls, chosen: np.ndarray, semitones: float) -> Controls:
    return replace(controls, f0_hz=np.where(chosen, controls.f0_hz * 2 ** (semitones / 12), controls.f0_hz))


def tune(controls: Controls, chosen: np.ndarray, amount: float, tuning_hz: float, cents: float) -> Controls:
    """Move each note a share of the way to so many cents above its key. Its vibrato moves with it."""

    def shift(note: Controls) -> float:
        pitch = note_pitch(note.f0_hz, note.envelope_db, tuning_hz)
        return amount * (round(pitch) + cents / 100 - pitch)

    return _each_note(controls, chosen, shift)


def scale_vibrato(controls: Controls, chosen: np.ndarray, factor: float) -> Controls:
    """Scale the pitch's swing about its slow trend."""
    reach = round(3 * TREND_S / FRAME_S)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * FRAME_S / TREND_S) ** 2)

    def shift(note: Controls) -> np.ndarray:
        pitch = 12 * np.log2(note.f0_hz.astype(float))
        weights = 10 ** ((note.envelope_db - note.envelope_db.max()) / 20)
        trend = np.convolve(pitch * weights, kernel) / np.convolve(weights, kernel)
        return (factor - 1) * (pitch - trend[reach:-reach])

    return _each_note(controls, chosen, shift)


def draw_pitch(controls: Controls, chosen: np.ndarray, times_s: np.ndarray, f0_hz: np.ndarray) -> Controls:
    """Follow a curve through some points, from the first to the last. Rests stay rests."""
    order, times = np.argsort(times_s, kind="stable"), np.arange(len(chosen)) * FRAME_S
    curve = np.exp(np.interp(times, times_s[order], np.log(f0_hz[order]))).astype(np.float32)
    under = (times >= times_s.min() - FRAME_S / 2) & (times <= times_s.max() + FRAME_S / 2)
    return replace(controls, f0_hz=np.where(chosen & under & (controls.note > 0), curve, controls.f0_hz))


def gain(controls: Controls, chosen: np.ndarray, gain_db: float | np.ndarray) -> Controls:
    """Add one gain, or a (frame,) curve of gains. The notes' times stay, and so do mutes."""
    louder, envelope_db = controls.rows(slice(None)), controls.envelope_db
    frames = chosen & (envelope_db > SILENCE_DB) & (controls.gained_db > MUTE_DB) & (gain_db != 0)
    gained_db = controls.gained_db + np.float32(np.round(gain_db, 2))
    louder.gained_db[frames] = np.maximum(gained_db[frames], MUTE_DB)
    louder.loudness_db[frames] = envelope_db[frames] + louder.gained_db[frames]
    return louder


def shape_attack(controls: Controls, chosen: np.ndarray, gain_db: float) -> Controls:
    """Give each note whose onset is chosen a gain at that onset, which dies away as a parabola."""
    share, envelope_db = np.zeros(len(chosen)), controls.envelope_db
    for first, stop in note_spans(controls.note):
        onset = first + np.argmax(envelope_db[first:stop] > envelope_db[first:stop].max() - ONSET_DB)
        if chosen[onset]:
            length = min(ATTACK_S / FRAME_S, (stop - onset) / 2)
            share[first:stop] = np.clip(1 - (np.arange(first, stop) - onset) / length, 0, 1) ** 2
    return gain(controls, share > 0, gain_db * share)


def mute(controls: Controls, chosen: np.ndarray, _: bool) -> Controls:
    """Silence the notes but keep them. Only a reset makes them sound again."""
    return gain(controls, chosen, -np.inf)


def brighten(controls: Controls, chosen: np.ndarray, tilt_db: float) -> Controls:
    tilted = controls.brightness_db + np.float32(tilt_db) * (chosen & (controls.note > 0))
    return replace(controls, brightness_db=tilted)


def add_breath(controls: Controls, chosen: np.ndarray, gain_db: float) -> Controls:
    raised = controls.breath_db + np.float32(gain_db) * (chosen & (controls.note > 0))
    return replace(controls, breath_db=raised)


def morph(
    controls: Controls, chosen: np.ndarray, timbre: Callable[[np.ndarray], np.ndarray], amount: float
) -> Controls:
    """Go a share of the way to the vectors that `timbre` gives for pitches. The detail fades by as much."""
    morphed, frames = controls.rows(slice(None)), chosen & (controls.note > 0)
    if frames.any():
        morphed.timbre[frames] += amount * (timbre(controls.f0_hz[frames]) - controls.timbre[frames])
        morphed.detail_share[frames] *= 1 - amount
    return morphed


def overlay(controls: Controls, chosen: np.ndarray, other: Controls) -> Controls:
    """Return the chosen frames of `other` with the remaining frames of `controls`."""
    merged = controls.rows(slice(None))
    merged.put(chosen, other, chosen)
    return merged


def delete(controls: Controls, chosen: np.ndarray) -> Controls:
    """Make the chosen frames rests."""
    frames = len(chosen)
    f0_hz, loudness_db, note = np.full(frames, np.nan), np.full(frames, SILENCE_DB), np.zeros(frames, int)
    return overlay(controls, chosen, Controls(f0_hz, loudness_db, controls.timbre, note))


def reset(
    controls: Controls, chosen: np.ndarray, fitted: Controls, numbers: list[int] | None
) -> tuple[Controls, np.ndarray, Losses]:
    """Restore the fitted controls. A moved note returns, whether its new place or its old one is chosen.

    The notes that it covered return too. `numbers` are the chosen notes, if they were chosen by number.

    Returns:
        The controls, the frames that further edits apply to, and the notes that the restored ones cover.
    """
    away, home = moved_notes(controls, chosen, fitted, either_place=not numbers)
    home |= np.isin(fitted.note, numbers or [])
    lifted, as_fitted = chosen | away, home | (chosen & (controls.moved_s == 0) if numbers else chosen)
    emptied = overlay(controls, lifted, delete(fitted, lifted))
    restored, losses = covered(
        controls, lifted | (controls.moved_s == 0), overlay(emptied, as_fitted, fitted), fitted
    )
    covering = np.isin(controls.covered_by, [*controls.note[lifted], *(numbers or ())])
    restored = uncovered(restored, fitted, (controls.covered_by > 0) & (covering | lifted) & ~as_fitted)
    whole = ~np.isin(fitted.note, fitted.note[reshaped(restored, fitted)])  # Their pieces join again.
    restored.note[whole] = fitted.note[whole]
    return restored, home | (chosen & ~away & as_fitted if numbers else chosen), losses


def moved_notes(
    controls: Controls, chosen: np.ndarray, fitted: Controls, either_place: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return (frame,) booleans for where the chosen moved notes are now, and for where they were played.

    With `either_place`, a note is also chosen by a frame that it was played at.
    """
    origin = played_frames(controls, fitted)
    moved = (origin >= 0) & (origin != np.arange(len(origin)))
    away = np.isin(controls.note, controls.note[moved & (chosen | (chosen[origin] & either_place))])
    return away, np.isin(fitted.note, fitted.note[origin[away & (origin >= 0)]])


def reanchored(controls: Controls, fitted: Controls, kept: np.ndarray) -> Controls:
    """Let each frame take its detail only from the fitted frames that are `kept` by a correction.

    Any other frame takes the detail of the nearest such frame of its note. With none, it counts as added.
    """
    origin, moved_s = played_frames(controls, fitted), controls.moved_s.copy()
    adrift = (origin >= 0) & ~kept[origin]
    for number in set(controls.note[adrift].tolist()):
        frames = np.flatnonzero(controls.note == number)
        anchored, loose = (origin[frames] >= 0) & ~adrift[frames], adrift[frames]
        shift_s = (frames - fill_rests(origin[frames], anchored)) * FRAME_S
        moved_s[frames[loose]] = shift_s[loose] if anchored.any() else np.nan
    return replace(controls, moved_s=moved_s)


def taken_as_played(controls: Controls, chosen: np.ndarray, fitted: Controls) -> tuple[Controls, Controls]:
    """Return edited and fitted controls in which the chosen frames, with their edits, are what was played."""
    cleared = {name: np.zeros_like(getattr(controls, name)) for name in ("moved_s", "applied")}
    played = replace(at_played_level(controls, fitted), **cleared)
    edited = overlay(reanchored(controls, fitted, ~chosen), chosen, played)
    edited.covered_by[chosen] = 0
    return edited, overlay(fitted, chosen, played)


def at_played_level(controls: Controls, fitted: Controls) -> Controls:
    """Return the controls at the fitted loudness, since gains and mutes do not change what was played."""
    origin = played_frames(controls, fitted)
    loudness_db = np.where(origin >= 0, fitted.loudness_db[origin], controls.envelope_db.astype(np.float32))
    return replace(controls, loudness_db=loudness_db, gained_db=np.zeros_like(controls.gained_db))


def simultaneous(controls: Controls, chosen: np.ndarray) -> np.ndarray:
    """Return the frames of the notes that sound during the chosen ones. No note is cut to a sliver."""
    within = np.zeros_like(chosen)
    for first, stop in note_spans(controls.note):
        inside = chosen[first:stop]
        if inside.sum() > min(EDGE_FRAMES, len(inside) / 2):
            within[first:stop] = True
            for begin, end in note_spans((~inside).astype(int)):
                within[first + begin : first + end] = end - begin <= EDGE_FRAMES
    return within


def check_lands(sounding: np.ndarray, seconds: float, stretch: float) -> None:
    """Refuse a `move` that would leave none of these frames in the recording."""
    frames = np.flatnonzero(sounding)
    places = frames[:1] + round(seconds / FRAME_S) + (frames - frames[:1]) * stretch
    if len(frames) and not ((places >= 0) & (places < len(sounding))).any():
        raise InputError("the notes would all lie outside the recording; move them less")


def move(controls: Controls, chosen: np.ndarray, seconds: float, stretch: float, anchor: int) -> Controls:
    """Shift notes in time, and stretch them from the frame `anchor`. They cover what they land on."""
    spans, frames = note_spans(controls.note * chosen), len(chosen)
    moved, landed, envelope_db = delete(controls, chosen), [], controls.envelope_db
    unmoved = curves(moved)  # Each landed frame's curves before they are interpolated or faded.
    for first, stop in spans:
        moved_anchor = anchor + round(seconds / FRAME_S)
        begin, end = (moved_anchor + round((edge - anchor) * stretch) for edge in (first, stop))
        end = max(end, begin + 1)
        if end <= 0 or begin >= frames:
            continue
        edge = min(EDGE_FRAMES, (stop - first - 1) // 3, (end - begin - 1) // 3)
        places = np.arange(max(begin, 0), min(end, frames))
        knots = [begin, begin + edge, end - 1 - edge, end - 1]
        position = np.interp(places, knots, [first, first + edge, stop - 1 - edge, stop - 1])
        nearest = np.rint(position).astype(int)
        moved.put(places, controls, nearest)
        unmoved[places] = curves(moved.rows(places))
        moved.f0_hz[places] = np.interp(position, np.arange(first, stop), controls.f0_hz[first:stop])
        note_db = np.interp(position, np.arange(first, stop), envelope_db[first:stop])
        moved.loudness_db[places] = note_db.round(2) + moved.gained_db[places]
        moved.moved_s[places] += (places - nearest) * FRAME_S
        landed.append(places)
    if landed:  # A note that was slurred has no attack or release, so it needs a fade.
        around, was = np.pad(moved.note, 1, mode="edge"), np.pad(controls.note, 1)
        if was[spans[0][0]] and not around[landed[0][0]]:
            _fade(moved, landed[0])
        if was[spans[-1][1] + 1] and not around[landed[-1][-1] + 2]:
            _fade(moved, landed[-1][::-1])
    return accounted(moved, curves(moved) - unmoved)


def _fade(controls: Controls, frames: np.ndarray) -> None:
    frames = frames[: min(len(FADE_DB), len(frames) // 3)]
    faded_db = controls.loudness_db[frames] - FADE_DB[: len(frames)]
    controls.loudness_db[frames] = np.maximum(faded_db, SILENCE_DB + controls.gained_db[frames])


def as_stored(controls: Controls, fitted: Controls) -> Controls:
    """Return the controls as the CSV will give them back. Values near the fitted ones become exact."""
    controls = overlay(controls, (controls.note == 0) & (fitted.note == 0), fitted)
    stored = controls.rows(slice(None))
    stored.applied[:] = controls.applied.astype(float).round(RECORD_DECIMALS)
    for name, column in COLUMNS.items():
        if column.decimals:
            values, was = getattr(stored, name), getattr(fitted, name)
            changed = differs(controls, fitted, name)
            rounded = values[changed].astype(float).round(column.decimals)
            values[:] = was
            within_rounding = np.abs(rounded - was[changed]) <= column.rounding
            values[changed] = np.where(within_rounding, was[changed], rounded)
    return without_stale_records(stored, fitted)


def check_limits(controls: Controls) -> None:
    """Refuse what the CSV could not hold."""
    for name, column in COLUMNS.items():
        values = getattr(controls, name)
        outside = np.argwhere((values < column.lowest) | (values > column.highest))
        if len(outside):
            raise InputError(
                f"that would make {name} {values[tuple(outside[0])]:.4g} at {outside[0][0] * FRAME_S:.2f} s; "
                f"keep it from {column.lowest:g} to {column.highest:g} with a smaller change"
            )
