"""Finds the pitches and the notes in a library's short recordings, whose names give only the first key."""

from itertools import pairwise

import numpy as np
import scipy.fft
import scipy.signal
from scipy.ndimage import median_filter

from hybrid_umss.controls import Note, note_spans
from hybrid_umss.dsp.pitch import midi_to_hz

HARMONICS = np.arange(1, 11)
STEP_S = 0.008
START_DB = -30.0  # under the peak
ATTACK_DB, ATTACK_STEPS = 9.0, 4  # A stroke's spectrum rises by so much in so many steps.
SHORTEST_STROKE_S = 0.14
HARMONIC_SHARE = 0.8


def from_start(audio: np.ndarray, rate: int) -> np.ndarray:
    """Return a recording without the silence before it."""
    size = np.abs(audio)
    return audio[max(0, int(np.argmax(size > size.max() * 10 ** (START_DB / 20))) - rate // 500) :]


def pitch_of(audio: np.ndarray, rate: int, lowest: float, highest: float) -> float:
    """Return the pitch of a note's first half second, in MIDI notes, to 5 cents."""
    magnitude = _opening_spectrum(audio, rate)
    pitches = np.arange(lowest, highest, 0.05)
    return float(pitches[_harmonic_contrast(magnitude[None], pitches, rate)[0].argmax()])


def is_alone(audio: np.ndarray, rate: int, pitch: float) -> bool:
    """Return whether a note's harmonics have most of the power, and the odd ones some of it.

    That fails if the pitch is wrong by an octave, or if the note before still rings loudly.
    """
    power = _opening_spectrum(audio, rate) ** 2
    multiple = np.arange(len(power)) / midi_to_hz(pitch)
    near = (np.abs(multiple - multiple.round()) < 0.06 + 0.015 * multiple) & (multiple < 10.5)
    odd, audible = multiple.round() % 2 == 1, (multiple > 0.4) & (multiple < 10.5)
    harmonic = power[near & audible].sum()
    return bool(harmonic > HARMONIC_SHARE * power[audible].sum() and power[near & odd].sum() > 0.1 * harmonic)


def strokes(audio: np.ndarray, rate: int) -> list[np.ndarray]:
    """Cut a figure of detached notes into those notes."""
    hop = round(STEP_S * rate)
    magnitude = _magnitudes(np.pad(audio, (ATTACK_STEPS * hop, 0)), rate, 0.024)
    level_db = 20 * np.log10(magnitude + 1e-3 * magnitude.max())
    rise_db = np.quantile(level_db[ATTACK_STEPS:] - level_db[:-ATTACK_STEPS], 0.9, axis=1)
    peaks = scipy.signal.find_peaks(np.pad(rise_db, 1), ATTACK_DB, distance=SHORTEST_STROKE_S / STEP_S)[0]
    edges = [*(max(0, peak - ATTACK_STEPS) * hop for peak in peaks), len(audio)]
    return [audio[first:stop] for first, stop in pairwise(edges) if stop - first >= SHORTEST_STROKE_S * rate]


def trill_notes(audio: np.ndarray, rate: int, lower: int, upper: int) -> list[Note]:
    """Label each moment of a trill with the key whose harmonics stand out more."""
    magnitude, keys = _magnitudes(audio, rate, 0.064), np.array([lower, upper])
    contrast = _harmonic_contrast(magnitude, (keys[:, None] + [-0.2, 0, 0.2]).ravel(), rate)
    level = np.square(magnitude).sum(axis=1)
    played = median_filter(keys[contrast.argmax(axis=1) // 3], 5) * (level > 0.01 * level.max())
    return [Note(first * STEP_S, stop * STEP_S, int(played[first])) for first, stop in note_spans(played)]


def _opening_spectrum(audio: np.ndarray, rate: int) -> np.ndarray:
    """Return the magnitudes of the first half second, with a bin for each hertz."""
    clip = audio[: rate // 2]
    return np.abs(scipy.fft.rfft(clip * scipy.signal.windows.tukey(len(clip)), rate))


def _magnitudes(audio: np.ndarray, rate: int, window_s: float) -> np.ndarray:
    """Return (step, bin). Each window is centred on its step, and padded to twice its length."""
    size = round(window_s * rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, size // 2), size)[:: round(STEP_S * rate)]
    return np.abs(scipy.fft.rfft(frames * np.hanning(size).astype(np.float32), 2 * size))


def _harmonic_contrast(magnitude: np.ndarray, pitches: np.ndarray, rate: int) -> np.ndarray:
    """Return (step, pitch): how far a pitch's harmonics stand over the gaps between them, as in SWIPE."""
    root, last = np.sqrt(magnitude), magnitude.shape[1] - 1
    spacing = midi_to_hz(pitches)[:, None] * (2 * last / rate)
    on, under = (
        root[:, np.minimum(last, (spacing * h).round().astype(int))] for h in (HARMONICS, HARMONICS - 0.5)
    )
    return (on - under) @ HARMONICS**-0.5
