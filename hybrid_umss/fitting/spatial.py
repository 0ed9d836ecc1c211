"""Each source's spatial covariance: its gain and phase in every channel, at every frequency.

A bin `x` of the recording is taken to be Gaussian over the channels, with a covariance in proportion to
`sum(mask[s] * covariance[s]) + noise`, where `noise` is the share that the masks leave to the background.
Matrices have their two channel axes first, so that each entry is a whole spectrogram.
"""

from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

from hybrid_umss import kernels
from hybrid_umss.dsp.stft import power

FLOOR = 1e-12
DOMINANCE = 8  # the exponent on masks, so that the first estimate is from bins that one source dominates
LOUDNESS = 0.3  # the exponent on a bin's power that gives its weight
PRIOR = 0.02  # the prior weight of a source's overall covariance at each bin, and of `expected` in that
NEIGHBOURS = ((1, 1.0), (3, 1.0), (33, 0.3))  # Covariances are smoothed over these (bins, weight).
FIRST_DIFFUSE, DIFFUSE = 0.03, 0.002  # the least share of a source's power that has no direction
MOSTLY_ALONE = 0.7  # A source's first estimate is fully trusted if this share of its frames is in no unison.
ROUNDS, REFINED_BINS = 5, 512  # Only bins below 4 kHz are refined, as they hold nearly all the power.
EVIDENCE = 0.85  # how far a bin's direction moves its masks from the fitted ones, from 0 to 1


def learn_covariances(spectrum: Tensor, masks: Tensor, alone: Tensor, expected: Tensor) -> Tensor:
    """Estimate the covariances (source, channel, channel, bin), each with a mean diagonal of 1.

    Args:
        spectrum: (channel, frame, bin).
        masks: (source, frame, bin).
        alone: (source, frame), false where a source is in unison with another.
        expected: (source, channel, channel), with a trace of 1: the prior where a source is not heard.
    """
    size = power(spectrum).sum(0) + FLOOR
    weights, ones = size**LOUDNESS, torch.ones_like(spectrum[None, :1])
    seen = _pooled(masks**DOMINANCE * weights * alone[..., None] / size, _outer(spectrum))
    assumed = _pooled(masks * weights, ones)
    overall = (seen.real + PRIOR * assumed.real * expected[..., None]).mean(-1, keepdim=True)
    overall = _normalised(overall + FLOOR * expected[..., None], 0) / len(spectrum)
    covariances = _normalised(seen + (PRIOR * assumed + FLOOR) * overall, FIRST_DIFFUSE)

    # A short unison looks like one source between its two players. So at the frequencies that a source has
    # mostly in unison, it keeps the first estimate, to the extent that it also plays notes alone.
    doubled = _pooled(masks * weights * ~alone[..., None], ones).real / (assumed.real + FLOOR)
    trust = (alone.float().mean(1) / MOSTLY_ALONE).square().clamp(max=1)
    kept = doubled[..., :REFINED_BINS] * trust[:, None, None, None]

    spectrum, fitted, weights = (
        values[..., :REFINED_BINS].contiguous() for values in (spectrum, masks, weights)
    )
    low, masks = covariances[..., :REFINED_BINS], fitted
    for _ in range(ROUNDS):
        masks = updated_masks(fitted, masks, low, spectrum)
        observed, modelled = _moments(masks, low, spectrum, weights)
        low = _normalised(_likelier(low, observed, modelled), DIFFUSE)
        low += kept * (covariances[..., :REFINED_BINS] - low)
    return torch.cat([low, covariances[..., REFINED_BINS:]], -1)


