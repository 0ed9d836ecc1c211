"""Encode a recording of one player as controls, with the DDSP autoencoder."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor

from hybrid_umss.controls import SILENCE_DB, Controls, fill_rests, note_spans
from hybrid_umss.ddsp.autoencoder import Autoencoder
from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.pitch import hz_to_midi

VOICED = 0.3  # the least confidence of CREPE at which a frame is voiced
RANGE_DB = 50.0  # A frame that is this far under the loudest is a rest.


@torch.no_grad()
def encode_solo(
    autoencoder: Autoencoder,
    audio: Tensor,
    hop_frames: int = 2,
    capacity: str = "tiny",
    pitch: Callable[[Tensor, int, str], tuple[Tensor, Tensor]] = crepe_pitch,
) -> Controls:
    """Measure F0 by CREPE, A-weighted loudness, and timbre from MFCCs, in (sample,) at the analysis rate."""
    loudness = loudness_db(audio).cpu().numpy()
    f0_hz, confidence = (
        values.repeat_interleave(hop_frames)[: len(loudness)].cpu().numpy()
        for values in pitch(audio, hop_frames, capacity)
    )
    sounding = (confidence > VOICED) & (loudness > max(loudness.max() - RANGE_DB, SILENCE_DB))
    keys = median_filter(hz_to_midi(fill_rests(f0_hz, sounding)).round().astype(int), 9) * sounding
    note = np.zeros(len(keys), np.int32)
    for number, (first, stop) in enumerate(note_spans(keys), 1):
        note[first:stop] = number
    return Controls(
        np.where(sounding, f0_hz, np.float32(np.nan)),
        np.where(sounding, loudness, np.float32(SILENCE_DB)),
        autoencoder.encoder(audio[None])[0].cpu().numpy(),
        note,
    )
