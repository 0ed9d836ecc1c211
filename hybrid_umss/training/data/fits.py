"""What the refiner learns from: real fits of generated mixtures, beside the true sources."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import scipy.signal
import soxr
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from hybrid_umss.audio import Recording
from hybrid_umss.controls import split_lines
from hybrid_umss.fitting.pipeline import fit_recording
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.checkpoints import cached
from hybrid_umss.io.weights import find_weights
from hybrid_umss.models import load_autoencoder, load_cerberus, load_network
from hybrid_umss.networks.refiner import stereo_width
from hybrid_umss.parallel import CPU
from hybrid_umss.progress import no_progress
from hybrid_umss.separation.accompaniment import Accompaniment
from hybrid_umss.training.data.augment.responses import simulated_room
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.mixtures import ABSENT, Mixtures
from hybrid_umss.training.data.tensors import Tensors
from hybrid_umss.training.data.variety import Variety
from hybrid_umss.transcription.assignment import SourceRequest

FIT_FRAMES = 320
STEREO_EVERY = 6  # of the mixtures, one in so many is in stereo: panned and with a spaced pair, in turn
SEMITONES = 2.0  # by which an excerpt may be played faster or slower


@dataclass(frozen=True, eq=False)
class Fit:
    """One channel of a mixture whose RMS is 1. Sounds are float16, and sources are in no particular order.

    Attributes:
        rest: (sample,).
        stems, truths: (source, sample).
        f0_hz: (source, frame), 0 in rests.
        sings: (source,).
    """

    rest: np.ndarray
    stems: np.ndarray
    truths: np.ndarray
    f0_hz: np.ndarray
    sings: np.ndarray
    width: float


@dataclass(frozen=True)
class FitBatch(Tensors):
    """Excerpts of fits, with all their sources in one list. Each stem is beside the truth most like it."""

    rests: Tensor  # (recording, sample)
    width: Tensor  # (recording,)
    recording: Tensor  # (source,)
    stems: Tensor  # (source, sample)
    truths: Tensor  # (source, sample)
    f0_hz: Tensor  # (source, frame)
    sings: Tensor  # (source,)
    level: Tensor  # (source,): the mean power of a source in its whole mixture


class Fits:
    """Draws excerpts of `count` fits by the shipped models. Each is made when first needed, and cached."""

    def __init__(
        self, material: Material, count: int, frames: int, parts: tuple[float, ...], variety: Variety
    ) -> None:
        self.count, self.frames = count, frames
        dry = replace(variety, measured_room_chance=0, simulated_room_chance=0)
        self.mixtures = Mixtures(material, FIT_FRAMES, parts, 0.3, variety)
        self.dry_mixtures = Mixtures(material, FIT_FRAMES, parts, 0.3, dry)
        models = [zlib.crc32(find_weights(name).read_bytes()) for name in ("msi-dis", "ddsp")]
        self.key = self.mixtures.batch(2, np.random.default_rng(0)).mix, parts, variety, models
        self.fits: dict[int, Fit] = {}

    def batch(self, size: int, rng: np.random.Generator) -> FitBatch:
        excerpts = [self._excerpt(self.fit(int(index)), rng) for index in rng.integers(self.count, size=size)]
        counts = [len(excerpt["stems"]) for excerpt in excerpts]
        joined = {name: np.concatenate([excerpt[name] for excerpt in excerpts]) for name in excerpts[0]}
        return FitBatch.from_arrays(recording=np.repeat(np.arange(size), counts), **joined)

    def fit(self, index: int) -> Fit:
        if index not in self.fits:
            self.fits[index] = cached("fits", (self.key, index), lambda: _fit(self._mixture(index)))
        return self.fits[index]

    def _mixture(self, index: int) -> np.ndarray:
        """(source, channel, sample). The last source is all that is no melody player."""
        rng, stereo = np.random.default_rng(index), index % STEREO_EVERY == STEREO_EVERY - 1
        drawn = (self.dry_mixtures if stereo else self.mixtures).batch(1, rng)
        players = drawn.sources[0, drawn.instrument[0] != ABSENT]
        sounds = torch.cat([players, drawn.mix - players.sum(0)]).numpy()[:, None]
        if not stereo:
            return sounds
        if index // STEREO_EVERY % 2:
            wet = scipy.signal.fftconvolve(sounds, simulated_room(len(sounds), rng, "spaced"), axes=-1)
            return wet[..., : sounds.shape[-1]]
        angles = np.pi / 4 * (1 + rng.uniform(0, 1) * rng.uniform(-1, 1, len(sounds)))
        return sounds * np.stack([np.cos(angles), np.sin(angles)], 1, dtype=np.float32)[..., None]

    def _excerpt(self, fit: Fit, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """At another speed, level and tilt, which all leave a fit as good as it was."""
        speed, count = 2 ** (rng.uniform(-SEMITONES, SEMITONES) / 12), len(fit.stems)
        needed = min(FIT_FRAMES, int(self.frames * speed) + 2)
        first = int(rng.integers(FIT_FRAMES - needed + 1))
        span = slice(first * HOP, (first + needed) * HOP)
        sounds = np.vstack([fit.rest[span], fit.stems[:, span], fit.truths[:, span]], dtype=np.float32)
        sounds = soxr.resample(sounds.T, RATE * speed, RATE, "LQ").T[:, : self.frames * HOP - 1]
        power = np.mean(sounds**2)
        sounds = sounds - rng.uniform(-0.6, 0.8) * np.pad(sounds[:, :-1], ((0, 0), (1, 0)))
        gain = 10 ** (rng.normal(-1, 4) / 20)
        sounds *= gain * np.sqrt((power + 1e-9) / (np.mean(sounds**2) + 1e-9))
        sounds = np.pad(sounds, ((0, 0), (0, self.frames * HOP - 1 - sounds.shape[1])))
        stems, truths = sounds[1 : 1 + count], sounds[1 + count :]
        frames = np.minimum(first + (speed * np.arange(self.frames)).round().astype(int), FIT_FRAMES - 1)
        return {
            "rests": sounds[:1],
            "width": np.float32([fit.width]),
            "stems": stems,
            "truths": truths[linear_sum_assignment(stems @ truths.T, maximize=True)[1]],
            "f0_hz": fit.f0_hz[:, frames] * np.float32(speed),
            "sings": fit.sings,
            "level": np.full(count, gain**2 / count, np.float32),
        }


def _fit(sounds: np.ndarray) -> Fit:
    """What `fit` makes of a mixture without the refiner, given only the number of players."""
    sounds, count = sounds / (sounds.sum(0).std() + 1e-9), len(sounds) - 1
    mix = sounds.sum(0)
    recording = Recording(np.ascontiguousarray(mix.T), RATE)
    band = Accompaniment(load_cerberus("cerberus-rooms", CPU), recording, None, [], no_progress)
    network, decoder = load_network("msi-dis", CPU), load_autoencoder("ddsp", CPU).decoder
    with torch.autocast("cpu", enabled=False):
        request = SourceRequest(sources=count)
        found = fit_recording(network, decoder, recording, request, FitSettings(), accompaniment=band)
    players = found.sources[:count]
    stems = np.stack([player.stem[:][:, 0] for player in players if player.stem is not None])
    lines = [split_lines(player)[0].fitted for player in players]
    return Fit(
        rest=(mix[0] - stems.sum(0)).astype(np.float16),
        stems=stems.astype(np.float16),
        truths=sounds[:count, 0].astype(np.float16),
        f0_hz=np.nan_to_num(np.stack([line.f0_hz for line in lines if line])),
        sings=np.array([is_voice(player.program) for player in players]),
        width=stereo_width(torch.from_numpy(mix)),
    )
