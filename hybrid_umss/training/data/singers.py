"""Batches for the singer network. Each voice has two takes, and may share the second with another."""

from dataclasses import dataclass

import numpy as np
import soxr
import torch
from torch import Tensor

from hybrid_umss.dsp.envelope import WINDOW
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import stft
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.networks.singer import singer_features
from hybrid_umss.training.data.augment.room import Acoustics
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.players import pick
from hybrid_umss.training.data.sources.composer import compose
from hybrid_umss.training.data.sources.part import Style
from hybrid_umss.training.data.tensors import Tensors
from hybrid_umss.training.data.variety import Variety, happens, in_room

TAKE = 384  # frames, of each of a voice's two takes
SEMITONES = 2.0  # by which a voice is played faster or slower, which makes it another singer's
ELSEWHERE_CHANCE = 0.3  # that the takes have different microphones and rooms
DUET_CHANCE = 0.55  # that the second take has another singer in it
CLIP_FRAMES = 192


@dataclass(frozen=True)
class SingerBatch(Tensors):
    """A long clip of each singer, and a short one from the other take. Both are (singer, frame, feature)."""

    clips: Tensor
    notes: Tensor


class Singers:
    """Draws from `count` voices, which are made two at a time when first needed."""

    def __init__(self, material: Material, count: int, frames: int, variety: Variety) -> None:
        self.voices = [entry for entry in material.players if entry[0].instrument == "voice"]
        if not self.voices:
            raise InputError("the recipe's `data` section has no singer; give some, or `formant_singers`")
        self.material, self.count, self.frames, self.variety = material, count, frames, variety
        self.acoustics = Acoustics(TAKE * HOP, np.random.default_rng(0))
        self.duets: dict[int, np.ndarray] = {}

    def batch(self, size: int, rng: np.random.Generator) -> SingerBatch:
        clips, notes = [], []
        for index in rng.choice(self.count, size // 2, replace=size // 2 > self.count).tolist():
            if index not in self.duets:
                self.duets[index] = self._duet(np.random.default_rng(index))
            for takes in self.duets[index]:
                one, other = rng.permutation(2)
                clips.append(_excerpt(takes[one], CLIP_FRAMES, rng)[::4])
                notes.append(_excerpt(takes[other], self.frames, rng)[::2])
        return SingerBatch(*(torch.from_numpy(np.array(rows, np.float32)) for rows in (clips, notes)))

    def _duet(self, rng: np.random.Generator) -> np.ndarray:
        """Return (singer, take, frame, feature). Rests are cut, and the sung frames repeat to fill a take."""
        sounds, pitches = (np.stack(both) for both in zip(self._voice(rng), self._voice(rng), strict=True))
        takes, places = [], rng.integers(2**31, size=2)
        for take in range(2):
            place = np.random.default_rng(places[take * happens(ELSEWHERE_CHANCE, rng)])
            heard = self._recorded(sounds[:, take], place) + self.acoustics.noise(rng)
            together = take and happens(DUET_CHANCE, rng)
            audio = torch.from_numpy(heard + heard[::-1] * together).float()
            midi = torch.from_numpy(pitches[:, take])
            other = midi.flip(0) if together else midi * np.nan
            takes.append([_sung(singer_features(audio[[s]], midi[s], other[s]).numpy()) for s in range(2)])
        return np.array(takes, np.float16).swapaxes(0, 1)

    def _voice(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return one singer's audio, (take, sample), and pitches, (take, frame)."""
        player, semitones = pick(self.voices, rng), rng.uniform(-SEMITONES, SEMITONES)
        speed = 2 ** (semitones / 12)
        frames = int(2 * TAKE * speed) + 2
        notes = compose([player.range], frames * FRAME_S, rng)[0]
        part = player.play(notes, frames, rng, Style(sung=happens(self.variety.words_chance, rng)))
        audio = soxr.resample(part.audio, RATE * speed, RATE, "LQ")[: 2 * TAKE * HOP]
        audio = audio / (part.audio.std() + 1e-6)
        keys = part.note[(np.arange(2 * TAKE) * speed).round().astype(int)]
        midi = _tuned(audio, np.where(keys > 0, keys + semitones, np.nan))
        seed, takes = rng.integers(2**31), audio.reshape(2, -1) * 10 ** (rng.normal(0, 2) / 20)
        equalised = [self.acoustics.colour(take, False, np.random.default_rng(seed)) for take in takes]
        return np.where(rng.random() < 0.5, equalised, takes), midi.reshape(2, -1)

    def _recorded(self, sounds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Pass the sounds, (singer, sample), through one microphone in one room."""
        seed, rooms = rng.integers(2**31), self.variety.responses(self.material.rooms, 2, rng)
        sounds = np.stack([self.acoustics.colour(s, False, np.random.default_rng(seed)) for s in sounds])
        return np.stack([in_room(*seat) for seat in zip(sounds, rooms, strict=True)]) if rooms else sounds


def _tuned(audio: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return, for each frame, the pitch near its key whose first ten harmonics are strongest."""
    magnitudes = stft(torch.from_numpy(audio).float(), WINDOW)[: len(keys)].abs().sqrt().numpy()
    tried = keys[:, None] + np.linspace(-0.9, 0.9, 19)
    bins = np.nan_to_num(midi_to_hz(tried))[..., None] * np.arange(1, 11) * (WINDOW / RATE)
    sums = magnitudes[np.arange(len(keys))[:, None, None], bins.round().astype(int).clip(max=WINDOW // 2)]
    return tried[np.arange(len(keys)), sums.sum(-1).argmax(1)].astype(np.float32)


def _sung(features: np.ndarray) -> np.ndarray:
    return np.resize(features[features.any(1)], features.shape)


def _excerpt(take: np.ndarray, frames: int, rng: np.random.Generator) -> np.ndarray:
    return take[(rng.integers(len(take)) + np.arange(frames)) % len(take)]
