"""The compact U-Net, which predicts a source's magnitudes from the mixture's and from the source's notes.

Tensors inside are (batch, step, position, channel). Each level folds `FOLD` neighbouring positions into
its channels, because a CPU is slow at convolutions with many positions and few channels.
"""

from itertools import pairwise

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.frames import HOP, LOWEST_NOTE, NOTES, RATE
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.variants import Disentangler

WINDOW, STEP, BINS = 2048, SUBFRAMES * HOP, 1024
FOLD = 4
# Each comb has the width of its teeth in cents, and the exponent by which they fall with harmonic number.
COMBS = ((10.0, 0.25), (35.0, 0.0), (15.0, 1.0))
PEAK_BINS = 1.0  # the standard deviation of a steady partial's peak
TABLE_PACE = 0.1  # A row of the table sees few frames, so it learns more slowly than the layers.
ROOT_GAIN = 3.0  # This brings the square roots of a frame's strongest partials to about 2.
LEVEL_STEPS, QUIETEST = 5, 1e-4


def harmonic_combs() -> Tensor:
    """Return templates (note, bin, comb) with a peak at each of a note's partials."""
    f0 = midi_to_hz(torch.arange(NOTES) + float(LOWEST_NOTE))[:, None, None] * (WINDOW / RATE)
    bins = torch.arange(BINS)[:, None]
    number = (bins / f0).round().clamp(min=1)
    cents, fade = torch.tensor(COMBS).T
    variance = PEAK_BINS**2 + (number * f0 * (2 ** (cents / 1200) - 1)) ** 2
    peaks = torch.exp(-((bins - number * f0) ** 2) / (2 * variance))
    return peaks * (peaks > 1e-4) / number**fade  # Subnormal numbers would slow every product.


def _fold(x: Tensor, by: int = FOLD) -> Tensor:
    return rearrange(x, "batch step (position by) channel -> batch step position (by channel)", by=by)


def _unfold(x: Tensor) -> Tensor:
    return rearrange(x, "batch step position (by channel) -> batch step (position by) channel", by=FOLD)


def _spread(roll: Tensor, table: Tensor) -> Tensor:
    """Weight the rows of `table` (note, bin, channel) by `roll`, giving (batch, step, bin, channel)."""
    return (roll @ table.flatten(1)).unflatten(-1, table.shape[1:])


class Convolution(nn.Linear):
    """A 3 by 3 convolution. Its weight is kept as a matrix, because Muon trains matrices."""

    def __init__(self, channels: int, dilation: int = 1, bias: bool = True) -> None:
        super().__init__(9 * channels, channels, bias)
        self.reach = dilation, 1  # in steps and in positions

    def forward(self, x: Tensor) -> Tensor:
        kernel = rearrange(self.weight, "out (step position c) -> out c step position", step=3, position=3)
        return functional.conv2d(x.movedim(-1, 1), kernel, self.bias, 1, self.reach, self.reach).movedim(
            1, -1
        )


class GatedBlock(nn.Module):
    """A residual block that also gates its input, so that it can multiply a comb by an envelope."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.convolution = Convolution(channels)
        self.gate, self.add = nn.Linear(channels, channels), nn.Linear(channels, channels, bias=False)
        nn.init.ones_(self.gate.bias)

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.convolution(x).relu()
        return torch.addcmul(self.add(hidden), x, self.gate(hidden).sigmoid())


class PitchExtractor(nn.Module):
    """A learned table with a row for each note and for silence. A row starts as the note's harmonic combs."""

    start: Tensor

    def __init__(self, channels: list[int]) -> None:
        super().__init__()
        self.register_buffer("start", functional.pad(harmonic_combs(), (0, 0, 0, 0, 0, 1)), persistent=False)
        self.table = nn.Parameter(torch.zeros_like(self.start))
        widths = [(len(COMBS) * FOLD ** (level + 1), width) for level, width in enumerate(channels)]
        self.gammas, self.betas = (nn.ModuleList(nn.Linear(*pair) for pair in widths) for _ in range(2))
        for name, parameter in self.gammas.named_parameters():
            if name.endswith("bias"):
                nn.init.constant_(parameter, 0.5)

    def forward(self, posterior: Tensor) -> list[tuple[Tensor, Tensor]]:
        pitch, levels = _spread(posterior, self.start + TABLE_PACE * self.table), []
        for gamma, beta in zip(self.gammas, self.betas, strict=True):
            pitch = _fold(pitch)
            levels.append((gamma(pitch), beta(pitch)))
        return levels


class UNet(nn.Module):
    """The encoder over the spectrogram, the disentanglement if the model has it, and the decoder."""

    combs: Tensor

    def __init__(self, channels: list[int], disentangles: bool) -> None:
        super().__init__()
        self.register_buffer("combs", harmonic_combs(), persistent=False)
        # These embed the rolls of the source and of the others. Their names are stored keys.
        self.own, self.others = (nn.Linear(FOLD * len(COMBS), channels[0], bias=False) for _ in range(2))
        self.spectrum = nn.Linear(2 * FOLD, channels[0])
        self.down = nn.ModuleList(nn.Linear(FOLD * fine, coarse) for fine, coarse in pairwise(channels))
        self.places = nn.Parameter(torch.zeros(BINS // FOLD ** len(channels), channels[-1]))
        self.encoder, self.decoder = (nn.ModuleList(map(GatedBlock, channels)) for _ in range(2))
        self.disentangler = None
        if disentangles:
            self.disentangler = Disentangler(PitchExtractor(channels), [Convolution(c) for c in channels])
        self.up = nn.ModuleList(nn.Linear(coarse, FOLD * fine) for fine, coarse in pairwise(channels))
        self.out = nn.Linear(channels[0], FOLD)

    def forward(
        self, mixture: Tensor, roll: Tensor, others: Tensor, posterior: Tensor | None = None
    ) -> Tensor:
        """Return the source's magnitudes (batch, step, bin).

        They are predicted directly, and not as a mask. Only the mixture's level bypasses the network.

        Args:
            mixture: (batch, step, bin) magnitudes.
            roll, others: (batch, step, note) from 0 to 1, what this source and the rest play in the mixture.
            posterior: (batch, step, 89), the notes to play. A model that disentangles needs it.
        """
        energy = mixture.square().sum(-1)[:, None]
        energy = functional.avg_pool1d(energy, LEVEL_STEPS, 1, LEVEL_STEPS // 2, count_include_pad=False)
        level = energy.sqrt().mT
        skips = self._encode(mixture / level.clamp(min=QUIETEST), roll, others)
        if self.disentangler is not None:
            skips = self.disentangler(skips, posterior)
        x = self.decoder[-1](skips[-1])
        for i in reversed(range(len(self.up))):
            x = self.decoder[i](skips[i] + _unfold(self.up[i](x)))
        root = functional.softplus(self.out(x).flatten(2).float(), beta=8) / ROOT_GAIN
        return level * root.square()

    def _encode(self, mixture: Tensor, roll: Tensor, others: Tensor) -> list[Tensor]:
        views = torch.stack([ROOT_GAIN * mixture.sqrt(), torch.log(mixture + 1e-3) / 4 + 1.5], -1)
        x = self.spectrum(_fold(views))
        x = x + self.own(_fold(_spread(roll, self.combs))) + self.others(_fold(_spread(others, self.combs)))
        skips = [self.encoder[0](x)]
        for down, block in zip(self.down, self.encoder[1:], strict=True):
            x = down(_fold(skips[-1]))
            skips.append(block(x + self.places.to(x.dtype) if down is self.down[-1] else x))
        return skips
