"""Distances between sounds. The reference is always the first argument."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from hybrid_umss import kernels
from hybrid_umss.dsp.stft import power, stft

SCALES = (128, 256, 512, 1024, 2048, 4096)  # 8 to 256 ms, as in Kawamura et al.
LOG_FLOOR = 1e-4  # 80 dB under a signal whose RMS is 1


def multiscale_spectral_loss(reference: Tensor, estimate: Tensor) -> Tensor:
    """Return equations 1 and 2 of Kawamura et al., with means for sums, for (..., sample) of RMS near 1."""
    total = reference.new_zeros(())
    for window in SCALES:
        # `window / 4` undoes the scaling of `stft`, which would change the balance of the two terms.
        a, b = ((power(stft(x, window, window // 2)) + LOG_FLOOR**2).sqrt() for x in (reference, estimate))
        total = total + (a - b).abs().mean() * (window / 4) * 0.1 + (a.log() - b.log()).abs().mean()
    return total


def kl_divergence(reference: Tensor, estimate: Tensor) -> Tensor:
    """Return the generalised Kullback-Leibler divergence of positive magnitudes, element by element."""
    return reference * torch.log(reference / estimate) - reference + estimate


def row_divergence(reference: Tensor, powers: Sequence[Tensor]) -> Tensor:
    """Return each row's `kl_divergence` between magnitudes (row, bin) and the root of the summed `powers`.

    A power that is the same in every row may be (bin,).
    """
    if kernels.usable(reference, *powers):
        return _Compiled.apply(reference, *powers)
    return kl_divergence(reference, reduce(torch.add, powers).sqrt()).sum(1)


class _Compiled(torch.autograd.Function):
    """Computes `row_divergence` with kernels/spectrum.c."""

    @staticmethod
    def forward(ctx: Any, reference: Tensor, *powers: Tensor) -> Tensor:
        rows, bins = reference.shape
        if any(x.shape not in (reference.shape, (bins,)) for x in powers):
            raise ValueError("the powers must have the reference's shape, or that of one row")
        held, ctx.steady = [x.contiguous() for x in powers], [x.dim() == 1 for x in powers]
        places, steps = torch.tensor([[x.data_ptr() for x in held], [bins * (x.dim() - 1) for x in held]])
        out, ctx.gradient = reference.new_empty(rows), reference.new_empty(rows, bins)
        kernels.run("divergence", rows, bins, reference, len(held), places, steps, out, ctx.gradient)
        return out

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        gradient = ctx.gradient if (given[0] == 1).all() else ctx.gradient * given[0][:, None]
        return None, *(gradient.sum(0) if steady else gradient for steady in ctx.steady)
