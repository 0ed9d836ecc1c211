"""The refiner's loss: each stem's error as a waveform, in decibels."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.frames import HOP
from hybrid_umss.networks.refiner import BINS, WINDOW, Refiner, Separated
from hybrid_umss.training.data.fits import FitBatch, Fits
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.tasks.base import Task

GOOD_ENOUGH = 0.015  # of a source's power: smaller errors count for little
VALIDATION_FITS = 48


class RefinerTask(Task):
    """The loss `error` is relative to the unrefined stems', so it starts at 0 dB."""

    model: Refiner

    def mixtures(self, material: Material) -> Fits:
        stage = self.stage
        count = stage.fits if self.training else min(stage.fits, VALIDATION_FITS)
        return Fits(material, count, stage.frames, tuple(stage.parts), stage.variety)

    def forward(self, batch: FitBatch, rng: np.random.Generator) -> dict[str, Tensor]:
        stems, rests = (stft(audio, WINDOW)[..., :BINS] for audio in (batch.stems, batch.rests))
        change = self.model(Separated(stems, rests, batch.recording, batch.f0_hz, batch.sings, batch.width))
        before = batch.stems - batch.truths
        after = before + istft(change, WINDOW, HOP, before.shape[1])
        errors = [error.square().mean(1) + GOOD_ENOUGH * batch.level for error in (after, before)]
        return {"error": 10 * torch.log10(errors[0] / errors[1]).mean()}
