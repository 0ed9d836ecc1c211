"""The mel scale, filter banks on it, and MFCCs."""

import math

import torch
from torch import Tensor

from hybrid_umss.dsp.stft import bin_frequencies, power, stft
from hybrid_umss.frames import HOP, RATE


def hz_to_mel(hz: Tensor) -> Tensor:
    """Convert by HTK's formula."""
    return 2595 / math.log(10) * torch.log1p(hz / 700)


def triangles(position: Tensor, count: int) -> Tensor:
    """Return the weights (..., count) of a linear interpolation between the points 0 to `count - 1`."""
    return (1 - (position[..., None] - torch.arange(count, device=position.device)).abs()).clamp(min=0)


def mel_bank(window: int, bands: int, device: torch.device) -> Tensor:
    """Return triangular filters (bin, band) from 20 Hz to 8 kHz."""
    low, high = hz_to_mel(torch.tensor([20, RATE / 2])).tolist()
    mel = hz_to_mel(bin_frequencies(window, RATE, device))
    return triangles((mel - low) / (high - low) * (bands + 1) - 1, bands)


def mfcc(audio: Tensor, window: int = 2048, bands: int = 128, count: int = 30, hop: int = HOP) -> Tensor:
    """Return the orthonormal DCT of the log mel power, (..., frame, count), for (..., sample) at `RATE`.

    Each frame's bands are floored 80 dB under its strongest, so only coefficient 0 depends on level.
    """
    mel = power(stft(audio, window, hop)) @ mel_bank(window, bands, audio.device)
    index = torch.arange(bands, device=audio.device)
    dct = torch.cos(math.pi / bands * (index[:, None] + 0.5) * index[:count]) * math.sqrt(2 / bands)
    dct[:, 0] /= math.sqrt(2)
    return torch.log(mel + 1e-8 * mel.amax(-1, keepdim=True) + 1e-20) @ dct
