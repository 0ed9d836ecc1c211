"""The decoder's losses in Lin et al. (2021), for either layout."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.transpose import shift_magnitudes
from hybrid_umss.training.tasks.analysis_losses import weighted_mean

MOST_SHIFT = 4  # semitones
ROOT_WEIGHT = 0.05  # Without an error in the magnitudes' square roots, the weak upper partials are dropped.


def magnitude_error(reference: Tensor, estimate: Tensor, mixture: Tensor) -> Tensor:
    """Return each item's L1 error (equation 14) plus that of the square roots, relative to the mixture."""
    size = mixture.sum(-1).mean(-1)[:, None, None] + 1e-6
    reference, estimate = reference / size, estimate / size
    roots = ((reference + 1e-7).sqrt() - (estimate + 1e-7).sqrt()).abs()
    return ((reference - estimate).abs() + ROOT_WEIGHT * roots).sum(-1).mean(-1)


def decoder_losses(
    reference: Tensor, estimate: Tensor, mixture: Tensor, shifts: Tensor, asked: Tensor
) -> dict[str, Tensor]:
    """Return `separation` over the unshifted items, and `invariance` (equation 20) over the others.

    Args:
        reference, estimate, mixture: (batch, time, bin). The reference is the source as it was played.
        shifts: (batch,), by how much the decoder's notes were transposed.
        asked: (batch,), the items that count.
    """
    reference = shift_magnitudes(reference, shifts) if shifts.any() else reference
    errors, plain = magnitude_error(reference, estimate, mixture), asked & (shifts == 0)
    with torch.no_grad():
        power, error = (x.square().sum((1, 2)) + 1e-6 for x in (reference, reference - estimate))
        ratio_db = weighted_mean(10 * torch.log10(power / error), plain & (power > 1e-2))
    return {
        "separation": weighted_mean(errors, plain),
        "invariance": weighted_mean(errors, asked & (shifts != 0)),
        "magnitude_snr_db": ratio_db,
    }


def stage_shifts(losses: dict[str, float], count: int, rng: np.random.Generator) -> Tensor:
    """Draw `count` transpositions for `invariance`. With `separation` beside it, every other one is 0."""
    semitones = rng.integers(1, MOST_SHIFT + 1, count) * rng.choice([-1, 1], count)
    shifts = torch.from_numpy(semitones) * ("invariance" in losses)
    if "separation" in losses:
        shifts[::2] = 0
    return shifts