def _moments(masks: Tensor, covariances: Tensor, spectrum: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return each source's pooled outer products of the whitened spectrum, and their expected values."""
    if _compiled(masks, spectrum):
        sums = masks.new_zeros(2, len(masks), 4, masks.shape[-1])
        kernels.run("stereo_moments", *_arguments(masks, covariances, spectrum), weights, FLOOR, sums)
        left, right, real, imaginary = _near(sums).unbind(2)
        corner = torch.complex(real, imaginary)
        observed, modelled = torch.stack([left, corner, corner.conj(), right], 2).unflatten(2, (2, 2))
        return observed, modelled
    inverse = precision(masks, covariances)
    whitened = (inverse * spectrum).sum(1)
    scale = (spectrum.conj() * whitened).real.mean(0) + FLOOR
    return _pooled(masks * weights / scale, _outer(whitened)), _pooled(masks * weights, inverse)


def _compiled(masks: Tensor, spectrum: Tensor) -> bool:
    return len(spectrum) == 2 and masks.shape[1:] == spectrum.shape[1:] and kernels.usable(masks, spectrum)


def _arguments(masks: Tensor, covariances: Tensor, spectrum: Tensor) -> tuple:
    """Return the first arguments of each kernel in kernels/stereo.c."""
    real, corner = covariances.real, covariances[:, 0, 1]
    entries = torch.stack([real[:, 0, 0], real[:, 1, 1], corner.real, corner.imag], 1)
    return *masks.shape, masks, entries, spectrum


def precision(masks: Tensor, covariances: Tensor) -> Tensor:
    """Invert each bin's covariance by Gauss-Jordan elimination. Return (channel, channel, frame, bin)."""
    matrix = masks[0] * covariances[0, :, :, None]
    for mask, covariance in zip(masks[1:], covariances[1:], strict=True):
        matrix += mask * covariance[:, :, None]
    noise = (1 - masks.sum(0)).clamp(min=1e-6)
    for k in range(len(matrix)):
        matrix[k, k] += noise
    for k in range(len(matrix)):
        pivot = 1 / matrix[k, k].real
        matrix[k, k] = 1
        matrix[k] *= pivot
        for other in (*range(k), *range(k + 1, len(matrix))):
            factor = matrix[other, k].clone()
            matrix[other, k] = 0
            matrix[other] -= factor * matrix[k]
    return matrix


class Images:
    """Gives each source's expected share of a spectrum, which may stop short of the highest bins."""

    def __init__(self, masks: Tensor, covariances: Tensor) -> None:
        self.masks, self.covariances = masks, covariances
        self._precision = cache(lambda: precision(masks, covariances))

    def __call__(self, spectrum: Tensor) -> list[Tensor]:
        """Split (channel, frame, bin) into one spectrum of that shape for each source."""
        bins = spectrum.shape[-1]
        masks, covariances = self.masks[..., :bins], self.covariances[..., :bins]
        if _compiled(masks, spectrum):
            images = spectrum.new_empty(len(masks), *spectrum.shape)
            kernels.run("stereo_images", *_arguments(masks, covariances, spectrum), images)
            return list(images)
        whitened = (self._precision()[..., :bins] * spectrum).sum(1)
        return [(r[:, :, None] * whitened).sum(1) * mask for r, mask in zip(covariances, masks, strict=True)]


def updated_masks(fitted: Tensor, masks: Tensor, covariances: Tensor, spectrum: Tensor) -> Tensor:
    """Return masks between the `fitted` ones and those that each bin's direction suggests, with the same sum.

    A mask grows where the bin has more power from its source's position than `masks` predict.
    """
    if _compiled(masks, spectrum):
        updated = masks.new_empty(masks.shape)
        kernels.run("stereo_masks", *_arguments(masks, covariances, spectrum), fitted, EVIDENCE, updated)
        return updated
    inverse = precision(masks, covariances)
    observed = _outer((inverse * spectrum).sum(1))
    ratios = [_trace(covariance, observed) / _trace(covariance, inverse) for covariance in covariances]
    found = masks * torch.stack(ratios).clamp(min=0)
    between = fitted ** (1 - EVIDENCE) * (found / found.sum(0).clamp(min=1e-30) + 1e-6) ** EVIDENCE
    return between * (fitted.sum(0) / between.sum(0).clamp(min=1e-30))


def _trace(covariance: Tensor, matrices: Tensor) -> Tensor:
    """Return (frame, bin): the trace of the product of two Hermitian matrices."""
    return (covariance[:, :, None].conj() * matrices).real.sum((0, 1))


def _outer(vectors: Tensor) -> Tensor:
    return vectors[:, None] * vectors.conj()


def _pooled(weights: Tensor, matrices: Tensor) -> Tensor:
    """Sum (channel, channel, frame, bin) over the frames under each source's weights, and over near bins."""
    parts = torch.stack([matrices.real, matrices.imag])
    return torch.complex(*_near(torch.stack([(weight * parts).sum(3) for weight in weights], 1)))


def _near(values: Tensor) -> Tensor:
    """Sum real (..., bin) values over the `NEIGHBOURS`."""
    rows = values.reshape(-1, values.shape[-1])
    near = torch.stack([share * functional.avg_pool1d(rows, n, 1, n // 2) for n, share in NEIGHBOURS]).sum(0)
    return near.view(values.shape)


def _normalised(covariances: Tensor, diffuse: float) -> Tensor:
    identity = torch.eye(covariances.shape[1], device=covariances.device)[..., None]
    mean = covariances.diagonal(dim1=1, dim2=2).real.mean(-1)[:, None, None]
    return (1 - diffuse) * covariances / (mean + 1e-30) + diffuse * identity


def _likelier(covariances: Tensor, observed: Tensor, modelled: Tensor) -> Tensor:
    """Take one majorise-minimise step: solve `R @ modelled @ R = old @ observed @ old` for `R`.

    The matrices are small and few, so this runs on the CPU in double precision.
    """
    old, wanted, given = (
        m.cpu().movedim(-1, 1).to(torch.complex128) for m in (covariances, observed, modelled)
    )
    root, inverse_root = _roots(given)
    new = inverse_root @ _roots(root @ old @ wanted @ old @ root)[0] @ inverse_root
    return new.movedim(1, -1).to(torch.complex64).to(covariances.device)


def _roots(matrices: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(matrices)
    roots = values.clamp(min=1e-30).sqrt()[..., None, :]
    return (vectors * roots) @ vectors.mH, (vectors / roots) @ vectors.mH
