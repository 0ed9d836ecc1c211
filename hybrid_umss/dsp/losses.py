"""Distances between sounds. The reference comes first."""

import torch
from torch import Tensor

from hybrid_umss.dsp.stft import power, stft

SCALES = (128, 256, 512, 1024, 2048, 4096)  # 8 to 256 ms, as in Kawamura et al.
LOG_FLOOR = 1e-4  # 80 dB under a signal whose RMS is 1


def multiscale_spectral_loss(reference: Tensor, estimate: Tensor) -> Tensor:
    """Equations 1 and 2 of Kawamura et al., with means for sums. Signals are (..., sample), RMS near 1."""
    total = reference.new_zeros(())
    for window in SCALES:
        # Magnitudes as an unscaled transform gives them, which sets the balance of the two terms.
        a, b = ((power(stft(x, window, window // 2)) + LOG_FLOOR**2).sqrt() for x in (reference, estimate))
        total = total + (a - b).abs().mean() * (window / 4) * 0.1 + (a.log() - b.log()).abs().mean()
    return total


def kl_divergence(reference: Tensor, estimate: Tensor) -> Tensor:
    """The generalised Kullback-Leibler divergence of positive magnitudes, element by element."""
    return reference * torch.log(reference / estimate) - reference + estimate
