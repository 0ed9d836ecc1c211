"""Where each note comes from.

A position has two parts: each channel's share of the note's power, and for the first two channels, their
correlation at each delay. Neither needs the microphones' places.
"""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import power, stft
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.networks.harmonic_stack import LONG_WINDOW, SUBFRAMES

HARMONICS = 12
DELAYS_S = np.linspace(-0.003, 0.003, 33, dtype=np.float32)  # for microphones up to a metre apart


def measure_positions(audio: Tensor, midi: Tensor) -> Tensor:
    """Return (step, k, channel + delay) for (channel, sample) and pitches (step, k). It is empty in mono."""
    if len(audio) == 1:
        return audio.new_zeros(*midi.shape, 0)
    spectrum = stft(audio[:, HOP // 2 :], LONG_WINDOW, SUBFRAMES * HOP)[:, : len(midi)]
    hz = midi_to_hz(midi)[..., None] * torch.arange(1, HARMONICS + 1, device=audio.device)
    bins = (hz * LONG_WINDOW / RATE).round().long().clamp(max=LONG_WINDOW // 2).flatten(1)
    partials = spectrum.gather(2, bins.expand(len(audio), -1, -1)).unflatten(2, (-1, HARMONICS))
    total = power(partials).sum(0) + 1e-12
    weights = total**0.4 * (hz < RATE / 2)  # The exponent is under 1, since a strong partial may be shared.
    weights = weights / (weights.sum(-1, keepdim=True) + 1e-12)
    shares = (power(partials) / total * weights).sum(-1).movedim(0, -1)
    cross = partials[0] * partials[1].conj()
    turns = cross.angle()[..., None] - 2 * torch.pi * hz[..., None] * torch.from_numpy(DELAYS_S).to(hz.device)
    correlation = (turns.cos() * (weights * 2 * cross.abs() / total)[..., None]).sum(-2)
    return torch.cat([shares, correlation / len(DELAYS_S) ** 0.5], -1)


def channel_shares(positions: np.ndarray) -> np.ndarray:
    """Return the first part of positions, as (..., channel)."""
    return positions[..., : -len(DELAYS_S)]


def delay_correlations(positions: np.ndarray) -> np.ndarray:
    """Return the second part of positions, as (..., delay)."""
    return positions[..., -len(DELAYS_S) :]
