"""Batches of single notes for the pitch-timbre VAE, of the built-in instruments and many others."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.stft import bin_frequencies
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.instruments import LEARNED
from hybrid_umss.networks.timbre_vae import BINS, WINDOW, normalised, spectrogram
from hybrid_umss.training.data.players import SOUNDFONT_WEIGHT, DataSettings
from hybrid_umss.training.data.sources import samples
from hybrid_umss.training.data.sources.band_notes import recorded_band, render_long_notes
from hybrid_umss.training.data.sources.soundfonts import soundfont_notes
from hybrid_umss.training.data.sources.techniques import PLAIN_VARIANT
from hybrid_umss.training.data.tensors import Tensors

OTHER_PROGRAMS = {
    "electric_piano": 4,
    "harpsichord": 6,
    "vibraphone": 11,
    "drawbar_organ": 16,
    "church_organ": 19,
    "accordion": 21,
    "harmonica": 22,
    "distorted_guitar": 30,
    "harp": 46,
    "muted_trumpet": 59,
    "recorder": 74,
    "pan_flute": 75,
    "shakuhachi": 77,
    "ocarina": 79,
    "sitar": 104,
    "banjo": 105,
    "bagpipe": 109,
    "shanai": 111,
}
OTHER_KEYS = range(48, 84, 2)  # C3 to B5, as in the paper
OTHER_CHANCE = 0.25  # of drawing an instrument that is not built in, and so has no place on the map
NOTES_EACH = 4  # of each instrument in a batch, so that there are pairs of one timbre
SAME_KEY_CHANCE = 0.5  # that a note takes the key of an earlier one, so that there are pairs of one pitch
EQ_DB = 4.0
TILT_DB = (-7.0, 1.5)  # dB an octave above 700 Hz. Players in a piece are far duller than library notes.

Collection = dict[str, list[tuple[samples.Sample, float]]]
"""Each instrument's name gives its notes, with the weights by which they are picked."""


def other_notes(soundfont: Path) -> Iterator[samples.NoteRecording]:
    for name, program in OTHER_PROGRAMS.items():
        yield from render_long_notes(soundfont, name, program, OTHER_KEYS)


def _plain_notes(library: Path) -> Iterator[samples.NoteRecording]:
    return samples.read_notes(library, variant=PLAIN_VARIANT)


def load_notes(settings: DataSettings) -> tuple[Collection, Collection]:
    """Return the notes for training and for validation, which share no instrument."""
    taken = ("notes", "more_notes", "libraries", "soundfonts", "validation_instruments")
    if settings != DataSettings(**{key: getattr(settings, key) for key in taken}):
        raise InputError(f"this kind's `data` takes only {', '.join(f'`{key}`' for key in taken)}")
    folders = filter(None, (settings.notes, settings.more_notes))
    origins: list[tuple[Path, samples.Reader, samples.Reader, float]] = []
    origins += [(Path(font), soundfont_notes, other_notes, SOUNDFONT_WEIGHT) for font in settings.soundfonts]
    origins += [(Path(folder), samples.read_notes, recorded_band, 1.0) for folder in folders]
    everything: Collection = defaultdict(list)
    for path, built_in, others, weight in origins:
        found = samples.cached_samples(path, built_in) + samples.cached_samples(path, others, "other-samples")
        for sample in found:
            everything[sample.instrument].append((sample, weight))
    for library in map(Path, settings.libraries):
        for sample in samples.cached_samples(library, _plain_notes, PLAIN_VARIANT):
            everything[sample.instrument].append((sample, 1.0))
    held_out = set(settings.validation_instruments)
    if unknown := held_out - everything.keys():
        choices = ", ".join(everything)
        raise InputError(f"`validation_instruments` lists {min(unknown)!r}; choose from {choices}")
    if len(everything) - len(held_out) < 2:
        remedy = "name notes or SoundFonts"
        raise InputError(f"the recipe's `data` leaves under two instruments to train on; {remedy}")
    training = {name: notes for name, notes in everything.items() if name not in held_out}
    return training, {name: everything[name] for name in sorted(held_out)}


@dataclass(frozen=True)
class NoteBatch(Tensors):
    """Notes in random order. The losses only compare labels for equality, and do not use `built_in`."""

    spectra: Tensor  # (batch, frame, bin), `normalised`
    key: Tensor  # (batch,)
    instrument: Tensor  # (batch,)
    built_in: Tensor  # (batch,): index into LEARNED, or -1


