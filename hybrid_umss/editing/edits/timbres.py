"""Timbre vectors for a clip, a built-in instrument or another source.

A vector means something only under its own decoder, and a result keeps the decoder that it was fitted with.
So each of these is first turned into example spectra, and the result's decoder is then brought near them.
That is done register by register: a clarinet's low notes lack their even harmonics, and its high ones do not.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Recording
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.partials import BANDS, Partials
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.editing.notes import steady_frames
from hybrid_umss.editing.rendering.renderer import synthesizer
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.editing.state import LineKey, State
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import INSTRUMENTS, find_instrument
from hybrid_umss.io.audio.read import from_array, read_audio
from hybrid_umss.io.tensors import read_arrays
from hybrid_umss.models import load_autoencoder, load_network
from hybrid_umss.parallel import single_threaded
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.sources import transcribe_recording

BUILT_IN = Path(__file__).with_name("instruments.safetensors")  # scripts/dev/measure_instruments.py
HARMONICS = 48
EXAMPLES = 256  # At most so many frames stand for a source or a clip.
LONGEST_FILE_S, LONGEST_CLIP_S = 600, 30  # So much of a file is read, and so much sound is used.
REGISTER = 4  # Vectors are matched this many semitones apart, each to the examples within that distance.
COMPRESSION = 0.5  # Amplitudes are raised to this power, so that weak harmonics count as the ear hears them.
PRIOR = 0.01  # the pull towards the centre of the space, where the decoder was trained
NUDGE = 0.01  # the step of the finite differences


@dataclass(frozen=True)
class BuiltIn:
    """A request for the timbre of a key of `INSTRUMENTS`, even if a source has the same name."""

    instrument: str


def examples_of(state: State, source: str, wanted: Any) -> Partials:
    """Return example spectra of the timbre that a user names for `source`."""
    if isinstance(wanted, BuiltIn):
        return of_instrument(wanted.instrument)
    if isinstance(wanted, str):
        instrument = find_instrument(wanted)
        player = next((name for name in state.controls if name.casefold() == wanted.casefold()), None)
        if player and not (player == source and instrument):
            return of_source(synthesizer(state, LineKey(player)), player)
        if instrument:
            return of_instrument(instrument)
        if not os.path.exists(wanted):  # noqa: PTH110 (Path raises on a long name)
            raise InputError(
                f"there is no source, instrument or file {wanted!r}; give a clip, or one of "
                f"{', '.join(dict.fromkeys([*state.controls, *INSTRUMENTS]))}"
            )
    if isinstance(wanted, str | os.PathLike):
        clip, name = read_audio(wanted, end_s=LONGEST_FILE_S), str(Path(wanted))
    elif isinstance(wanted, tuple) and len(wanted) == 2:
        clip, name = from_array(*wanted, name="the clip"), "the clip"
    else:
        raise InputError("that is not a timbre; give a name, a path, or the pair (array, rate)")
    return of_clip(clip, name)


@single_threaded()
@torch.no_grad()
def of_clip(clip: Recording, name: str) -> Partials:
    """Return example spectra of a solo clip, from the shipped network and autoencoder."""
    cpu, (mono, rms) = torch.device("cpu"), for_analysis(clip)
    if not rms:
        raise InputError(f"{name} is silent; give a few seconds of one instrument playing alone")
    mono = mono[max(0, int(np.argmax(np.abs(mono) > 0.5)) - RATE // 4) :][: LONGEST_CLIP_S * RATE]
    network = MsiNoteModel.of(load_network("msi-dis", cpu))
    solo = transcribe_recording(network, Recording(mono[:, None], RATE), Ensemble(sources=1))
    controls = solo.sources[0].heard if solo.sources else None
    if controls is None or not len(frames := _thinned(steady_frames(controls))):
        raise InputError(f"{name} holds no note; give a few seconds of one instrument playing alone")
    model = load_autoencoder("ddsp", cpu)
    timbre = model.encoder(torch.from_numpy(mono)[None])[0, frames]
    return model.decoder(torch.tensor(controls.f0_hz[frames], dtype=torch.float32), timbre, HARMONICS)


def of_instrument(instrument: str) -> Partials:
    arrays = read_arrays(BUILT_IN)[0]
    names = "f0_hz", "amplitudes", "noise"
    return Partials(**{name: torch.tensor(arrays[f"{instrument}.{name}"]).float() for name in names})


@single_threaded()
def of_source(player: Synthesizer, name: str) -> Partials:
    """Return example spectra of a fitted source, with their detail."""
    if not len(player.statistics.steady):
        raise InputError(f"{name} plays no note in this recording; take the timbre from elsewhere")
    return player.as_fitted(_thinned(player.statistics.steady))


def _thinned(frames: np.ndarray) -> np.ndarray:
    return frames[:: max(1, -(-len(frames) // EXAMPLES))]


@single_threaded()
def matching(decoder: Decoder, examples: Partials, f0_hz: np.ndarray) -> np.ndarray:
    """Return (frame, dimension): the vector that sounds most like the examples near each pitch."""
    known = hz_to_midi(examples.f0_hz.numpy())
    wanted = np.clip(hz_to_midi(f0_hz), known.min(), known.max())
    anchors = REGISTER * np.arange(wanted.min() // REGISTER, wanted.max() // REGISTER + 2)
    vectors = []
    for anchor in anchors:
        distance = np.abs(known - anchor)
        near = distance <= distance.min() + REGISTER
        register = Partials(examples.f0_hz[near], examples.amplitudes[near], examples.noise[near])
        vectors.append(_nearest(decoder, register))
    return np.stack([np.interp(wanted, anchors, row) for row in np.transpose(vectors)], 1).astype(np.float32)


@torch.no_grad()
def _nearest(decoder: Decoder, sound: Partials) -> np.ndarray:
    """Return the (dimension,) vector that comes nearest to all frames of a sound, whatever their levels."""
    from scipy.optimize import least_squares  # This is slow to import.

    wanted = _features(sound)

    def errors(timbres: np.ndarray) -> np.ndarray:
        shape = (*timbres.shape[:-1], len(wanted))
        vectors = torch.tensor(timbres, dtype=torch.float32)[..., None, :].expand(*shape, -1)
        misfit = _features(decoder(sound.f0_hz.expand(shape), vectors, HARMONICS)) - wanted
        return np.concatenate([misfit.flatten(-2).numpy() / len(wanted) ** 0.5, PRIOR * timbres], -1)

    def slopes(timbre: np.ndarray) -> np.ndarray:
        return (errors(timbre + NUDGE * np.eye(len(timbre))) - errors(timbre)).T / NUDGE

    return least_squares(errors, np.zeros(decoder.size), slopes, ftol=1e-3, max_nfev=30).x


def _features(sound: Partials) -> Tensor:
    sound = sound.at_level(torch.zeros_like(sound.f0_hz), weighted=False)
    in_band = sound.amplitudes * (sound.frequencies() < RATE / 2)
    in_band = torch.nn.functional.pad(in_band, (0, HARMONICS - in_band.shape[-1]))
    return torch.cat([in_band, sound.noise[..., :BANDS] / BANDS**0.5], -1) ** COMPRESSION
