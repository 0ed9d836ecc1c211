"""Decode one source's controls into the partials that the synthesizers play."""

import numpy as np
import torch

from hybrid_umss.controls import Controls, Detail, fill_rests
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.partials import Partials, band_count, harmonic_count


def decode_controls(decoder: Decoder, controls: Controls, detail: Detail | None, rate: int) -> Partials:
    """Return partials up to the Nyquist frequency of `rate`, at the controls' loudness and silent in rests.

    `detail` has the same frames as `controls`. Its last column also applies to any higher harmonics or bands.
    """
    device = next(decoder.parameters()).device
    sounding = ~np.isnan(controls.f0_hz)

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32, device=device)

    def columns(gains_db: np.ndarray, count: int) -> torch.Tensor:
        return tensor(gains_db[:, np.minimum(np.arange(count), gains_db.shape[1] - 1)])

    f0_hz = np.nan_to_num(fill_rests(controls.f0_hz, sounding), nan=440.0)
    harmonics, bands = harmonic_count(float(f0_hz.min()), rate), band_count(rate)
    shape = decoder(tensor(f0_hz), tensor(controls.timbre), harmonics, bands)
    if detail is not None:
        shape = shape.shaped(columns(detail.harmonics_db, harmonics), columns(detail.noise_db, bands))
    return shape.at_level(tensor(controls.loudness_db)).scaled(tensor(sounding))
