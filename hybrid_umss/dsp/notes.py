"""Find the notes in a source's controls, with their keys, boundaries and velocities."""

from collections.abc import Mapping, Sequence

import numpy as np

from hybrid_umss.controls import Controls, Note, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.frames import FRAME_S
from hybrid_umss.written import WrittenNote

ONSET_DB, OFFSET_DB = 22.0, 24.0  # A note begins and ends this far under its peak.
CHORD_S = 0.03  # Notes that start this close together are one chord.
LEGATO_S = 0.12  # A note that overlaps the next by no more than this is legato, and not part of a chord.
FULL_VELOCITY_DB = -6.0
VELOCITY_DB = 80.0  # for a tenfold velocity. General MIDI's 40 dB would make a quiet recording inaudible.


def velocity(loudness_db: float) -> int:
    return int(np.clip(round(127 * 10 ** ((loudness_db - FULL_VELOCITY_DB) / VELOCITY_DB)), 1, 127))


def note_pitch(f0_hz: np.ndarray, loudness_db: np.ndarray, tuning_hz: float) -> float:
    """Return a note's median pitch, weighted by amplitude, as a MIDI number in the given tuning."""
    order = f0_hz.argsort()
    weights = np.cumsum(10 ** ((loudness_db[order] - loudness_db.max()) / 20))
    return float(hz_to_midi(float(f0_hz[order][np.searchsorted(weights, weights[-1] / 2)]) * 440 / tuning_hz))


def find_notes(controls: Controls, tuning_hz: float, confidence: Mapping[int, float]) -> tuple[Note, ...]:
    """Return the numbered notes, without their faint ends. A gain or a mute changes only a note's velocity.

    `confidence` is by note number. A note that it lacks has a confidence of 1.
    """
    notes, envelope_db = [], controls.envelope_db
    for first, stop in note_spans(np.where(np.isnan(controls.f0_hz), 0, controls.note)):
        loudness, number = envelope_db[first:stop], int(controls.note[first])
        peak = float(loudness.max())
        begin = first + int(np.argmax(loudness > peak - ONSET_DB))
        end = stop - int(np.argmax(loudness[::-1] > peak - OFFSET_DB))
        key = int(np.clip(round(note_pitch(controls.f0_hz[first:stop], loudness, tuning_hz)), 0, 127))
        start_s, end_s = round(begin * FRAME_S, 3), round(end * FRAME_S, 3)
        strength = velocity(float(controls.loudness_db[first:stop].max()))
        notes.append(Note(start_s, end_s, key, strength, number, confidence.get(number, 1.0)))
    return tuple(notes)


def under_others(notes: Sequence[Note | WrittenNote]) -> list[bool]:
    """Return whether each note overlaps a higher one for most of the shorter. Notes are in order of time."""
    under, sounding = [False] * len(notes), list[int]()
    for index, note in enumerate(notes):
        sounding = [earlier for earlier in sounding if notes[earlier].end_s > note.start_s]
        for earlier, other in ((earlier, notes[earlier]) for earlier in sounding):
            shared_s = min(note.end_s, other.end_s) - note.start_s
            chord = shared_s > LEGATO_S or note.start_s - other.start_s < CHORD_S
            shorter_s = min(note.end_s - note.start_s, other.end_s - other.start_s)
            if chord and other.midi != note.midi and 2 * shared_s > shorter_s:
                under[earlier if other.midi < note.midi else index] = True
        sounding.append(index)
    return under
