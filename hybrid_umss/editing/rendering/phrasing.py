"""Turning written notes into controls, with a fitted source's timbre and attack."""

from collections.abc import Callable, Sequence

import numpy as np

from hybrid_umss.controls import SILENCE_DB, Controls, Note
from hybrid_umss.dsp.notes import FULL_VELOCITY_DB, VELOCITY_DB
from hybrid_umss.editing.rendering.statistics import SourceStatistics
from hybrid_umss.frames import FRAME_S
from hybrid_umss.io.results.controls_csv import COLUMNS

RELEASE_FRAMES, RELEASE_DB = 5, 30.0  # A note that a rest follows fades for this long, and this far.
SLUR_FRAMES = 2  # A shorter gap is legato.
SLUR_DB, REPEAT_DB = 3.0, 14.0  # the dip between two notes of different pitch, and of the same
SETTLE_DB, SETTLE_S = 2.0, 0.4  # A held note falls back this far from its attack, with this time constant.
MOST_LOUDER_DB = 6.0  # A part is at most this much louder than the player was, or it might clip.

Curve = Callable[[np.ndarray], np.ndarray]  # a function of times in seconds


def velocity_db(velocity: float) -> float:
    """Return the peak loudness of a MIDI velocity. This is the inverse of `dsp.notes.velocity`."""
    return FULL_VELOCITY_DB + VELOCITY_DB * float(np.log10(velocity / 127))


def perform(
    notes: Sequence[Note],
    statistics: SourceStatistics,
    frames: int,
    tuning_hz: float,
    bend: Curve = np.zeros_like,
    swell_db: Curve = np.zeros_like,
) -> Controls:
    """Play notes that are in order and do not overlap. `bend` is in semitones."""
    pitch, loudness = np.full(frames, np.nan, np.float32), np.full(frames, SILENCE_DB, np.float32)
    timbre, number = np.tile(statistics.tone(60).timbre, (frames, 1)), np.zeros(frames, np.int32)
    usual_db = velocity_db(float(np.median([note.velocity for note in notes] or [1])))
    trim_db = min(0.0, statistics.peak_db + MOST_LOUDER_DB - usual_db)
    for i, note in enumerate(notes):
        first = min(round(note.start_s / FRAME_S), frames - 1)
        end = max(first + 1, round(note.end_s / FRAME_S))
        span = slice(first, min(end + RELEASE_FRAMES, frames))
        age = np.arange(span.stop - first)
        before = _dip_db(notes[i - 1], note) if i else None
        after = _dip_db(note, notes[i + 1]) if i + 1 < len(notes) else None
        attack = min(statistics.attack_frames, -(-(end - first) // 2))
        envelope = -SETTLE_DB * (1 - np.exp(-age * FRAME_S / SETTLE_S))
        if before is None:
            envelope += 20 * np.log10(np.sin(np.pi / 2 * np.minimum(1, (age + 1) / (attack + 1))) ** 2)
        else:
            envelope -= before * np.maximum(0, 1 - age / attack)
        if after is None:
            envelope -= RELEASE_DB * np.maximum(0, (first + age - end + 2) / (RELEASE_FRAMES + 1)) ** 1.5
        elif end - first > 2:
            envelope -= after * np.clip((first + age - end + 3) / 2, 0, 1)
        # A release keeps its note's last bend, though the wheel is already back at rest.
        times = np.clip((first + age) * FRAME_S, note.start_s + 1e-3, note.end_s - FRAME_S / 2)
        times = np.maximum(times, note.start_s) + (FRAME_S / 4 if end - first > 1 else 0)
        pitch[span], number[span] = note.midi + bend(times), i + 1
        timbre[span], peak_db = statistics.tone(note.midi).timbre, velocity_db(note.velocity) + trim_db
        loudness[span] = np.maximum(SILENCE_DB, peak_db + envelope + swell_db(times))
    f0_hz = np.clip(tuning_hz * 2 ** ((pitch - 69) / 12), COLUMNS["f0_hz"].lowest, COLUMNS["f0_hz"].highest)
    return Controls(f0_hz, loudness, timbre, number, moved_s=np.where(number > 0, np.nan, np.float32(0)))


def _dip_db(note: Note, following: Note) -> float | None:
    """Return how far the loudness dips between two notes, or None if there is a rest between them."""
    if following.start_s - note.end_s >= SLUR_FRAMES * FRAME_S:
        return None
    return REPEAT_DB if note.midi == following.midi else SLUR_DB
