"""The losses of the five models in the published layout: equations 16 and 21 of Lin et al. (2021)."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hybrid_umss import frames
from hybrid_umss.dsp.transpose import shift_roll
from hybrid_umss.networks.published import HOP, PublishedNetwork, magnitudes
from hybrid_umss.training.data.mixtures import Batch
from hybrid_umss.training.tasks import analysis_losses
from hybrid_umss.training.tasks.base import Task
from hybrid_umss.training.tasks.separation_losses import decoder_losses, stage_shifts

MARGIN = 0.125


class PublishedTask(Task):
    """Separates the first source of each mixture, with that source's counterpart as the query."""

    model: PublishedNetwork

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        model, mixture, sources = self.model, magnitudes(batch.mix), magnitudes(batch.sources)
        queries = model.query_net(sources.flatten(0, 1)).float().unflatten(0, sources.shape[:2])
        sounding = (batch.note > 0).any(-1)
        values = {"query": analysis_losses.contrastive_loss(queries, batch.instrument, sounding, MARGIN)}
        unique = analysis_losses.can_be_asked_for(batch.instrument)
        asked = (unique & analysis_losses.counterparts(sounding))[:, 0]
        skips = model.encoder(mixture, analysis_losses.counterparts(queries)[:, 0])

        shifts, posterior = stage_shifts(self.stage.losses, len(mixture), rng).to(mixture.device), None
        if model.variant.transcribes:
            steps = torch.arange(mixture.shape[1], device=mixture.device)
            nearest = (steps * HOP / frames.HOP).round().long()
            classes = analysis_losses.note_classes(batch)[:, 0, nearest.clamp(max=batch.note.shape[-1] - 1)]
            logits = model.transcribe(skips)
            values |= analysis_losses.transcription_losses(logits, classes, asked)
            draws = rng.random((len(logits), 1, 1))
            taught = torch.from_numpy(draws < self.stage.true_notes).to(logits.device)
            posterior = torch.where(taught, functional.one_hot(classes, frames.NOTES + 1), logits.softmax(-1))
            posterior = torch.cat([shift_roll(posterior[..., :-1], shifts), posterior[..., -1:]], -1)
        if model.variant.separates:
            values |= decoder_losses(sources[:, 0], model.decode(skips, posterior), mixture, shifts, asked)
            if not model.variant.disentangles:
                del values["invariance"]
        return values
