"""A wavetable synthesizer for rendering. It has no gradient, but its cost hardly grows with the harmonics.

One period of each frame is written to a table by an inverse FFT, and the oscillator reads from there.
"""

import math

import torch
from torch import Tensor

from hybrid_umss import kernels
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.frames import FRAME_S

TABLE = 4096  # samples. Interpolation leaves images 56 dB under the 160th harmonic, and 100 under the 12th.


@torch.no_grad()
def wavetable_bank(partials: Partials, phases: Tensor, offsets: Tensor, rate: int) -> Tensor:
    """Return the samples that `harmonic_bank` gives for one source, but from the given phases.

    Args:
        phases: (frame,), as from `frame_phases`.
        offsets: (harmonic,), added to each harmonic's phase, in radians.
    """
    hop, frames = hop_at(rate), len(partials.f0_hz)
    audio = partials.f0_hz.new_zeros(frames, hop)
    amplitudes = partials.amplitudes * (partials.frequencies() < rate / 2)
    sounding = amplitudes.any(-1)
    following = (torch.arange(frames, device=audio.device) + 1).clamp(max=frames - 1)
    rows = (sounding | sounding[following]).nonzero()[:, 0]
    if not len(rows):
        return audio.flatten()

    needed, places = torch.stack([rows, following[rows]]).unique(return_inverse=True)
    turns = torch.exp(1j * (offsets[: amplitudes.shape[-1]] - math.pi / 2)) * (TABLE / 2)
    tables = torch.fft.irfft(torch.nn.functional.pad(amplitudes[needed] * turns, (1, 0)), TABLE)

    ramp = torch.arange(hop, device=audio.device) / hop
    travelled = torch.stack([ramp - ramp**2 / 2, ramp**2 / 2]) * FRAME_S
    f0_hz = torch.stack([partials.f0_hz[rows], partials.f0_hz[following[rows]]], -1)
    position = (phases[rows, None] + f0_hz @ travelled).frac() * TABLE
    audio[rows] = _read(tables, places, position, ramp)
    return audio.flatten()


def _read(tables: Tensor, places: Tensor, position: Tensor, ramp: Tensor) -> Tensor:
    """Read the tables at `position` (row, sample). Each row fades between its two `places` (2, row)."""
    if kernels.usable(tables, position):
        out = position.new_empty(position.shape)
        kernels.run("read_tables", *position.shape, TABLE, tables, places, position, out)
        return out
    below, share = position.long(), position.frac()
    above = (below + 1) & (TABLE - 1)
    start, end = (wave.gather(1, below).lerp(wave.gather(1, above), share) for wave in tables[places])
    return torch.lerp(start, end, ramp)
