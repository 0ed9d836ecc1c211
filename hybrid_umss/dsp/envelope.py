"""The spectral envelope of a voice, interpolated between its harmonics, even where another voice sounds."""

import torch
from torch import Tensor

from hybrid_umss.dsp.mel import hz_to_mel
from hybrid_umss.dsp.stft import mean_power
from hybrid_umss.frames import RATE

BANDS = 40
LOWEST_HZ, HIGHEST_HZ = 100.0, 7400.0
WINDOW = 1024
CLEAR_HZ = 35.0  # A harmonic within this distance of one of the other voice's gets little weight.
FLOOR_DB = 70.0  # under a frame's strongest band


def envelopes(audio: Tensor, f0_hz: Tensor, other_hz: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
    """Return (frame, band) levels in dB about their mean, and (frame,) the share of unmasked harmonics.

    Args:
        audio: (channel, sample).
        f0_hz, other_hz: (frame,), the pitches of the two voices. The other's is 0 in its rests.
        frames: (frame,), the frames of `audio` that those pitches belong to.
    """
    power = mean_power(audio, WINDOW)[frames]
    peaks = torch.nn.functional.max_pool1d(power, 5, 1, 2)
    hz = f0_hz[:, None] * torch.arange(1, int(RATE / 2 / float(f0_hz.min())) + 1, device=audio.device)
    inside = hz < max(HIGHEST_HZ, float(f0_hz.max()) + 1)
    levels = 10 * torch.log10(
        peaks.gather(1, (hz * WINDOW / RATE).round().long().clamp(max=WINDOW // 2)) + 1e-12
    )
    other = other_hz[:, None]
    apart = hz - (hz / other.clamp(min=1)).round().clamp(min=1) * other
    clear = (apart.abs() > CLEAR_HZ) & inside

    edges = hz_to_mel(torch.tensor([LOWEST_HZ, HIGHEST_HZ])).tolist()
    place = (hz_to_mel(hz) - edges[0]) * ((BANDS - 1) / (edges[1] - edges[0]))
    nearness = ((place[:, None] - torch.arange(BANDS, device=audio.device)[:, None]).square() + 0.25) ** -2
    weights = clear + 0.003 * inside
    total, weight = (nearness @ torch.stack([weights * levels, weights], -1)).unbind(-1)
    bands = total / weight
    bands = bands.maximum(bands.amax(1, keepdim=True) - FLOOR_DB)
    return bands - bands.mean(1, keepdim=True), clear.sum(1) / inside.sum(1)
