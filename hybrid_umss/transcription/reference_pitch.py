"""The pitch of A against which keys are named."""

import numpy as np

from hybrid_umss.controls import Melody
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.transcription.activations import Activations

MEASURED = 1.0  # the salience above which a note counts towards the tuning
IN_TUNE = 0.75  # the mean resultant length of notes that lie within about 12 cents of one tuning
SHARPEST_HZ = 450.0  # A sharper A is unusual, so it is read as a flat A with every key a semitone higher.


def measured_tuning_hz(activations: Activations) -> float:
    """Return the median tuning of all clear notes, within half a semitone of 440 Hz."""
    detuning = activations.detuning[activations.salience > MEASURED].astype(np.float32)
    return round(float(midi_to_hz(69 + float(np.median(detuning)))), 1) if len(detuning) else 440.0


def lone_singers_tuning_hz(activations: Activations, line: Melody) -> float:
    """Return a singer's tuning, or 440 Hz if the notes scatter too widely to define one."""
    detuning = np.array([np.median(activations.detuning[note.span, note.pitch]) for note in line])
    if line and abs(np.average(np.exp(2j * np.pi * detuning), weights=[n.frames for n in line])) < IN_TUNE:
        return 440.0
    measured = measured_tuning_hz(activations)
    return round(measured / 2 ** (1 / 12), 1) if measured > SHARPEST_HZ else measured
