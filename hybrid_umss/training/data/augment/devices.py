"""Imitates a phone, a lossy codec and automatic gain control on a finished mixture."""

import io

import numpy as np
import scipy.signal
import soundfile

from hybrid_umss.frames import HOP, RATE

CODECS = (("MP3", "MPEG_LAYER_III"), ("OGG", "VORBIS"))


def through_phone(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut the bass, add a presence peak and overload the sound a little, at the same RMS level."""
    high_pass = scipy.signal.butter(2, rng.uniform(100, 320), "highpass", fs=RATE)
    peak = scipy.signal.iirpeak(rng.uniform(1500, 5000), rng.uniform(1, 3), fs=RATE)
    thin = scipy.signal.lfilter(*high_pass, audio)
    thin += rng.uniform(0, 1.5) * scipy.signal.lfilter(*peak, thin)
    driven = np.tanh(thin / (thin.std() + 1e-9) * rng.uniform(0.05, 0.5))
    return driven * (audio.std() / (driven.std() + 1e-9))


def through_codec(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Encode at a middling to low bit rate and decode again, with no delay."""
    container, codec = CODECS[rng.integers(len(CODECS))]
    file, scale = io.BytesIO(), 2 * np.abs(audio).max() + 1e-9
    compression = rng.uniform(0.6, 0.98)
    soundfile.write(file, audio / scale, RATE, codec, format=container, compression_level=compression)
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0][: len(audio)] * scale


def automatic_gain(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the gain, (sample,), of a recorder that ducks loud sounds at once and recovers slowly."""
    level, release = audio.reshape(-1, HOP).std(axis=1), np.exp(-HOP / RATE / rng.uniform(0.1, 1.0))
    for frame in range(1, len(level)):
        level[frame] = max(level[frame], release * level[frame - 1])
    gain = (level / (audio.std() + 1e-9) + 0.1) ** -rng.uniform(0.4, 1.0)
    return np.interp(np.arange(len(audio)) / HOP, np.arange(len(gain)) + 0.5, gain).astype(np.float32)
