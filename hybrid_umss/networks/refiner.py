"""The refiner: a small convolutional network that moves sound among a fit's stems and its rest.

It looks at one source at a time. For each bin it gives three complex gains: what the source takes from every
other source, what it takes from the rest, and what it gives to the rest. Whatever one gains another loses, so
the sum stays the recording. docs/stems.md has the method.
"""

import math
from dataclasses import dataclass

import torch
from einops import rearrange
from torch import Tensor, nn

from hybrid_umss.dsp.stft import power
from hybrid_umss.frames import HOP, RATE

WINDOW = 1024
BINS = WINDOW // 2  # all under 8 kHz
TIERS = ((128, 4), (128, 8), (256, 16))  # from 0 Hz up: so many bins, in bands of so many
FEATURES, GAINS = 16, 3
PARTIAL_HZ = 22.0  # about half the width of a steady partial
FAINT = 1e-10  # in power, where the recording's RMS is 1


@dataclass(frozen=True, eq=False)
class Separated:
    """One channel each of some recordings, as their fits left them. All their sources are in one list.

    Attributes:
        stems: Complex (source, frame, bin).
        rests: Complex (recording, frame, bin).
        recording: (source,), an index into `rests`.
        f0_hz: (source, frame), 0 in rests.
        sings: (source,).
        width: (recording,), from `stereo_width`.
    """

    stems: Tensor
    rests: Tensor
    recording: Tensor
    f0_hz: Tensor
    sings: Tensor
    width: Tensor

    def of_others(self, values: Tensor) -> Tensor:
        """(source, ...): for each source, the sum over the others in its recording."""
        together = (self.recording[:, None] == self.recording).float().fill_diagonal_(0)
        real = torch.view_as_real(values) if values.is_complex() else values
        summed = (together @ real.flatten(1)).view(real.shape)
        return torch.view_as_complex(summed) if values.is_complex() else summed


def stereo_width(audio: Tensor) -> float:
    """From 0, if (channel, sample) has one direction, to 1. Position has helped a wide recording's stems."""
    values = torch.linalg.eigvalsh((audio @ audio.T).cpu()).clamp(min=1e-20).log10()
    return max(0.0, 1 + float(values[-2] - values[-1]) / 4) if len(audio) > 1 and audio.any() else 0.0


class Refiner(nn.Module):
    """`dilations` has one for each block, in frames."""

    KIND = "refiner"

    def __init__(self, width: int = 48, dilations: tuple[int, ...] = (1, 2, 4, 8, 1)) -> None:
        super().__init__()
        self.reach = sum(dilations) + 1  # frames either way that a frame's gains depend on
        self.inputs = nn.ModuleList(nn.Linear(FEATURES * size, width) for _, size in TIERS)
        self.conditions = nn.Linear(4, width)
        self.bands = nn.Parameter(0.1 * torch.randn(sum(bins // size for bins, size in TIERS), width))
        self.blocks = nn.Sequential(*(_Block(width, dilation) for dilation in dilations))
        self.outputs = nn.ModuleList(nn.Linear(width, 2 * GAINS * size) for _, size in TIERS)
        for parameter in self.outputs.parameters():
            nn.init.zeros_(parameter)

    def forward(self, given: Separated) -> Tensor:
        """What to add to each stem: complex (source, frame, bin)."""
        with torch.autocast(given.stems.device.type, enabled=False):
            own, rest = given.stems, given.rests[given.recording]
            others = given.of_others(own)
            features, conditions = _features(given, others, rest), _conditions(given)
        tiers = zip(self.inputs, features.split([bins for bins, _ in TIERS], 2), TIERS, strict=True)
        x = torch.cat(
            [layer(part.unflatten(2, (-1, size)).flatten(3)) for layer, part, (_, size) in tiers], 2
        )
        x = self.blocks(x + self.conditions(conditions)[:, :, None] + self.bands.to(x.dtype))
        parts = x.split([bins // size for bins, size in TIERS], 2)
        pattern = "source frame band (gain bin part) -> gain source frame (band bin) part"
        gains = [
            rearrange(layer(part), pattern, gain=GAINS, part=2)
            for layer, part in zip(self.outputs, parts, strict=True)
        ]
        with torch.autocast(own.device.type, enabled=False):
            from_others, from_rest, to_rest = torch.view_as_complex(0.25 * torch.cat(gains, 3).float())
            return from_others * others + from_rest * rest - (given.of_others(from_others) + to_rest) * own


class _Block(nn.Module):
    """On (source, frame, band, channel): each cell sees its eight neighbours, and its whole frame's mean."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.near = nn.Linear(9 * width, width, bias=False)  # a kernel, kept as a matrix for the optimiser
        self.whole = nn.Linear(width, width)
        self.mix = nn.Linear(width, width, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        kernel, step = self.near.weight.unflatten(1, (3, 3, -1)).permute(0, 3, 1, 2), (self.dilation, 1)
        near = nn.functional.conv2d(x.permute(0, 3, 1, 2), kernel, None, 1, step, step).permute(0, 2, 3, 1)
        return x + self.mix((near + self.whole(x.mean(2, keepdim=True))).relu_())


@torch.no_grad()
def _features(given: Separated, others: Tensor, rest: Tensor) -> Tensor:
    """(source, frame, bin, feature): levels, relative phases, and how each bin fits the fitted pitches."""
    own, f0_hz = given.stems, given.f0_hz[..., None]
    powers = [power(part) + FAINT for part in (own, others, rest)]
    scale = 1 / sum(powers)
    planes = [0.125 * part.log() + 1.4 for part in powers] + [
        (2 * part * scale).sqrt() for part in powers[:2]
    ]
    for part in (others, rest):
        product = own * part.conj()
        planes += [3 * product.real * scale, 3 * product.imag * scale]

    hz, sounds = torch.arange(BINS, device=own.device) * (RATE / WINDOW), f0_hz > 0
    partial_hz = (hz / f0_hz.clamp(min=1)).round().clamp(min=1) * f0_hz
    distance = ((hz - partial_hz) / PARTIAL_HZ).clamp(-6, 6)
    comb = torch.exp(-0.5 * distance**2) * sounds
    planes += [comb, comb * distance, given.of_others(comb)]

    angle = (-math.pi * HOP / RATE) * (partial_hz + _earlier(partial_hz))
    expected = torch.complex(angle.cos() * sounds, angle.sin() * sounds)
    for part in (own, own + others + rest):  # the phase's advance, beyond that of the nearest partial
        advance = part * _earlier(part).conj() * expected
        unit = torch.rsqrt(power(advance) + FAINT**2)
        planes += [advance.real * unit, advance.imag * unit]
    return torch.stack(planes, -1)


def _earlier(values: Tensor) -> Tensor:
    return torch.cat([values[:, :1], values[:, :-1]], 1)


def _conditions(given: Separated) -> Tensor:
    """(source, frame, condition)."""
    sounds = (given.f0_hz > 0).float()
    octave = torch.log2(given.f0_hz.clamp(min=1) / 262) * sounds
    steady = (given.sings.float(), given.width[given.recording])
    return torch.stack([sounds, octave, *(values[:, None].expand_as(sounds) for values in steady)], -1)
