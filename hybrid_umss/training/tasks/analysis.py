"""The losses that train the analysis network: trunk, QueryNet and transcriptor."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.training.data.mixtures import ABSENT, Batch
from hybrid_umss.training.tasks import analysis_losses
from hybrid_umss.training.tasks.base import Task

MARGIN = 1.2  # between unit vectors
QUERY_CHANCES = (0.6, 0.2, 0.2)  # from the counterpart, from the source itself, or built in


class AnalysisTask(Task):
    """Transcribes one queried source of each mixture."""

    model: MsiNetwork

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        network = self.model.analysis
        trunk_output = network.trunk(batch.mix)
        values, queries = analysis_losses.embedding_losses(network.query_net, trunk_output, batch)
        values |= analysis_losses.trunk_losses(trunk_output, batch)
        sounding = queries.abs().sum(-1) > 0
        values["query"] = analysis_losses.contrastive_loss(queries, batch.instrument, sounding, MARGIN)

        items = torch.arange(len(queries), device=queries.device)
        slots, unique = _targets(batch, rng)
        built_in = network.query_net.instruments()[batch.instrument[items, slots]]
        paired = analysis_losses.counterparts(queries)
        choices = torch.stack([paired[items, slots], queries[items, slots], built_in])
        query = choices[torch.from_numpy(rng.choice(3, len(items), p=QUERY_CHANCES)), items]
        query = torch.where(query.abs().sum(-1, keepdim=True) > 0, query, built_in).detach()

        logits = network.transcriptor(network.encode(trunk_output, query), trunk_output.salience)
        classes = analysis_losses.note_classes(batch)[items, slots]
        return values | analysis_losses.transcription_losses(logits, classes, unique)


def _targets(batch: Batch, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Choose a random source of each mixture, and say whether it is the only one of its instrument."""
    names = batch.instrument
    unique = analysis_losses.can_be_asked_for(names)
    draw = torch.from_numpy(rng.random(names.shape, np.float32)).to(names.device)
    return (draw + unique + (names != ABSENT)).argmax(1), unique.any(1)
