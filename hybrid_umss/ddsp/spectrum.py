"""The power spectrogram that the synthesizer would give, written down without making the waveform.

A spectrogram is a sound's instantaneous spectrum blurred in frequency and in time by its window. So each
harmonic of each frame adds a bump of the window's shape, and the frames are then smeared over time, by the
window and by the room. That holds for steady partials and for glides. Partials that coincide add in
power: their beating is left out. Spectra are on the scale of `dsp.stft`, with a 128 ms window.
"""

import math

import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from hybrid_umss.ddsp.partials import Partials, band_shapes
from hybrid_umss.dsp.stft import bin_frequencies
from hybrid_umss.frames import FRAME_S, HOP, RATE

WINDOW = 2048
BIN_HZ = RATE / WINDOW
BUMP_BINS = 8
LOBE_VARIANCE = 0.345  # in bins squared: the Gaussian closest to a Hann window's main lobe in power
LOBE_AREA = 1.5  # the sum of that lobe over the bins
SKIRT = 0.004  # the share of a partial's power in the side lobes and in the flutter of a real note
REACH = WINDOW // HOP // 2 - 1  # frames either side that a window sees
BLOCK, TAIL_BLOCKS = 24, 2  # smearing works on blocks of frames; a room reaches back this many


def window_at(rate: int) -> int:
    """The window's length in samples, at a multiple of the analysis rate."""
    return WINDOW * (rate // RATE)


def harmonic_lines(partials: Partials, rate: int = RATE, blur_cents: float = 0.0) -> Tensor:
    """(..., frame, bin): the harmonics' bumps, before smearing.

    `blur_cents` widens them, so that a pitch that starts out wrong still feels the pull of the right one.
    """
    bins = window_at(rate) // 2 + 1
    centres = partials.frequencies() / BIN_HZ
    with torch.no_grad():
        audible = ((partials.amplitudes > 0) & (centres < bins - 1)).flatten().nonzero()[:, 0]
        rows = audible // centres.shape[-1]
        glide = _glide(partials.f0_hz).flatten()[rows]
    centre, amplitude = centres.flatten()[audible], partials.amplitudes.flatten()[audible]
    with torch.no_grad():
        spread = centre.square() * (glide.square() / 12 + (blur_cents * math.log(2) / 1200) ** 2)
        variance = LOBE_VARIANCE + spread.clamp(max=BUMP_BINS / 3)
        columns = centre.long() + torch.arange(BUMP_BINS, device=centre.device)[:, None]  # in the padded row
    distance = (columns - (BUMP_BINS // 2 - 1) - centre).square()
    lobe = torch.exp(distance * (-0.5 / variance)) * (LOBE_AREA / (2 * math.pi * variance).sqrt())
    bumps = (lobe + SKIRT / (1 + distance.detach())) * amplitude.square()
    width = bins + BUMP_BINS
    lines = centre.new_zeros(partials.f0_hz.numel() * width)
    lines = lines.index_add(0, (columns + rows * width).flatten(), bumps.flatten())
    return lines.view(*partials.f0_hz.shape, width)[..., BUMP_BINS // 2 - 1 :][..., :bins]


def _glide(f0_hz: Tensor) -> Tensor:
    """How far the pitch moves within each frame, as a ratio. A leap to another note does not count."""
    steps = functional.pad(f0_hz.log().diff().abs(), (1, 1), value=1)
    return torch.minimum(steps[..., 1:], steps[..., :-1]).clamp(max=0.03)


def noise_lines(noise_power: Tensor, rate: int = RATE) -> Tensor:
    """The square of `Partials.noise`, (..., band), to its expected power (..., bin)."""
    shapes = band_shapes(bin_frequencies(window_at(rate), rate, noise_power.device), noise_power.shape[-1])
    return noise_power @ (shapes * (4 * LOBE_AREA / WINDOW))


def smearing(level_db: Tensor, decay_s: Tensor, stride: int = 1) -> Tensor:
    """The matrix that `smear` applies, for a room (see `Room`) and for every `stride`th frame."""
    device = level_db.device
    lags = torch.arange(-BLOCK * (TAIL_BLOCKS + 2), BLOCK * (TAIL_BLOCKS + 2), device=device)
    window = torch.cos(math.pi * (lags * HOP / WINDOW).clamp(-0.5, 0.5)) ** 4
    delays = torch.arange(1, BLOCK * TAIL_BLOCKS - REACH, device=device)
    fall = torch.exp(-6 * math.log(10) * FRAME_S / decay_s)
    tail = 10 ** (level_db / 10) * (1 - fall) * fall ** (delays - 1)
    kernel = (window + tail @ window[(lags - delays[:, None] - lags[0]).clamp(min=0)]) / window.sum()
    outputs = torch.arange(0, BLOCK, stride, device=device) + BLOCK * TAIL_BLOCKS
    return kernel[outputs[:, None] - torch.arange(BLOCK * (TAIL_BLOCKS + 2), device=device) - lags[0]]


def smear(lines: Tensor, matrix: Tensor) -> Tensor:
    """Spread (..., frame, bin) over time, as the window and the room do."""
    frames = lines.shape[-2]
    padded = functional.pad(lines, (0, 0, BLOCK * TAIL_BLOCKS, BLOCK + -frames % BLOCK))
    blocks = rearrange(padded, "... (block frame) bin -> ... block frame bin", frame=BLOCK)
    count = blocks.shape[-3] - TAIL_BLOCKS - 1
    smeared = sum(part @ blocks.narrow(-3, i, count) for i, part in enumerate(matrix.split(BLOCK, 1)))
    kept = math.ceil(frames * len(matrix) / BLOCK)
    return rearrange(smeared, "... block frame bin -> ... (block frame) bin")[..., :kept, :]


def power_spectrogram(
    sources: list[Partials], matrix: Tensor, rate: int = RATE, blur_cents: float = 0.0
) -> Tensor:
    """(..., frame, bin): the expected power of the sum of `sources`, under a matrix from `smearing`."""
    lines = harmonic_lines(sources[0], rate, blur_cents)
    for source in sources[1:]:
        lines = lines + harmonic_lines(source, rate, blur_cents)
    noise = torch.stack([source.noise for source in sources]).square().sum(0)
    return smear(lines, matrix) + noise_lines(smear(noise, matrix), rate)
