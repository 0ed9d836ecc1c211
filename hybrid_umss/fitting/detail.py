"""A source's detail: gains that match each harmonic and noise band to the stem, frame by frame."""

from typing import Any

import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import STRIDE, WINDOW, power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import bin_frequencies, mean_power
from hybrid_umss.frames import RATE

# Each round raises the power to these exponents, for the harmonics and for the noise. Magnitudes find weak
# partials, and a last round on power leaves no bias in level. Noise stays on magnitudes, to limit leaks.
EXPONENTS = ((0.5, 0.5), (0.5, 0.5), (1.0, 0.5))
BLUR_CENTS = 2.0
LARGEST_STEP_DB = 20.0
FLOOR = 1e-9
LOWEST_FLOOR = 0.5  # Background below this multiple of F0 is the room's rumble.


def match_stem(
    partials: Partials, stem: Tensor, floor: Tensor, room: Reverberation | None, rate: int
) -> Partials:
    """Match the partials' amplitudes and noise to a stem, by multiplicative updates for the KL divergence.

    Args:
        stem: (channel, sample) at `rate`, on the partials' scale.
        floor: (bin,), this source's share of the steady background's power, up to 8 kHz. Much of that is the
            players' own breath and bow, which no stem keeps. It counts from the fundamental upwards.
    """
    reference = mean_power(stem, window_at(rate), STRIDE * hop_at(rate)) + FLOOR
    f0_hz = partials.f0_hz[::STRIDE, None]
    above = bin_frequencies(WINDOW, RATE, floor.device) > LOWEST_FLOOR * f0_hz
    reference[: len(f0_hz), : len(floor)] += floor * above
    for exponents in EXPONENTS:
        gains_db = [torch.zeros_like(x, requires_grad=True) for x in (partials.amplitudes, partials.noise)]
        with torch.enable_grad():
            model = power_spectrogram(partials.shaped(*gains_db), room, rate, BLUR_CENTS)
        estimate = model.detach() + FLOOR
        wanted_power, sums = reference[: len(estimate)], {}
        for exponent in set(exponents):
            # The gradient of the divergence is the second of these less the first; their ratio is the update.
            weights = (wanted_power**exponent).div_(estimate), estimate ** (exponent - 1)
            sums[exponent] = [_gradients(model, w, gains_db) for w in weights]
        steps_db = []
        for index, exponent in enumerate(exponents):
            wanted, present = (gradients[index] for gradients in sums[exponent])
            step_db = 10 / exponent * ((wanted + 1e-20) / (present + 1e-20)).log10()
            steps_db.append(step_db.clamp(-LARGEST_STEP_DB, LARGEST_STEP_DB))
        partials = partials.shaped(*steps_db)
    return partials


@torch.enable_grad()
def _gradients(values: Tensor, weights: Tensor, of: list[Tensor]) -> tuple[Tensor, ...]:
    """Return the gradients of `sum(values * weights)`.

    Passing the weights to autograd instead would import SymPy, which takes a second.
    """
    return torch.autograd.grad(_Weighted.apply(values, weights), of, retain_graph=True)


class _Weighted(torch.autograd.Function):
    """Has the gradient of `sum(values * weights)`, without computing that sum."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, weights: Tensor) -> Tensor:
        ctx.weights = weights
        return values.new_zeros(())

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor, None]:
        return ctx.weights, None
