"""The synthesizers' input in physical units: the amplitudes of harmonics and of noise bands."""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from hybrid_umss.dsp.loudness import a_weighting, decibels
from hybrid_umss.dsp.mel import hz_to_mel, triangles
from hybrid_umss.dsp.stft import bin_frequencies
from hybrid_umss.frames import RATE

MOST_HARMONICS = 160  # Higher harmonics lie too close together to be heard apart, so noise replaces them.
BANDS = 40  # Noise bands are evenly spaced in mels from 0 to 8 kHz. Higher rates continue the spacing.
BAND_MEL = 2595 * math.log10(1 + RATE / 2 / 700) / (BANDS - 1)
NEPER_DB = 20 / math.log(10)


def band_position(hz: Tensor) -> Tensor:
    """Convert a frequency to a fractional band number."""
    return hz_to_mel(hz) / BAND_MEL


def band_centres(device: torch.device) -> Tensor:
    """Return each band's centre in Hz, up to 8 kHz."""
    return 700 * (10 ** (torch.arange(BANDS, device=device) * BAND_MEL / 2595) - 1)


def band_count(rate: int) -> int:
    """Return the number of bands up to the Nyquist frequency."""
    return math.ceil(band_position(torch.tensor(rate / 2)).item() - 1e-3) + 1


def harmonic_count(lowest_f0_hz: float, rate: int) -> int:
    """Return the number of harmonics up to the Nyquist frequency."""
    return max(1, min(MOST_HARMONICS, int(rate / 2 / lowest_f0_hz)))


def band_shapes(hz: Tensor, bands: int) -> Tensor:
    """Return the triangles (band, bin) that spread the bands' powers over the frequencies `hz`."""
    return triangles(band_position(hz), bands).T


@cache
@torch.inference_mode(False)
def band_shares(weighted: bool) -> Tensor:
    """Return each band's mean square below 8 kHz at a level of 1, A-weighted or not, on the CPU."""
    grid = bin_frequencies(512, RATE)
    return (band_shapes(grid, BANDS) * (a_weighting(grid) if weighted else 1)).mean(1)


@dataclass(frozen=True)
class Partials:
    """A harmonic-plus-noise sound."""

    f0_hz: Tensor  # (..., frame), positive even in rests
    amplitudes: Tensor  # (..., frame, harmonic), linear peak values
    noise: Tensor  # (..., frame, band), as the RMS of a 16 kHz white noise of the same density

    def frequencies(self) -> Tensor:
        """Return each harmonic's frequency in Hz, (..., frame, harmonic)."""
        multiples = torch.arange(1, self.amplitudes.shape[-1] + 1, device=self.f0_hz.device)
        return self.f0_hz[..., None] * multiples

    def level_db(self, weighted: bool = True) -> Tensor:
        """Return the level (..., frame) below 8 kHz, A-weighted or not."""
        hz, shares = self.frequencies().detach(), band_shares(weighted).to(self.f0_hz.device)
        gains = (a_weighting(hz) if weighted else 1) * (hz < RATE / 2) / 2
        harmonic_power = (self.amplitudes.square() * gains).sum(-1)
        return decibels(harmonic_power + self.noise[..., :BANDS].square() @ shares)

    def scaled(self, gain: Tensor) -> "Partials":
        """Apply a linear gain to each frame."""
        return Partials(self.f0_hz, self.amplitudes * gain[..., None], self.noise * gain[..., None])

    def shaped(self, harmonics_db: Tensor, noise_db: Tensor) -> "Partials":
        """Apply a gain to each harmonic and noise band."""
        amplitudes = self.amplitudes * torch.exp(harmonics_db / NEPER_DB)
        return Partials(self.f0_hz, amplitudes, self.noise * torch.exp(noise_db / NEPER_DB))

    def at_level(self, level_db: Tensor, weighted: bool = True) -> "Partials":
        """Scale each frame to the given level."""
        return self.scaled(torch.exp((level_db - self.level_db(weighted)) / NEPER_DB))
