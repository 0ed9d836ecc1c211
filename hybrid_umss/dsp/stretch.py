"""Change the speed and the key of audio that is read a slice at a time, with Signalsmith Stretch."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import soxr

from hybrid_umss.audio import LazySamples, Samples, padded
from hybrid_umss.errors import SetupError

BLOCK_S = 6.0  # of output. Each block is stretched independently, so that they can be read in any order.
OVERLAP_S = 0.6  # Neighbouring blocks overlap by this, and are joined where their phases agree best.
SETTLE_S = 0.3  # This much is dropped from both ends of a block, where the stretcher lacks context.
SEAM_S = 0.03


def stretched(sound: Samples, rate: int, speed: float, semitones: float = 0.0) -> Samples:
    """Return `sound` at `speed` times its pace, and `semitones` higher. Time `t` moves to `t / speed`.

    A sample is the same however the output is sliced.
    """
    if speed == 1 and not semitones:
        return sound
    _library()  # Fail now, before anything is played or written.
    step, overlap, settle, seam = (round(s * rate) for s in (BLOCK_S, OVERLAP_S, SETTLE_S, SEAM_S))

    @lru_cache(maxsize=3)
    def block(index: int) -> np.ndarray:
        first, length = index * step - settle, step + overlap + 2 * settle
        audio = padded(sound, round(first * speed), round((first + length) * speed))
        return _stretch(audio, rate, length, semitones)[settle:-settle]

    def read(first: int, stop: int) -> np.ndarray:
        pieces = []
        for index in range(first // step, -(-stop // step)):
            audio, begin = block(index)[:step], max(0, first - index * step)
            if index and begin < overlap:
                joined = _joined(block(index - 1)[step:], audio[:overlap], seam)
                audio = np.concatenate([joined, audio[overlap:]])
            pieces.append(audio[begin : stop - index * step])
        return np.concatenate(pieces)

    return LazySamples(round(len(sound) / speed), sound.shape[1], read)


def _library() -> Any:
    try:
        import python_stretch
    except ImportError as error:
        raise SetupError(
            "a change of speed or key needs python-stretch, which has no ready build for Linux on Arm; "
            "install a C++ compiler, then run `pip install python-stretch`"
        ) from error
    return python_stretch


def _stretch(audio: np.ndarray, rate: int, length: int, semitones: float) -> np.ndarray:
    if semitones:  # The stretcher's transposition would leave a low note up to 24 cents out.
        audio = soxr.resample(audio, 2 ** (semitones / 12), 1)
    stretcher = _library().Signalsmith.Stretch(0)
    stretcher.preset(audio.shape[1], rate)
    stretcher.setTimeFactor(len(audio) / length)
    return padded(np.asarray(stretcher.process(np.ascontiguousarray(audio.T))).T, 0, length)


def _joined(old: np.ndarray, new: np.ndarray, seam: int) -> np.ndarray:
    """Cross-fade from one version of a passage to another, where they differ least."""
    apart = np.cumsum(np.square(old - new, dtype=float).sum(axis=1))
    start = int((apart[seam:] - apart[:-seam]).argmin())
    share = np.sin(math.pi / 2 * np.clip((np.arange(len(old)) - start) / seam, 0, 1)) ** 2
    return old + share[:, None].astype(np.float32) * (new - old)