class SingleNotes:
    """Draws notes of `frames` frames, retuned, and with random vibrato, equalisation, room and noise."""

    def __init__(self, collection: Collection, frames: int) -> None:
        self.collection, self.frames, self.names = collection, frames, list(collection)
        self.pitches = {name: np.array([s.midi for s, _ in notes]) for name, notes in collection.items()}
        self.weights = {name: np.array([w for _, w in notes]) for name, notes in collection.items()}
        built_in = np.array([name in LEARNED for name in self.names])
        self.chances = np.where(built_in, 1 - OTHER_CHANCE, OTHER_CHANCE)
        self.chances /= np.where(built_in, built_in.sum(), (~built_in).sum())
        self.chances /= self.chances.sum()
        self.octaves = torch.log(torch.arange(BINS).clamp(min=2) / 2) / np.log(BINS / 2)

    def batch(self, size: int, rng: np.random.Generator) -> NoteBatch:
        count = -(-size // NOTES_EACH)
        drawn = rng.choice(len(self.names), count, replace=count > len(self.names), p=self.chances)
        instruments, keys, sounds = rng.permutation(drawn.repeat(NOTES_EACH)[:size]), list[int](), []
        for index in instruments:
            pitches, weights = self.pitches[self.names[index]], self.weights[self.names[index]]
            playable = [key for key in keys if np.abs(pitches - key).min() < 2]
            shared = playable and rng.random() < SAME_KEY_CHANCE
            keys.append(int(rng.choice(playable)) if shared else round(rng.choice(pitches)))
            near = weights * np.exp(-((pitches - keys[-1]) ** 2) / 4)
            sample = self.collection[self.names[index]][rng.choice(len(near), p=near / near.sum())][0]
            sounds.append(self._play(sample, keys[-1], rng))
        spectra = self._colour(spectrogram(torch.from_numpy(np.stack(sounds))), rng)
        built_in = [LEARNED.index(self.names[i]) if self.names[i] in LEARNED else -1 for i in instruments]
        return NoteBatch(normalised(spectra), *map(torch.tensor, (keys, instruments, built_in)))

    def _play(self, sample: samples.Sample, key: int, rng: np.random.Generator) -> np.ndarray:
        """Return the sample retuned to `key`, starting at its attack or at a random later point."""
        t = np.arange(self.frames * 4, dtype=np.float32) * (FRAME_S / 4)
        depth = rng.uniform(0, 0.3) * (rng.random() < 0.4)
        vibrato = depth * np.sin(rng.uniform(28, 44) * t + rng.uniform(0, 7))
        speed = samples.OVERSAMPLING * 2 ** ((key - sample.midi + rng.normal(0, 0.12) + vibrato) / 12)
        position = np.cumsum(speed.repeat(HOP // 4)[:-1], dtype=np.float64)
        spare = min(len(sample.audio) - position[-1], samples.OVERSAMPLING * RATE)
        position += rng.uniform(0, max(0, spare)) * (rng.random() < 0.6)
        index = np.minimum(position.astype(np.int32), len(sample.audio) - 2)
        left, right = sample.audio[index].astype(np.float32), sample.audio[index + 1]
        sound = left + (right - left) * (position % 1).astype(np.float32)
        return sound * (position < len(sample.audio) - 2)

    def _colour(self, spectra: Tensor, rng: np.random.Generator) -> Tensor:
        """Add equalisation, a room and noise to power spectra, which is far cheaper than to waveforms."""

        def drawn(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values).float()

        size, orders = len(spectra), torch.arange(1.0, 41)[:, None]
        cosines = torch.cos(torch.pi * orders * self.octaves) / orders**0.6
        curves = drawn(rng.standard_normal((size, 40))) @ cosines
        spectra = spectra * 10 ** (curves * (EQ_DB / 10 / 1.3))[:, None]
        above = torch.log2(1 + (bin_frequencies(WINDOW, RATE) / 700) ** 2) / 2
        spectra = spectra * 10 ** (drawn(rng.uniform(*TILT_DB, (size, 1, 1))) * above / 10)
        lag = torch.arange(self.frames)[:, None] - torch.arange(self.frames)
        fall = drawn(rng.uniform(0.1, 1, (size, 1, 1)))  # of the room's log power, in each frame
        level = drawn(rng.uniform(0, 0.6, (size, 1, 1)) * (rng.random((size, 1, 1)) < 0.6))
        spectra = spectra + (level * fall * torch.exp(-fall * lag.abs()) * (lag > 0)) @ spectra
        log_floor = drawn(rng.uniform(-6, -1.5, (size, 1, 1)))
        floor = 10 ** (log_floor - drawn(rng.uniform(0, 3, (size, 1, 1))) * self.octaves)
        noise = torch.from_numpy(rng.standard_exponential(spectra.shape, np.float32))
        return spectra + noise * floor * spectra.mean((1, 2), keepdim=True)
