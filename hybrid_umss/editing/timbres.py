"""The timbre vector for a clip, a built-in instrument or another source.

A vector means something only under its own decoder, and a result keeps the decoder that it was fitted with.
So each of these is first turned into spectra, and the result's decoder is then brought near them.
"""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.controls import Recording
from hybrid_umss.ddsp.autoencoder import Autoencoder, Decoder
from hybrid_umss.ddsp.partials import BANDS, Partials
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.editing.voice import Voice
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.io.tensors import read_arrays

BUILT_IN = Path(__file__).with_name("instruments.safetensors")  # from scripts/measure_instruments.py
HARMONICS = 48
EXAMPLES = 64  # frames that stand for a source
LONGEST_CLIP_S = 60
PLAYING_DB = 15.0  # a clip's frames this near its loudest are notes, and not the room between them
COMPRESSION = 0.5  # of amplitudes, so that weak harmonics count about as they do for the ear
PRIOR = 0.01  # the pull towards the centre of the space, where the decoder was trained
NUDGE = 0.01  # for finite differences


@torch.no_grad()
def encode_clip(model: Autoencoder, clip: Recording) -> Tensor | None:
    """(dimension,): the mean timbre of a solo. None if it is silent."""
    mono, rms = for_analysis(clip)
    if not rms:
        return None
    audio = torch.from_numpy(mono[np.argmax(np.abs(mono) > 0.5) :][: LONGEST_CLIP_S * RATE])
    level = loudness_db(audio)
    return model.encoder(audio[None])[0][level > level.max() - PLAYING_DB].mean(0)


@torch.no_grad()
def spectra(decoder: Decoder, timbre: Tensor, f0_hz: Tensor) -> Partials:
    """(..., dimension) timbres, each at all of (frame,) pitches."""
    shape = (*timbre.shape[:-1], len(f0_hz))
    return decoder(f0_hz.expand(shape), timbre[..., None, :].expand(*shape, -1), HARMONICS)


def of_clip(
    decoder: Decoder, model: Autoencoder, clip: Recording, name: str, f0_hz: np.ndarray
) -> np.ndarray:
    """For notes of (frame,) pitches. `model` listens to the clip."""
    timbre = encode_clip(model, clip)
    if timbre is None:
        raise InputError(f"{name} is silent; give a few seconds of one instrument playing alone")
    pitches = torch.tensor(np.quantile(f0_hz, np.linspace(0, 1, 8)), dtype=torch.float32)
    return nearest_timbre(decoder, spectra(model.decoder, timbre, pitches))


def of_instrument(decoder: Decoder, instrument: str) -> np.ndarray:
    arrays = read_arrays(BUILT_IN)[0]
    fields = (torch.tensor(arrays[f"{instrument}.{name}"]) for name in ("f0_hz", "amplitudes", "noise"))
    return nearest_timbre(decoder, Partials(*fields))


def of_source(voice: Voice, name: str) -> np.ndarray:
    """Of a fitted player, with as much of their detail as a vector can hold."""
    steady = voice.habits.steady
    if not len(steady):
        raise InputError(f"{name} plays no note in this recording; take the timbre from elsewhere")
    return nearest_timbre(voice.decoder, voice.as_fitted(steady[:: -(-len(steady) // EXAMPLES)]))


def nearest_timbre(decoder: Decoder, sound: Partials) -> np.ndarray:
    """(dimension,): the one vector that comes nearest to all frames of a sound, whatever their levels."""
    from scipy.optimize import least_squares  # slow to import

    wanted = _features(sound)

    def errors(timbres: np.ndarray) -> np.ndarray:
        found = _features(spectra(decoder, torch.tensor(timbres, dtype=torch.float32), sound.f0_hz))
        misfit = (found - wanted).flatten(-2).numpy() / len(wanted) ** 0.5
        return np.concatenate([misfit, PRIOR * timbres], -1)

    def slopes(timbre: np.ndarray) -> np.ndarray:
        return (errors(timbre + NUDGE * np.eye(len(timbre))) - errors(timbre)).T / NUDGE

    return least_squares(errors, np.zeros(decoder.size), slopes, ftol=1e-4, max_nfev=40).x.astype(np.float32)


def _features(sound: Partials) -> Tensor:
    sound = sound.at_level(torch.zeros_like(sound.f0_hz), weighted=False)
    heard = sound.amplitudes * (sound.frequencies() < RATE / 2)
    heard = torch.nn.functional.pad(heard, (0, HARMONICS - heard.shape[-1]))
    return torch.cat([heard, sound.noise[..., :BANDS] / BANDS**0.5], -1) ** COMPRESSION
