"""The finer detail: each harmonic and noise band, frame by frame, brought to what the stem holds."""

import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.spectrum import power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import power, stft

STRIDE = 2
# Of the power, in each round. Magnitudes find the weak partials; power then leaves no bias in level.
EXPONENTS = (0.5, 0.5, 1.0)
BLUR_CENTS = 2.0
LARGEST_STEP_DB = 12.0
FLOOR = 1e-9


def match_stem(partials: Partials, stem: Tensor, matrix: Tensor, rate: int) -> Partials:
    """Multiplicative updates for the KL divergence, with the pitch held.

    Args:
        stem: (sample,) at `rate`, on the partials' scale.
        matrix: From `smearing`, for `STRIDE`.
    """
    reference = power(stft(stem, window_at(rate), STRIDE * hop_at(rate))) + FLOOR
    for exponent in EXPONENTS:
        gains_db = [torch.zeros_like(x, requires_grad=True) for x in (partials.amplitudes, partials.noise)]
        with torch.enable_grad():
            model = power_spectrogram([partials.shaped(*gains_db)], matrix, rate, BLUR_CENTS)
        estimate = model.detach() + FLOOR
        # The gradient of the divergence is the second of these less the first; their ratio is the update.
        weights = estimate ** (exponent - 1)
        ratio = (reference[: len(estimate)] / estimate) ** exponent
        wanted = torch.autograd.grad(model, gains_db, weights * ratio, retain_graph=True)
        present = torch.autograd.grad(model, gains_db, weights)
        updates = ((a + 1e-20) / (b + 1e-20) for a, b in zip(wanted, present, strict=True))
        steps_db = (10 / exponent * update.log10() for update in updates)
        partials = partials.shaped(*(step.clamp(-LARGEST_STEP_DB, LARGEST_STEP_DB) for step in steps_db))
    return partials
