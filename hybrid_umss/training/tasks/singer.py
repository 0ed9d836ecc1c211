"""The singer network's losses, which match each note with its singer's clip."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.networks.singer import SingerNet, pooled
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.singers import SingerBatch, Singers
from hybrid_umss.training.tasks.base import Task

VALIDATION_DUETS = 64


class SingerTask(Task):
    """`partner` is the cross entropy between the two singers of one room, and `singer` among the batch's."""

    model: SingerNet

    def mixtures(self, material: Material) -> Singers:
        count = self.stage.duets if self.training else min(self.stage.duets, VALIDATION_DUETS)
        return Singers(material, count, self.stage.frames, self.stage.variety)

    def forward(self, batch: SingerBatch, rng: np.random.Generator) -> dict[str, Tensor]:
        voices, (points, weights) = pooled(*self.model(batch.clips)), self.model(batch.notes)
        logits = -weights.sum(1, keepdim=True) * (pooled(points, weights)[:, None] - voices).square().sum(-1)
        singers = torch.arange(len(logits), device=logits.device)
        margins = logits[singers, singers] - logits[singers, singers ^ 1]
        return {
            "singer": torch.nn.functional.cross_entropy(logits, singers),
            "partner": -torch.nn.functional.logsigmoid(margins).mean(),
            "singer_accuracy": (margins > 0).float().mean(),
        }
