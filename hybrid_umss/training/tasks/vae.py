"""The pitch-timbre VAE's losses on single notes. The paper's losses are given for each frame."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.networks.timbre_vae import TimbreVae
from hybrid_umss.training.data.single_notes import Collection, NoteBatch, SingleNotes
from hybrid_umss.training.tasks.base import Task

MARGIN = 6.0  # about the distance between two draws from the prior
FRAMES_COMPARED = 4  # of each note, by the losses with a margin
MEAN_NOTES = 60  # An instrument's place on the map is a running mean over this many notes.


class VaeTask(Task):
    """The paper's losses are `likelihood`, `kl`, `pitch` and `timbre`.

    `pitch_margin` and `timbre_margin` use every pair in a batch, and so learn in fewer steps.
    """

    model: TimbreVae

    def mixtures(self, material: Collection) -> SingleNotes:
        return SingleNotes(material, self.stage.frames)

    def forward(self, batch: NoteBatch, rng: np.random.Generator) -> dict[str, Tensor]:
        generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
        pitch, timbre = self.model.encode(batch.spectra, self.stage.dropout * self.training, generator)
        drawn = pitch.sample(generator), timbre.sample(generator)
        mean = self.model.decode(*drawn)
        likelihood = exponential_loss(batch.spectra, mean).sum(-1).mean()
        values = {"likelihood": likelihood, "kl": (pitch.divergence() + timbre.divergence()).mean()}
        with torch.autocast(mean.device.type, enabled=False):
            targets = (batch.key, batch.instrument)
            for name, z, labels in zip(("pitch", "timbre"), drawn, targets, strict=True):
                values[name] = contrastive_loss(z, labels) / z.shape[:2].numel()
                values[f"{name}_margin"] = margin_loss(z, labels)
        if self.training:
            self._update_places(timbre.mean.detach().mean(1), batch.built_in)
        return values

    def _update_places(self, timbres: Tensor, built_in: Tensor) -> None:
        for index in built_in[built_in >= 0].unique():
            notes, place = timbres[built_in == index], self.model.instruments[index]
            place.lerp_(notes.mean(0), min(1.0, len(notes) / MEAN_NOTES) if place.any() else 1.0)


def exponential_loss(observed: Tensor, mean: Tensor) -> Tensor:
    """Return the negative log density of an exponential distribution (equation 3)."""
    return mean.log() + observed / mean


def contrastive_loss(z: Tensor, labels: Tensor) -> Tensor:
    """Return equation 7 for (batch, frame, dimension). Notes `2k` and `2k + 1` are a pair."""
    sign = torch.where(labels[::2] == labels[1::2], 1, -1)
    return _distances(z, z).sum() / 2 + (sign * _distances(z[::2], z[1::2]).sum((1, 2))).sum()


def margin_loss(z: Tensor, labels: Tensor) -> Tensor:
    """Return the mean distance between frames of one label, plus how far other labels intrude on `MARGIN`."""
    frames = z[:, :: max(1, z.shape[1] // FRAMES_COMPARED)]
    points, labels = frames.flatten(0, 1), labels.repeat_interleave(frames.shape[1])
    distances, same = _distances(points, points), labels[:, None] == labels
    intrusion = (MARGIN - distances).relu() * ~same
    # Dividing by the intruders, and not by all pairs, keeps the last few confusions from being ignored.
    return distances[same].mean() + intrusion.sum() / (intrusion > 0).sum().clamp(min=1)


def _distances(first: Tensor, second: Tensor) -> Tensor:
    """Return the distances that `torch.cdist` does, but with a gradient where two points meet."""
    squares = first.square().sum(-1)[..., None] + second.square().sum(-1)[..., None, :]
    return (squares - 2 * first @ second.mT).clamp(min=1e-4).sqrt()
