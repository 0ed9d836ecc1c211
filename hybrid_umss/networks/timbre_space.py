"""Where a sound lies in the pitch-timbre VAE's timbre space, and which built-in instruments lie near it."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.stft import pad_samples
from hybrid_umss.frames import HOP
from hybrid_umss.instruments import LEARNED
from hybrid_umss.networks.timbre_vae import TimbreVae, normalised, spectrogram

CLIP_FRAMES = 16  # a quarter of a second, which is mostly one note
MOST_CLIPS = 400  # They are spread over the recording. More would not move their mean.
SOUNDING_DB = 18.0  # A clip that is this far under the loud ones is a rest, or a room's tail.


@torch.no_grad()
def timbre_of(network: TimbreVae, audio: Tensor) -> np.ndarray | None:
    """Return the mean timbre of the sounding clips of a solo (sample,) at `RATE`, or None if it is silent."""
    length = CLIP_FRAMES * HOP - 1
    clips = pad_samples(audio, 0, max(0, length - len(audio))).unfold(0, length, length // 2)
    levels = torch.cat([part.square().mean(1) for part in clips.split(MOST_CLIPS)])
    if not levels.any():
        return None
    loud = levels.topk(1 + int((levels > 1e-4 * levels.max()).sum()) // 20).values[-1]
    sounding = (levels > loud * 10 ** (-SOUNDING_DB / 10)).nonzero()[:, 0]
    chosen = clips[sounding[:: -(-len(sounding) // MOST_CLIPS)]].to(network.instruments.device)
    return network.encode(normalised(spectrogram(chosen)))[1].mean.mean((0, 1)).cpu().numpy()


def built_in_timbres(network: TimbreVae) -> dict[str, np.ndarray]:
    """Return the timbre vector of each of the `LEARNED` that the network was trained on."""
    places = zip(LEARNED, network.instruments.cpu().numpy(), strict=True)
    return {name: place for name, place in places if place.any()}


def nearest_instruments(network: TimbreVae, timbre: np.ndarray) -> dict[str, float]:
    """Return the distance to each built-in instrument, nearest first."""
    distances = {name: float(np.linalg.norm(at - timbre)) for name, at in built_in_timbres(network).items()}
    return dict(sorted(distances.items(), key=lambda item: item[1]))
