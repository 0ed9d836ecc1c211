"""MSI-DIS and its four baselines in the layout that Lin et al. (2021) published, for training on a GPU.

Tensors inside are (batch, channel, time, bin), with a frame every 10 ms.
"""

from itertools import pairwise

import torch
from einops import rearrange, reduce
from torch import Tensor, nn
from torch.nn import functional

from hybrid_umss.dsp.stft import stft
from hybrid_umss.frames import NOTES
from hybrid_umss.networks.variants import Disentangler, variant_named

WINDOW, HOP, BINS = 2048, 160, 1024
CHANNELS = (2, 4, 8, 16, 32, 64)
LEVEL_BINS = tuple(BINS >> level for level in range(len(CHANNELS)))
QUERY_SIZE = 6
GAIN = 10.0  # This gives the magnitudes of a signal whose RMS is 1 a standard deviation near 1.


def magnitudes(audio: Tensor) -> Tensor:
    """Return the magnitudes (..., time, bin) of (..., sample)."""
    return stft(audio, WINDOW, HOP)[..., :BINS].abs()


def _block(inputs: int, outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in (inputs, outputs):
        layers += [nn.Conv2d(width, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU()]
    return nn.Sequential(*layers)


def _per_frame(x: Tensor) -> Tensor:
    return rearrange(x, "batch channel time bin -> batch time (channel bin)")


def _gamma_and_beta(values: Tensor, channels: int) -> tuple[Tensor, Tensor]:
    gamma, beta = rearrange(values, "batch time (two c bin) -> two batch c time bin", two=2, c=channels)
    return 1 + gamma, beta


class QueryNet(nn.Module):
    """Embeds a solo's magnitudes (batch, time, bin) as (batch, `QUERY_SIZE`), by equation 5."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks = nn.Sequential(_block(1, 2), nn.AvgPool2d(2), _block(2, 4), nn.AvgPool2d(2))
        self.out = nn.Linear(BINS, QUERY_SIZE)

    def forward(self, solo: Tensor) -> Tensor:
        frames = self.out(_per_frame(self.blocks(GAIN * solo[:, None]))).tanh()
        return reduce(frames, "batch time e -> batch e", "mean")


class Encoder(nn.Module):
    """Gives every level's features, scaled and shifted by the query per channel and bin, by equation 7."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(_block(*pair) for pair in pairwise((1, *CHANNELS)))
        levels = zip(CHANNELS, LEVEL_BINS, strict=True)
        self.films = nn.ModuleList(nn.Linear(QUERY_SIZE, 2 * width * bins) for width, bins in levels)

    def forward(self, mixture: Tensor, query: Tensor) -> list[Tensor]:
        skips: list[Tensor] = []
        for block, film, width in zip(self.blocks, self.films, CHANNELS, strict=True):
            x = functional.avg_pool2d(skips[-1], (1, 2)) if skips else GAIN * mixture[:, None]
            gamma, beta = _gamma_and_beta(film(query)[:, None], width)
            skips.append(gamma * block(x) + beta)
        return skips


class Transcriptor(nn.Module):
    """Maps the bottleneck to logits (batch, time, 89), by equation 9."""

    def __init__(self) -> None:
        super().__init__()
        pool = nn.AvgPool2d((1, 2))
        self.blocks = nn.Sequential(_block(CHANNELS[-1], 128), pool, _block(128, 256), pool)
        self.out = nn.Linear(256 * LEVEL_BINS[-1] // 4, NOTES + 1)

    def forward(self, bottleneck: Tensor) -> Tensor:
        return self.out(_per_frame(self.blocks(bottleneck))).float()


class PitchExtractor(nn.Module):
    """Maps a posterior over notes to a scale and a shift for each level, by equation 10."""

    def __init__(self) -> None:
        super().__init__()
        sizes = [2 * width * bins for width, bins in zip(CHANNELS, LEVEL_BINS, strict=True)]
        self.tables = nn.ModuleList(nn.Linear(NOTES + 1, size, bias=False) for size in sizes)

    def forward(self, posterior: Tensor) -> list[tuple[Tensor, Tensor]]:
        return [_gamma_and_beta(table(posterior), c) for table, c in zip(self.tables, CHANNELS, strict=True)]


class Decoder(nn.Module):
    """Maps every level's features to magnitudes (batch, time, bin), by equation 13."""

    def __init__(self) -> None:
        super().__init__()
        self.up = nn.ModuleList(
            nn.ConvTranspose2d(coarse, fine, 3, stride=(1, 2), padding=1, output_padding=(0, 1))
            for fine, coarse in pairwise(CHANNELS)
        )
        self.blocks = nn.ModuleList(_block(2 * width, width) for width in CHANNELS[:-1])
        self.out = nn.Conv2d(CHANNELS[0], 1, 1)
        nn.init.normal_(self.out.weight, std=0.1)
        self.out.bias = nn.Parameter(torch.zeros(1))  # Most of a spectrum is near 0.

    def forward(self, skips: list[Tensor]) -> Tensor:
        x = skips[-1]
        for i in reversed(range(len(self.up))):
            x = self.blocks[i](torch.cat([self.up[i](x), skips[i]], 1))
        return self.out(x)[:, 0].float().abs() / GAIN


class PublishedNetwork(nn.Module):
    """The network of one of `VARIANTS`. Any part that the variant lacks is None."""

    KIND = "published"

    def __init__(self, variant: str = "msi-dis") -> None:
        super().__init__()
        self.variant = variant_named(variant)
        self.query_net, self.encoder = QueryNet(), Encoder()
        self.transcriptor = Transcriptor() if self.variant.transcribes else None
        self.disentangler = (
            Disentangler(PitchExtractor(), [nn.Conv2d(width, width, 3, padding=1) for width in CHANNELS])
            if self.variant.disentangles
            else None
        )
        self.decoder = Decoder() if self.variant.separates else None

    def transcribe(self, skips: list[Tensor]) -> Tensor:
        """Map the encoder's features to logits (batch, time, 89)."""
        assert self.transcriptor is not None
        return self.transcriptor(skips[-1])

    def decode(self, skips: list[Tensor], posterior: Tensor | None) -> Tensor:
        """Return magnitudes (batch, time, bin). A model that disentangles plays the notes of `posterior`."""
        assert self.decoder is not None
        return self.decoder(skips if self.disentangler is None else self.disentangler(skips, posterior))
