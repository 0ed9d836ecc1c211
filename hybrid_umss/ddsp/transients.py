"""The broadband power of attacks, releases and changes of note, which steady partials cannot model."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from hybrid_umss import kernels
from hybrid_umss.ddsp.partials import BAND_MEL, Partials, band_position
from hybrid_umss.frames import RATE

HARMONICS = 16  # Higher harmonics hold too little power to matter.
STEADY = 0.004  # the share of a held partial's power that spreads into the noise around it
CHANGE = 0.12  # the share of the square of its change between frames that does so
BAND_HZ, CORNER_HZ = 46.5, 700.0  # the lowest band's width, and the frequency where bands are twice as wide


def with_transients(sound: Partials, note: Tensor) -> Partials:
    """Add transients to the noise of (frame, ...) partials. `note` (frame,) numbers the notes.

    Without them, a resting source's noise would explain another source's attack, and take it into its stem.
    """
    if kernels.usable(sound.f0_hz, sound.amplitudes, sound.noise):
        noise = _Compiled.apply(sound.amplitudes, sound.noise, sound.f0_hz.detach(), note.long())
        return Partials(sound.f0_hz, sound.amplitudes, noise)
    with torch.no_grad():
        hz, bands = sound.frequencies()[:, :HARMONICS], sound.noise.shape[-1]
        position = band_position(hz).clamp(max=bands - 1.001)
        below, density = position.long(), (hz < RATE / 2) * (RATE / 4) / (BAND_HZ * (1 + hz / CORNER_HZ))
    now, held = sound.amplitudes[:, :HARMONICS], (note[1:] == note[:-1])[:, None]
    before = functional.pad(now[:-1] * held, (0, 0, 1, 0))
    after = functional.pad(now[1:] * held, (0, 0, 0, 1))
    power = density * (STEADY * now**2 + CHANGE * ((now - before) ** 2 + (now - after) ** 2))
    upper = power * (position - below)
    noise = sound.noise.square().scatter_add(1, below, power - upper).scatter_add(1, below + 1, upper)
    return Partials(sound.f0_hz, sound.amplitudes, (noise + 1e-20).sqrt() * (note > 0)[:, None])


class _Compiled(torch.autograd.Function):
    """Computes the noise of `with_transients` with kernels/source.c."""

    @staticmethod
    def forward(ctx: Any, amplitudes: Tensor, noise: Tensor, f0_hz: Tensor, note: Tensor) -> Tensor:
        constants = torch.tensor([RATE / 2, BAND_MEL, STEADY, CHANGE, BAND_HZ, CORNER_HZ])
        out = noise.new_zeros(noise.shape)
        ctx.head = constants, *amplitudes.shape, noise.shape[1], note, f0_hz
        kernels.run("transients", *ctx.head, amplitudes, noise, out)
        ctx.save_for_backward(amplitudes, noise, out)
        return out

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        gradients = [x.new_zeros(x.shape) for x in ctx.saved_tensors[:2]]
        kernels.run("transients_gradient", *ctx.head, *ctx.saved_tensors, *given, *gradients)
        return *gradients, None, None
