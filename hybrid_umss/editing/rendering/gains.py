"""Gains on a whole stem, which fade in and out."""

from collections.abc import Sequence

import numpy as np

from hybrid_umss.audio import LazySamples, Samples
from hybrid_umss.controls import MUTE_DB
from hybrid_umss.stem_edits import Gain

FADE_S = 0.02  # A fade is centred on the end of its range, so that ranges which meet cross-fade.


def gain_change(stem: Samples, gains: Sequence[Gain], rate: int) -> Samples:
    """Return what the gains add to a stem, which is exactly zero away from them."""
    fade = FADE_S * rate
    starts, ends, levels_db = np.array(gains).T
    rises = np.where(
        starts * rate < 1, -np.inf, starts * rate - fade / 2
    )  # The recording's ends have no fade.
    falls = np.where(ends * rate > len(stem) - 1, np.inf, ends * rate - fade / 2)
    amounts = np.where(levels_db > MUTE_DB, 10 ** (levels_db / 20), 0) - 1

    def read(first: int, stop: int) -> np.ndarray:
        near = np.flatnonzero((rises < stop) & (falls + fade > first))
        if not len(near):
            return np.zeros((stop - first, stem.shape[1]), np.float32)
        samples = np.arange(first, stop)
        curve = sum(
            amounts[i] * (_ramp((samples - rises[i]) / fade) - _ramp((samples - falls[i]) / fade))
            for i in near
        )
        return stem[first:stop] * np.asarray(curve, np.float32)[:, None]

    return LazySamples(len(stem), stem.shape[1], read)


def _ramp(position: np.ndarray) -> np.ndarray:
    share = position.clip(0, 1)
    return share * share * (3 - 2 * share)
