"""Batches for the refiner, which pair real fits of generated mixtures with their true sources."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.signal
import soxr
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from hybrid_umss.audio import Recording
from hybrid_umss.devices import CPU
from hybrid_umss.fitting.job import FitModels, Workspace
from hybrid_umss.fitting.pipeline import fit_recording
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.checkpoints import cached, digest
from hybrid_umss.models import load_autoencoder, load_network
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.networks.refiner import LOW_HOP, LOW_RATE, stereo_width
from hybrid_umss.training.data.augment.responses import simulated_room
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.mixtures import ABSENT, Mixtures
from hybrid_umss.training.data.tensors import Tensors
from hybrid_umss.training.data.variety import Variety
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.note_model import MsiNoteModel

FIT_FRAMES = 256
STEREO_EVERY = 6  # One mixture in this many is in stereo.
STEREO = ("panned", "spaced", "close")  # The stereo mixtures take these in turn.
SOLO_CHANCE = 0.15  # Few clean solos are kept, since the refiner has nothing to mend in them.
SEMITONES = 2.0  # by which an excerpt may be played faster or slower


@dataclass(frozen=True, eq=False)
class Fit:
    """The fit of a mixture whose RMS is 1. Sounds are float16, and sources are in no particular order."""

    rest: np.ndarray  # (channel, sample)
    stems: np.ndarray  # (source, channel, sample)
    truths: np.ndarray  # (source, channel, sample)
    f0_hz: np.ndarray  # (source, frame), 0 in rests
    sings: np.ndarray  # (source,)
    width: float


@dataclass(frozen=True)
class FitBatch(Tensors):
    """Excerpts of fits, as in `Separated`. Each stem is paired with the true source most like it."""

    rests: Tensor
    width: Tensor
    recording: Tensor
    stems: Tensor
    truths: Tensor
    f0_hz: Tensor
    sings: Tensor
    level: Tensor  # (source,): the mean power of a source in its whole mixture


class Fits:
    """Draws excerpts of `count` fits. Each is made when first needed, and cached.

    They are made with the shipped `msi-dis` and `ddsp`, and with `cerberus` for any accompaniment.
    """

    def __init__(
        self,
        material: Material,
        count: int,
        frames: int,
        parts: tuple[float, ...],
        variety: Variety,
        cerberus: Cerberus,
    ) -> None:
        self.count, self.frames, self.cerberus = count, frames, cerberus
        self.network, self.decoder = load_network("msi-dis", CPU), load_autoencoder("ddsp", CPU).decoder
        dry = replace(variety, measured_room_chance=0, simulated_room_chance=0)
        self.mixtures = Mixtures(material, FIT_FRAMES, parts, 0.3, variety)
        self.dry_mixtures = Mixtures(material, FIT_FRAMES, parts, 0.3, dry)
        example = self.mixtures.batch(2, np.random.default_rng(0)).mix
        self.key = digest((example, parts, variety, self.network, self.decoder, cerberus))
        self.fits: dict[int, Fit] = {}

    def batch(self, size: int, rng: np.random.Generator) -> FitBatch:
        """Draw excerpts that are all in mono, or all in stereo."""
        stereo = _is_stereo(np.arange(self.count))
        drawn = rng.choice(np.flatnonzero(stereo == rng.choice(stereo)), size)
        excerpts = [self._excerpt(self.fit(int(index)), rng) for index in drawn]
        counts = [len(excerpt["stems"]) for excerpt in excerpts]
        joined = {name: np.concatenate([excerpt[name] for excerpt in excerpts]) for name in excerpts[0]}
        joined["recording"] = np.repeat(np.arange(size), counts)
        return FitBatch(**{name: torch.from_numpy(array) for name, array in joined.items()})

    def fit(self, index: int) -> Fit:
        if index not in self.fits:
            self.fits[index] = cached("fits", (self.key, index), lambda: self._fit(self._mixture(index)))
        return self.fits[index]

    def _mixture(self, index: int) -> np.ndarray:
        """Return sounds, (source, channel, sample). The last holds everything but the melody players."""
        rng, stereo = np.random.default_rng(index), _is_stereo(np.array(index))
        while True:
            drawn = (self.dry_mixtures if stereo else self.mixtures).batch(1, rng)
            players = drawn.sources[0, drawn.instrument[0] != ABSENT]
            sounds = torch.cat([players, drawn.mix - players.sum(0)]).numpy()[:, None]
            if len(players) > 1 or sounds[-1].std() > 0.1 * sounds[0].std() or rng.random() < SOLO_CHANCE:
                break
        if not stereo:
            return sounds
        if (microphones := STEREO[index // STEREO_EVERY % len(STEREO)]) != "panned":
            responses = simulated_room(len(sounds), rng, microphones)[:, :2]
            return scipy.signal.fftconvolve(sounds, responses, axes=-1)[..., : sounds.shape[-1]]
        angles = np.pi / 4 * (1 + rng.uniform(0, 1) * rng.uniform(-1, 1, len(sounds)))
        return sounds * np.stack([np.cos(angles), np.sin(angles)], 1, dtype=np.float32)[..., None]

    def _fit(self, sounds: np.ndarray) -> Fit:
        """Fit a mixture without the refiner, given only the number of players."""
        sounds, count = sounds / (sounds.sum(0).std() + 1e-9), len(sounds) - 1
        mix = sounds.sum(0)
        recording = Recording(np.ascontiguousarray(mix.T), RATE)
        models = FitModels(MsiNoteModel.of(self.network), self.decoder, self.cerberus)
        with torch.autocast("cpu", enabled=False):
            found = fit_recording(models, recording, Ensemble(sources=count), FitSettings(), Workspace())
        # An accompaniment stays in the rest, where it is when the refiner runs.
        players = [source for source in found.sources if source.fitted]
        stems = np.stack([player.stem[:].T for player in players if player.stem is not None])
        lines = [player.lines[0].fitted for player in players]
        return Fit(
            rest=(mix - stems.sum(0)).astype(np.float16),
            stems=stems.astype(np.float16),
            truths=sounds[:count].astype(np.float16),
            f0_hz=np.nan_to_num(np.stack([line.f0_hz for line in lines if line])),
            sings=np.array([is_voice(player.program) for player in players]),
            width=stereo_width(torch.from_numpy(mix)),
        )

    def _excerpt(self, fit: Fit, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Cut an excerpt, and change its speed, level and tilt, which all leave a fit as good as it was."""
        speed, count = 2 ** (rng.uniform(-SEMITONES, SEMITONES) / 12), len(fit.stems)
        needed, samples = min(FIT_FRAMES, int(self.frames * speed) + 2), self.frames * LOW_HOP
        first = int(rng.integers(FIT_FRAMES - needed + 1))
        span = slice(first * HOP, (first + needed) * HOP)
        whole = [fit.rest[None, :, span], fit.stems[..., span], fit.truths[..., span]]
        rows = np.concatenate(whole, dtype=np.float32).reshape(-1, needed * HOP)
        rows = soxr.resample(rows.T, RATE * speed, LOW_RATE, "MQ").T[:, :samples]
        power = np.mean(rows**2)
        rows = rows - rng.uniform(-0.6, 0.7) * np.pad(rows[:, :-1], ((0, 0), (1, 0)))
        gain = 10 ** (rng.normal(-1, 4) / 20)
        rows *= gain * np.sqrt((power + 1e-9) / (np.mean(rows**2) + 1e-9))
        sounds = np.pad(rows, ((0, 0), (0, samples - rows.shape[1]))).reshape(1 + 2 * count, -1, samples)
        stems, truths = sounds[1 : 1 + count], sounds[1 + count :]
        likeness = stems.reshape(count, -1) @ truths.reshape(count, -1).T
        frames = np.minimum(first + (speed * np.arange(self.frames)).round().astype(int), FIT_FRAMES - 1)
        return {
            "rests": sounds[:1],
            "width": np.array([fit.width], np.float32),
            "stems": stems,
            "truths": truths[linear_sum_assignment(likeness, maximize=True)[1]],
            "f0_hz": fit.f0_hz[:, frames] * np.float32(speed),
            "sings": fit.sings,
            "level": np.full(count, gain**2 / count, np.float32),
        }


def _is_stereo(index: np.ndarray) -> np.ndarray:
    return index % STEREO_EVERY == STEREO_EVERY - 1
