"""A-weighted loudness, in dB relative to a mean square of 1, of the band below 8 kHz."""

import torch
from torch import Tensor

from hybrid_umss.controls import SILENCE_DB
from hybrid_umss.dsp.stft import bin_frequencies, power, stft
from hybrid_umss.frames import RATE

WINDOW = 1024  # 64 ms. A shorter window would follow the single pulses of a low note.


def a_weighting(hz: Tensor) -> Tensor:
    """Return the power gain of IEC 61672's A curve, which is 1 at 1 kHz."""
    f2 = (hz / 1000).square()
    high_pass = (f2 / (f2 + 0.0206**2)).square() * f2 / (f2 + 0.1077**2) * f2 / (f2 + 0.7379**2)
    return 1.5849 * high_pass * (12.194**2 / (f2 + 12.194**2)).square()


def decibels(mean_square: Tensor) -> Tensor:
    return 10 * torch.log10(mean_square.clamp(min=10 ** (SILENCE_DB / 10)))


def loudness_db(audio: Tensor) -> Tensor:
    """Return the loudness (..., frame) of (..., sample) at `RATE`."""
    weights = a_weighting(bin_frequencies(WINDOW, RATE, audio.device))
    # The 3 is a Hann lobe's sum, 1.5, over the power of a sine of amplitude 1.
    return decibels(power(stft(audio, WINDOW)) @ weights / 3)
