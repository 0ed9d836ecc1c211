"""The harmonic synthesizer, filtered noise and reverb.

They run at whole multiples of the analysis rate, where a frame is a whole number of samples.
`frames` rows give `frames * hop` samples, with row `i` reached at sample `i * hop`.
"""

import math
from collections.abc import Callable

import torch
from einops import einsum, rearrange
from torch import Tensor

from hybrid_umss.controls import Room
from hybrid_umss.ddsp.partials import Partials, band_shapes
from hybrid_umss.ddsp.reverberation import room_band_shapes
from hybrid_umss.dsp.stft import bin_frequencies, istft, pad_samples, stft
from hybrid_umss.frames import HOP, RATE

BLOCK_FRAMES = 16  # frames rendered at a time. A short block fits the cache, and uses few harmonics.
REVERB_DELAY_S = 0.008
EARLY_S = 0.1  # A note's echoes stay coherent with it for about this long.
QUIETEST_ROOM_DB = -40.0  # Reverberation under this level is not rendered.


def synthesis_rate(rate: int) -> int:
    """Return the lowest multiple of the analysis rate that is at least `rate`."""
    return RATE * math.ceil(rate / RATE)


def hop_at(rate: int) -> int:
    """Return the number of samples in a frame, at a rate from `synthesis_rate`."""
    return HOP * (rate // RATE)


def _with_next(rows: Tensor, dim: int) -> Tensor:
    """Stack each frame with the one after it, on a new last axis. The last frame is held."""
    count = rows.shape[dim]
    after = torch.cat([rows.narrow(dim, 1, count - 1), rows.narrow(dim, count - 1, 1)], dim)
    return torch.stack([rows, after], -1)


def frame_phases(f0_hz: Tensor) -> Tensor:
    """Return the fundamental's phase (..., frame) in cycles, from 0 to 1.

    The sum uses 64-bit floats, so that it stays exact over hours. It runs on the CPU, because MPS lacks them.
    """
    cycles = _with_next(f0_hz.cpu().double(), -1).mean(-1) * (HOP / RATE)
    return ((cycles.cumsum(-1) - cycles) % 1).to(f0_hz.dtype).to(f0_hz.device)


def harmonic_bank(partials: Partials, rate: int = RATE) -> Tensor:
    """Sum the harmonics into (..., sample), interpolating frequency and amplitude linearly between frames.

    Harmonics above the Nyquist frequency are silent.
    """
    hop, device = hop_at(rate), partials.f0_hz.device
    ramp = torch.arange(hop, device=device) / hop
    fades = torch.stack([1 - ramp, ramp], -1)
    travelled = torch.stack([ramp - ramp**2 / 2, ramp**2 / 2]) * (HOP / RATE)  # the integrals of `fades`
    f0_hz, start = _with_next(partials.f0_hz, -1), frame_phases(partials.f0_hz)
    amplitudes = _with_next(partials.amplitudes * (partials.frequencies() < rate / 2), -2)
    radians = 2 * math.pi * torch.arange(1, amplitudes.shape[-2] + 1, device=device)

    blocks = []
    splits = f0_hz.split(BLOCK_FRAMES, -2), start.split(BLOCK_FRAMES, -1), amplitudes.split(BLOCK_FRAMES, -3)
    for f0, phase, levels in zip(*splits, strict=True):
        in_use = levels.detach().movedim(-2, 0).flatten(1).any(1).nonzero()
        count = int(in_use.max()) + 1 if len(in_use) else 0
        cycles = (phase[..., None] + f0 @ travelled) % 1
        waves = torch.sin(radians[:count, None] * cycles[..., None, :])
        ends = levels[..., :count, :].mT @ waves
        blocks.append(einsum(ends, fades, "... end sample, sample end -> ... sample"))
    return rearrange(torch.cat(blocks, -2), "... frame sample -> ... (frame sample)")


def filtered_noise(noise: Tensor, generator: torch.Generator, rate: int = RATE) -> Tensor:
    """Synthesize `Partials.noise` (..., frame, band) as (..., sample). `generator` must be on the CPU."""
    white = torch.randn(*noise.shape[:-2], noise.shape[-2] * hop_at(rate), generator=generator)
    return shape_noise(noise, white.to(noise.device), rate)


def shape_noise(noise: Tensor, white: Tensor, rate: int = RATE) -> Tensor:
    """Filter (..., sample) of white noise, whose variance is 1, to the bands of (..., frame, band)."""
    hop, frames = hop_at(rate), noise.shape[-2]
    shapes = band_shapes(bin_frequencies(2 * hop, rate, noise.device), noise.shape[-1])
    density = torch.cat([noise, noise[..., -1:, :]], -2).square() @ shapes * (rate / RATE)
    return istft(stft(white, 2 * hop, hop) * (density + 1e-30).sqrt(), 2 * hop, hop, frames * hop)


def _tail(room: Room, generator: torch.Generator, rate: int) -> Tensor:
    """Return the room's response after the direct sound: noise with a separate decay rate in each band."""
    t = torch.arange(round((room.longest_decay_s + REVERB_DELAY_S) * rate) + 2) / rate
    noise = torch.randn(len(t), generator=generator)
    bands, (levels_db, decays_s) = noise[None], torch.tensor([[room.level_db], [room.decay_s]])
    if room.band_level_db:
        size, (levels_db, decays_s) = 2 ** len(t).bit_length(), torch.tensor(room.bands())
        shapes = room_band_shapes(bin_frequencies(size, rate)).T
        bands = torch.fft.irfft(torch.fft.rfft(noise, size) * shapes)[:, : len(t)]
    decays = 10 ** (-3 * t / decays_s[:, None]) * (t >= REVERB_DELAY_S)
    return (10 ** (levels_db / 20) / (noise * decays).norm(dim=1)) @ (bands * decays)


def room_correction(room: Room, generator: torch.Generator, rate: int = RATE) -> Tensor:
    """Return a gain for each hertz up to the Nyquist frequency, to undo a room's random peaks and dips.

    The fit knows a room only by its mean energy, but `reverberator`, given a generator in the same state,
    makes one particular room, which would move each partial by a decibel or two.
    """
    if room.level_db < QUIETEST_ROOM_DB:
        return torch.ones(rate // 2 + 1)
    tail = _tail(room, generator, rate)
    early = tail * torch.exp(-((torch.arange(len(tail)) / (EARLY_S * rate)) ** 2))
    gain = 10 ** (room_band_shapes(bin_frequencies(rate, rate)) @ torch.tensor(room.bands()[0]) / 10)
    late = gain * (1 - early.square().sum() / tail.square().sum())
    return ((1 + gain) / ((1 + torch.fft.rfft(early, rate)).abs().square() + late)).sqrt().clamp(0.5, 2)


def reverberator(room: Room, generator: torch.Generator, rate: int = RATE) -> Callable[[Tensor], Tensor]:
    """Return a function that adds the same random tail to any (..., sample), and keeps its length."""
    if room.level_db < QUIETEST_ROOM_DB:
        return lambda audio: audio
    tail = _tail(room, generator, rate)
    size = 2 ** math.ceil(math.log2(4 * len(tail)))
    step, response = size - len(tail), torch.fft.rfft(tail, size)

    def add_tail(audio: Tensor) -> Tensor:
        length = audio.shape[-1]
        windows = pad_samples(audio, len(tail), -length % step).unfold(-1, size, step)  # overlap-save
        wet = torch.fft.irfft(torch.fft.rfft(windows) * response.to(audio.device))[..., len(tail) :]
        return audio + wet.flatten(-2)[..., :length]

    return add_tail


def synthesize(partials: Partials, generator: torch.Generator, rate: int = RATE) -> Tensor:
    """Return the harmonics plus the noise, (..., sample)."""
    return harmonic_bank(partials, rate) + filtered_noise(partials.noise, generator, rate)
