"""The VAE of Tanaka et al. (2021), which encodes a note's power spectrogram as pitch and as timbre."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from hybrid_umss.dsp.stft import power, stft
from hybrid_umss.instruments import LEARNED
from hybrid_umss.networks.lstm import Lstm

WINDOW = 1024
BINS = WINDOW // 2 + 1
FLOOR = 1e-5  # of the mean power. Anything under it is the recording's noise.


@dataclass(frozen=True)
class Posterior:
    """A diagonal Gaussian for each frame. Both fields are (batch, frame, dimension)."""

    mean: Tensor
    log_variance: Tensor

    def sample(self, generator: torch.Generator) -> Tensor:
        noise = torch.randn(self.mean.shape, generator=generator).to(self.mean.device)
        return self.mean + noise * (self.log_variance / 2).exp()

    def divergence(self) -> Tensor:
        """Return the KL divergence (batch, frame) from the standard Gaussian."""
        return (self.mean.square() + self.log_variance.exp() - self.log_variance - 1).sum(-1) / 2


def spectrogram(audio: Tensor) -> Tensor:
    """Return the power (batch, frame, bin) of (batch, sample)."""
    return power(stft(audio, WINDOW))


def normalised(spectra: Tensor) -> Tensor:
    """Scale power spectrograms to a mean of 1 and add the floor, as in the VAE's input and output."""
    return spectra / spectra.mean((1, 2), keepdim=True).clamp(min=1e-20) + FLOOR


class TimbreVae(nn.Module):
    """The VAE. Training stores the timbre vector of each of `LEARNED` in the buffer `instruments`."""

    KIND = "timbre"
    instruments: Tensor

    def __init__(
        self, width: int = 96, layers: int = 1, shared: int = 128, size: int = 16, projection: int = 128
    ) -> None:
        """`projection` is the width of a layer before the encoder's BLSTMs. The paper's is 0, for none."""
        super().__init__()
        projecting = [nn.Linear(BINS, projection), nn.LeakyReLU()] if projection else []
        self.project = nn.Sequential(*projecting)
        self.encoder = nn.ModuleList(
            Lstm(2 * width if layer else projection or BINS, width, batch_first=True, bidirectional=True)
            for layer in range(layers)
        )
        self.shared = nn.Sequential(nn.LeakyReLU(), nn.Linear(2 * width, shared), nn.LeakyReLU())
        self.pitch, self.timbre = nn.Linear(shared, 2 * size), nn.Linear(shared, 2 * size)
        self.decoder = Lstm(2 * size, width, batch_first=True, bidirectional=True)
        self.output = nn.Sequential(nn.LeakyReLU(), nn.Linear(2 * width, BINS))
        self.register_buffer("instruments", torch.zeros(len(LEARNED), size))

    def encode(
        self, spectra: Tensor, dropout: float = 0.0, generator: torch.Generator | None = None
    ) -> tuple[Posterior, Posterior]:
        """Encode `normalised` spectrograms as pitch and timbre. `dropout` follows each BLSTM."""
        hidden = self.project(spectra.log() / 3 + 2)
        for layer in self.encoder:
            hidden = layer(hidden)[0]
            if dropout:
                kept = torch.rand(hidden.shape, generator=generator).to(hidden.device) > dropout
                hidden = hidden * kept / (1 - dropout)
        hidden = self.shared(hidden)
        halves = (head(hidden).float().chunk(2, -1) for head in (self.pitch, self.timbre))
        pitch, timbre = (Posterior(mean=mean, log_variance=log_variance) for mean, log_variance in halves)
        return pitch, timbre

    def decode(self, pitch: Tensor, timbre: Tensor) -> Tensor:
        """Return the mean (batch, frame, bin) of each bin's exponential distribution."""
        hidden = self.decoder(torch.cat([pitch, timbre], -1))[0]
        return (2 * self.output(hidden).float() - 2).clamp(max=10).exp() + FLOOR
