"""Which of piano, guitar, bass guitar and drums play in an accompaniment, by logistic regression.

Cerberus gives some of any instrument to the others, but such a leak seldom has a mask near 1.
"""

import math

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.chunking import fixed_chunks
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.instruments import DRUMS
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.separation.cerberus import QUIET_CHUNK, masked_amounts
from hybrid_umss.separation.cerberus_activations import BandActivations

# `python -m benchmarks accompanists` fits these. The columns are those of `evidence`.
WEIGHTS = {
    "piano": (4.65, 0.13, 1.16, -1.31, 0.51),
    "guitar": (4.56, -0.38, 1.65, -1.36, 0.73),
    "bass": (4.67, 0.55, 0.73, -1.38, 0.41),
    DRUMS: (2.56, 0.67, 1.73, -1.7, -0.46),
}
POWERS = (2, 6)  # The masks are raised to these. The second leaves only what Cerberus is sure of.
FLOOR = 0.003  # A smaller share says no more.
ONE_IS_LIKELY = math.log(1 / 4)  # This is added if there is no soloist, or the score has one chordal part.


def heard(network: Cerberus, recording: Recording, likely_one: bool, progress: Progress) -> list[str]:
    """Return the largest source, and any other that plays throughout, or clearly plays in some chunk."""
    amounts, totals = measure(network, recording, progress)
    whole, loud = amounts.sum(axis=0) / (totals.sum() + 1e-9), totals > QUIET_CHUNK * totals.mean()
    chunks = amounts[loud] / totals[loud, None, None]  # In a pause, every source would seem as likely.
    odds = [_log_odds(whole), *(_log_odds(shares) - math.log(len(chunks)) for shares in chunks)]
    plays = (np.max(odds, axis=0) + ONE_IS_LIKELY * likely_one > 0) & loud.any()
    return [name for index, name in enumerate(WEIGHTS) if plays[index] or index == whole[0].argmax()]


@torch.no_grad()
def measure(
    network: Cerberus, recording: Recording, progress: Progress = no_progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `masked_amounts` of the sources of `WEIGHTS`, in that order."""
    audio = torch.from_numpy(for_analysis(recording)[0]).to(network.body.band_of_bin.device)
    activations = BandActivations(network, audio)
    activations.restrict_to(list(WEIGHTS))
    plan = fixed_chunks(len(recording.samples) / recording.rate)
    amounts, totals = masked_amounts(activations, plan, POWERS, progress)
    return amounts[..., [activations.playing.index(name) for name in WEIGHTS]], totals


def evidence(shares: np.ndarray) -> np.ndarray:
    """Return (source, measure) for shares (power, source).

    The measures are 1, and the logarithms of its share, its sure share, the greatest sure share of another
    source, and the sure share of the drums, or for the drums that of the bass, since those mean a band.
    """
    share, sure = np.log(shares + FLOOR)
    rival = [np.delete(sure, index).max() for index in range(len(sure))]
    band = [sure[list(WEIGHTS).index("bass" if name == DRUMS else DRUMS)] for name in WEIGHTS]
    return np.stack([np.ones(len(sure)), share, sure, rival, band], axis=1)


def _log_odds(shares: np.ndarray) -> np.ndarray:
    return np.sum(evidence(shares) * list(WEIGHTS.values()), axis=1)
