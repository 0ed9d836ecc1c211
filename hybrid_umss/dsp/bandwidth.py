"""Lower the sample rate of audio whose top band is empty, as in a lossy or an upsampled recording.

Rates are multiples of the analysis rate, and audio is (..., sample), a whole number of frames long.
"""

import itertools

import torch
from torch import Tensor

from hybrid_umss.dsp.stft import mean_power, pad_samples
from hybrid_umss.frames import HOP, RATE

NEGLIGIBLE_SHARE = 1e-7  # of the energy. The rounding noise of 16-bit music at a usual level is below this.


def needed_rate(audio: Tensor, rate: int) -> int:
    """Return the lowest rate whose band holds all but a negligible share of (channel, sample) audio."""
    if rate == RATE:
        return rate
    window = HOP * rate // RATE
    energy = mean_power(audio, window, window // 2)[1:-1].sum(0)  # The cut ends would add clicks.
    above = energy[1:].view(-1, HOP // 2).sum(1).flip(0).cumsum(0)
    return RATE * max(1, int((above > NEGLIGIBLE_SHARE * energy.sum()).sum()))


def at_rate(audio: Tensor, rate: int, new_rate: int) -> Tensor:
    """Resample by one long Fourier transform, which, unlike a filter, keeps the band flat up to its edge."""
    if new_rate == rate:
        return audio
    hop, new_hop = HOP * rate // RATE, HOP * new_rate // RATE
    frames = audio.shape[-1] // hop
    padded = next(count for count in itertools.count(frames + 2) if 30**20 % count == 0)  # a fast FFT size
    spectrum = torch.fft.rfft(pad_samples(audio, 0, (padded - frames) * hop), norm="forward")
    resampled = torch.fft.irfft(
        spectrum[..., : padded * min(hop, new_hop) // 2], padded * new_hop, norm="forward"
    )
    return resampled[..., : frames * new_hop]
