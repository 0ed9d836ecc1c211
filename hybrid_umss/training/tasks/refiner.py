"""The refiner's loss: each stem's error as a waveform, in decibels."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.networks.refiner import Refiner, Separated
from hybrid_umss.training.data.fits import FitBatch, Fits
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.tasks.base import Stage, Task

GOOD_ENOUGH = 0.01  # Errors under this share of a source's power count for little.
VALIDATION_FITS = 36


class RefinerTask(Task):
    """The loss `error` is relative to the unrefined stems', so it starts at 0 dB."""

    model: Refiner

    def __init__(self, model: Refiner, stage: Stage, cerberus: Cerberus) -> None:
        super().__init__(model, stage)
        self.fitted_with = [cerberus]  # The list keeps it out of this module's parameters.

    def mixtures(self, material: Material) -> Fits:
        stage = self.stage
        count = stage.fits if self.training else min(stage.fits, VALIDATION_FITS)
        return Fits(material, count, stage.frames, tuple(stage.parts), stage.variety, *self.fitted_with)

    def forward(self, batch: FitBatch, rng: np.random.Generator) -> dict[str, Tensor]:
        given = Separated(batch.stems, batch.rests, batch.recording, batch.f0_hz, batch.sings, batch.width)
        before = batch.stems - batch.truths
        after = before + self.model(given)
        errors = [error.square().mean((1, 2)) + GOOD_ENOUGH * batch.level for error in (after, before)]
        return {"error": 10 * torch.log10(errors[0] / errors[1]).mean()}
