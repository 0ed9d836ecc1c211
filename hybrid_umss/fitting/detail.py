"""The finer detail: each harmonic and noise band, frame by frame, brought to what the stem holds."""

import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.spectrum import power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import power, stft

STRIDE = 2
ROUNDS = 4
LARGEST_STEP_DB = 12.0
FLOOR = 1e-9


def match_stem(partials: Partials, stem: Tensor, matrix: Tensor, rate: int) -> Partials:
    """Multiplicative updates for the KL divergence of magnitudes, with the pitch held.

    Args:
        stem: (sample,) at `rate`, on the partials' scale.
        matrix: From `smearing`, for `STRIDE`.
    """
    reference = (power(stft(stem, window_at(rate), STRIDE * hop_at(rate))) + FLOOR).sqrt()
    for _ in range(ROUNDS):
        gains_db = [torch.zeros_like(x, requires_grad=True) for x in (partials.amplitudes, partials.noise)]
        with torch.enable_grad():
            estimate = (
                power_spectrogram([partials.shaped(*gains_db)], matrix, rate, blur_cents=2) + FLOOR
            ).sqrt()
        # The gradient of the divergence is the second of these less the first; their ratio is the update.
        ratio = reference[: len(estimate)] / estimate.detach()
        wanted = torch.autograd.grad(estimate, gains_db, ratio, retain_graph=True)
        present = torch.autograd.grad(estimate, gains_db, torch.ones_like(ratio))
        steps_db = (20 * torch.log10((a + 1e-20) / (b + 1e-20)) for a, b in zip(wanted, present, strict=True))
        partials = partials.shaped(*(step.clamp(-LARGEST_STEP_DB, LARGEST_STEP_DB) for step in steps_db))
    return partials
