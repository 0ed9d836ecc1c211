"""Makes sampled notes duller where they are quieter, as real playing is."""

import numpy as np
import scipy.fft
import scipy.ndimage

from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import INSTRUMENTS

# Soft playing is duller than a library's notes by at most these slopes, in dB an octave. Lips and reeds lose
# their upper harmonics when they are blown gently, while a bowed string keeps them.
SOFTEST_DB = {"strings": 3.0, "woodwind": 9.0, "brass": 19.0, "voice": 5.0}
REEDY = {"saxophone": "brass"}
SWELL_DB = 20.0  # A fall in level of this much adds the whole slope of `SOFTEST_DB`.
FLUTTER_DB = 1.5  # Each band varies by up to this much between frames, as breath and bow are never steady.
BANDS = 14

_WINDOW = np.sin(np.pi * np.arange(2 * HOP, dtype=np.float32) / (2 * HOP))
_HZ = scipy.fft.rfftfreq(2 * HOP, 1 / RATE).astype(np.float32)
_BANDS = np.maximum(0, 1 - np.abs((BANDS - 1) * np.sqrt(_HZ / _HZ[-1]) - np.arange(BANDS)[:, None]))


def play_softly(audio: np.ndarray, instrument: str, rng: np.random.Generator) -> np.ndarray:
    """Make a part duller, the more so where it is quiet. Its length must be a whole number of frames."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, HOP), 2 * HOP)[::HOP] * _WINDOW
    spectrum, level = scipy.fft.rfft(frames), frames.std(axis=1)
    level_db = 20 * np.log10(level / (np.quantile(level, 0.75) + 1e-9) + 0.1)
    wander = scipy.ndimage.gaussian_filter1d(rng.standard_normal(len(frames)), 3)
    softness = rng.uniform(0, 1) - rng.uniform(0.3, 1) * level_db / SWELL_DB + rng.uniform(0, 0.5) * wander
    slope_db = SOFTEST_DB[REEDY.get(instrument, INSTRUMENTS[instrument].family)] * softness.clip(0, 1.5)
    power = np.square(np.abs(spectrum)).sum(axis=0)
    corner_hz = rng.uniform(0.5, 1.4) * max(120, power @ _HZ / (power.sum() + 1e-9))
    octaves = np.log2(1 + (_HZ / corner_hz) ** 4) / 4
    flutter_db = rng.normal(0, rng.uniform(0, FLUTTER_DB), (len(frames), BANDS)) @ _BANDS
    gain = 10 ** ((flutter_db - slope_db[:, None] * octaves) / 20).astype(np.float32)
    halves = (scipy.fft.irfft(spectrum * gain) * _WINDOW).reshape(-1, 2, HOP)
    soft = (halves[:-1, 1] + halves[1:, 0]).ravel()
    return soft * (audio.std() / (soft.std() + 1e-9))
