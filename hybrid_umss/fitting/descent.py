"""Gradient descent on the mixture model, against the spectrum or against the waveform.

Audio here is (channel, sample) at the analysis rate, with an RMS near 1.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.controls import Controls
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.batching import MixtureBatch, end_to_end
from hybrid_umss.ddsp.mixture import MixtureModel
from hybrid_umss.ddsp.spectrum import STRIDE, WINDOW, window_at
from hybrid_umss.ddsp.struck import StruckModel
from hybrid_umss.ddsp.synth import synthesize
from hybrid_umss.dsp.losses import multiscale_spectral_loss, row_divergence
from hybrid_umss.dsp.resample import CANCELLED
from hybrid_umss.dsp.stft import mean_power
from hybrid_umss.frames import HOP, RATE

FLOOR = 1e-8  # in power, for a recording whose RMS is 1
FIRST_BLUR_CENTS, LAST_BLUR_CENTS = 12.0, 2.0
NARROW_RATE, NARROW_SHARE = 8000, 0.7  # This share of the steps looks only below 4 kHz, for half the work.
BACKGROUND_QUANTILE = 0.1
BETAS, EPSILON = (0.8, 0.95), 1e-6  # Adam's
WAVEFORM_WEIGHT = 3.0  # per frame, to bring the multi-scale loss to the scale that the priors assume

Model = TypeVar("Model", bound=MixtureModel | MixtureBatch | StruckModel)
Loss = Callable[[Model, float], Tensor]
"""A loss takes the model and the share of the steps that is done. It includes the curves' roughness."""


def build_model(
    decoder: Decoder, starts: list[Controls], audio: Tensor, accompaniment: Tensor | None = None
) -> MixtureModel:
    """Build the model to start from. Its background starts at the level that each bin seldom falls below.

    `accompaniment` is (row, bin), the accompaniment's share of the power.
    """
    spectrum = mean_power(audio, WINDOW, 4 * HOP).cpu().numpy()
    rank = int(BACKGROUND_QUANTILE * len(spectrum))
    quiet = torch.from_numpy(np.partition(spectrum.T, rank)[:, rank]).to(audio.device)
    # A note that is held throughout is not background, so each bin takes its quietest neighbour's level.
    quiet_db = -torch.max_pool1d(-10 * torch.log10(quiet + FLOOR)[None], 9, 1, 4)[0]
    if accompaniment is not None:
        accompaniment = accompaniment * mean_power(audio, WINDOW, STRIDE * HOP)[: len(accompaniment)]
    return MixtureModel(decoder, starts, quiet_db, accompaniment)


def spectrum_loss(audio: Tensor, narrow_share: float = NARROW_SHARE) -> Loss[MixtureModel]:
    """Return the KL divergence of the recording's magnitudes from the model's, which are in closed form."""
    return _divergence(mean_power(audio, WINDOW, STRIDE * HOP), narrow_share, torch.sum)


def batch_loss(audios: list[Tensor], rows: int) -> Loss[MixtureBatch]:
    """Return the sum of each chunk's `spectrum_loss`, for a batch that has `rows` rows for each chunk."""
    powers = [mean_power(audio, WINDOW, STRIDE * HOP) for audio in audios]
    counted = end_to_end((power.new_ones(len(power)) for power in powers), rows)
    return _divergence(end_to_end(powers, rows), NARROW_SHARE, lambda by_row: (by_row * counted).sum())


def _divergence(
    power: Tensor, narrow_share: float, total: Callable[[Tensor], Tensor]
) -> Loss[MixtureModel | MixtureBatch]:
    reference = (power + FLOOR).sqrt()
    references = {RATE: reference, NARROW_RATE: reference[:, : window_at(NARROW_RATE) // 2 + 1].contiguous()}

    def loss(model: MixtureModel | MixtureBatch, done: float) -> Tensor:
        blur = LAST_BLUR_CENTS + (FIRST_BLUR_CENTS - LAST_BLUR_CENTS) * max(0, 1 - 2.5 * done)
        rate = NARROW_RATE if done < narrow_share else RATE
        powers, roughness = model.powers(rate, blur)
        others = model.others(references[rate].shape[1]) + FLOOR
        return total(row_divergence(references[rate], [*powers, others])) + roughness

    return loss


def waveform_loss(audio: Tensor, generator: torch.Generator) -> Loss[MixtureModel]:
    """Return Kawamura et al.'s multi-scale spectral loss of the synthesized sum, which has no room."""
    mono = (
        audio[audio.square().sum(1).argmax()]
        if audio.mean(0).square().mean() < CANCELLED * audio.square().mean()
        else audio.mean(0)
    )

    def loss(model: MixtureModel, done: float) -> Tensor:
        mix = torch.stack([synthesize(source(), generator)[: len(mono)] for source in model.sources]).sum(0)
        roughness = sum(source.roughness(source.table()) for source in model.sources)
        return multiscale_spectral_loss(mono, mix) * (WAVEFORM_WEIGHT * len(mono) / HOP) + roughness

    return loss


@torch.enable_grad()
def descend(model: Model, loss: Loss[Model], steps: int, on_step: Callable[[float], None]) -> None:
    """Run Adam on the loss plus the offsets' weighted squares. The step size falls over the second half.

    All parameters are views of one vector, so a step takes few operations. Adam is written out because
    PyTorch's optimisers take over a second to import its compiler.
    """
    parameters, *settings = zip(*model.free(), strict=True)
    values = torch.cat([p.detach().flatten() for p in parameters])
    rates, weights = values.new_tensor(np.repeat(settings, [p.numel() for p in parameters], 1))
    for p, part in zip(parameters, values.split([p.numel() for p in parameters]), strict=True):
        p.data = part.view(p.shape)
    mean, square = torch.zeros_like(values), torch.zeros_like(values)
    for step in range(steps):
        gradients = torch.autograd.grad(loss(model, step / steps), parameters, materialize_grads=True)
        gradient = torch.cat([part.flatten() for part in gradients]).addcmul_(weights, values, value=2)
        mean.lerp_(gradient, 1 - BETAS[0])
        square.lerp_(gradient.square_(), 1 - BETAS[1])
        first, second = (1 - beta ** (step + 1) for beta in BETAS)
        scale = min(1, 2 * (1 - step / steps) + 0.05)
        values.addcdiv_(mean * rates, (square / second).sqrt_().add_(EPSILON), value=-scale / first)
        on_step((step + 1) / steps)
