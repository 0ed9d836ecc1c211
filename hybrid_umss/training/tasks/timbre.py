"""Trains the TimbreFilter to predict, from a mixture, the DDSP encoder's vectors for each source alone."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from hybrid_umss.ddsp.autoencoder import TimbreEncoder
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.training.data.mixtures import ABSENT, Batch
from hybrid_umss.training.tasks.analysis_losses import played_cells, weighted_mean
from hybrid_umss.training.tasks.base import Stage, Task


class TimbreTask(Task):
    """Regresses the vectors of a trained, frozen encoder on a mixture's cells."""

    model: MsiNetwork

    def __init__(self, model: MsiNetwork, stage: Stage, teacher: TimbreEncoder) -> None:
        super().__init__(model, stage)
        self.teacher = teacher

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        notes, clear = played_cells(batch)
        estimate = self.model.timbre_filter(self.model.analysis.trunk(batch.mix), notes)
        present = batch.instrument != ABSENT
        with torch.no_grad(), torch.autocast(notes.device.type, enabled=False):
            target = torch.zeros_like(rearrange(estimate, "batch step source d -> batch source step d"))
            target[present] = self.teacher(batch.sources[present])[:, ::SUBFRAMES][:, : notes.shape[1]]
            target = rearrange(target, "batch source step d -> batch step source d")
        return {
            "timbre": weighted_mean((estimate - target).square().mean(-1), clear),
            "timbre_of_constant": weighted_mean(target.square().mean(-1), clear),
        }
