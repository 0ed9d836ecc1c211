"""Stems: the recording shared out among the fitted sources."""

import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.spectrum import power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import istft, stft

STRIDE = 2


def split(audio: Tensor, sources: list[Partials], matrix: Tensor, background: Tensor, rate: int) -> Tensor:
    """Wiener filtering: (channel, sample) to (source, channel, sample). The background's share is left out."""
    powers = torch.stack([power_spectrogram([source], matrix, rate, blur_cents=4) for source in sources])
    background = torch.cat([background, background[-1].expand(powers.shape[-1] - len(background))])
    masks = powers / (powers.sum(0) + background + 1e-12)
    window, hop = window_at(rate), STRIDE * hop_at(rate)
    spectrum = stft(audio, window, hop)
    masks = torch.cat([masks, masks[:, -1:]], 1)[:, : spectrum.shape[-2]]
    return torch.stack([istft(spectrum * mask, window, hop, audio.shape[-1]) for mask in masks])
