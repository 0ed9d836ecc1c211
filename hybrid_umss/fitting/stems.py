"""Stems: the recording shared out among the fitted sources."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import STRIDE, WINDOW, power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.ddsp.transients import with_transients
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.stft import istft, power, stft
from hybrid_umss.fitting.coherence import CoherentPart
from hybrid_umss.fitting.consonants import consonant_powers
from hybrid_umss.fitting.wiener import WienerFilter
from hybrid_umss.frames import HOP

BLUR_CENTS = 2.0
NOISE_TRUST = 0.55  # a gain on the fitted noise, which also holds whatever the other sources' models missed


@dataclass(frozen=True, eq=False)
class FittedSound:
    """What the stems' filter knows of one source.

    Attributes:
        note: (frame,), its note numbers.
        channel_shares: (channel,), the share of its power that is expected in each channel.
        sings: Whether it has consonants and breaths.
    """

    partials: Partials
    note: Tensor
    room: Reverberation | None = None
    channel_shares: np.ndarray | None = None
    sings: bool = False

    def power(self, rate: int) -> Tensor:
        """Return the model's power spectrogram (row, bin)."""
        trusted = replace(self.partials, noise=NOISE_TRUST * self.partials.noise)
        return power_spectrogram(with_transients(trusted, self.note), self.room, rate, BLUR_CENTS)


def split(
    audio: Tensor,
    rate: int,
    sources: list[FittedSound],
    background: Tensor,
    rounds: int,
    accompaniment: Tensor | None = None,
) -> Tensor:
    """Split (channel, sample) into (source, channel, sample), without the background or any accompaniment.

    A Wiener filter gives first stems. Then, in each round, every source takes the part of its stem that is
    coherent with its fundamental, and only what remains of the recording is filtered.

    Args:
        audio: A whole number of frames at `rate`.
        background: (bin,), its power up to 8 kHz.
        accompaniment: (row, bin), its share of the power up to 8 kHz. Higher bins take the top octave's.
    """
    window, hop = window_at(rate), STRIDE * hop_at(rate)
    spectrum = stft(audio, window, hop)
    powers = torch.stack([source.power(rate) for source in sources])
    powers = torch.cat([powers, powers[:, -1:]], 1)[:, : spectrum.shape[1]]
    background = torch.cat([background, background[-1].expand(powers.shape[-1] - len(background))])
    if accompaniment is not None:
        above = accompaniment[:, WINDOW // 4 :].mean(1, keepdim=True).expand(-1, (window - WINDOW) // 2)
        whole = torch.cat([accompaniment, above], 1)
        whole = torch.cat([whole, whole[-1:]])[: spectrum.shape[1]]
        background = background + whole * power(spectrum).mean(0)
    if singers := [i for i, source in enumerate(sources) if source.sings]:
        notes = torch.stack([sources[i].note for i in singers])
        powers[singers] += consonant_powers(power(spectrum).mean(0), powers.sum(0) + background, notes)
    even = np.full(len(audio), 1 / len(audio))
    shares = np.array([even if s.channel_shares is None else s.channel_shares for s in sources])
    together = _in_unison(sources, spectrum.shape[1])
    share = WienerFilter(spectrum, powers, background, together, audio.new_tensor(shares))

    # The rounds work below 8 kHz. The bins there are the same at every rate, so nothing is resampled.
    bins, length = WINDOW // 2 + 1, len(sources[0].note) * HOP
    coherent = spectrum.new_zeros(len(sources), *spectrum.shape[:2], bins)
    if rounds and (len(sources) > 1 or accompaniment is not None):
        total = powers.sum(0) + background
        parts = [
            CoherentPart(source.partials, source.note, modelled, total - modelled)
            for source, modelled in zip(sources, powers, strict=True)
        ]
        for _ in range(rounds):
            remainders = share(spectrum[..., :bins] - coherent.sum(0))
            for known, part, remainder in zip(coherent, parts, remainders, strict=True):
                stem = istft(known + remainder, WINDOW, STRIDE * HOP, length)
                known.copy_(stft(part(stem), WINDOW, STRIDE * HOP))

    spectrum[..., :bins] -= coherent.sum(0)
    stems = []
    for known, remainder in zip(coherent, share(spectrum), strict=True):
        remainder[..., :bins] += known
        stems.append(istft(remainder, window, hop, audio.shape[-1]))
    return torch.stack(stems)


def _in_unison(sources: list[FittedSound], rows: int) -> Tensor:
    """Return (source, source, row): true where two sources sound at one pitch, and on the diagonal."""
    pitch = torch.stack([torch.where(s.note > 0, hz_to_midi(s.partials.f0_hz), torch.nan) for s in sources])
    pitch = pitch[:, (STRIDE * torch.arange(rows, device=pitch.device)).clamp(max=pitch.shape[1] - 1)]
    same = torch.eye(len(sources), dtype=torch.bool, device=pitch.device)[..., None]
    return same | ((pitch[:, None] - pitch).abs() < 0.5)
