"""The losses of the five compact models, on top of a trained trunk and QueryNet."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from hybrid_umss.dsp.stft import power, stft
from hybrid_umss.dsp.transpose import shift_roll
from hybrid_umss.frames import NOTES
from hybrid_umss.networks.analysis import TrunkOutput
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.msi import MsiNetwork, with_silence
from hybrid_umss.networks.unet import BINS, STEP, WINDOW
from hybrid_umss.training.data.mixtures import Batch
from hybrid_umss.training.tasks import analysis_losses
from hybrid_umss.training.tasks.analysis_losses import can_be_asked_for, counterparts, note_classes
from hybrid_umss.training.tasks.base import Task
from hybrid_umss.training.tasks.separation_losses import decoder_losses, stage_shifts

ASKED = 2  # sources of each mixture, which share the cost of making and analysing it
BUILT_IN_CHANCE = 0.2  # that the query is the instrument's proxy, not the counterpart's sound
ALONE_CHANCE = 0.1  # that true notes come without the other players', as when the tracker misses them


def _asked(values: Tensor) -> Tensor:
    return rearrange(values[:, :ASKED], "batch source ... -> (source batch) ...")


class SeparationTask(Task):
    """Separates and transcribes the first two sources of each mixture."""

    model: MsiNetwork

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        model, analysis = self.model, self.model.analysis
        trunk_output = analysis.trunk(batch.mix)
        encoded = [analysis.encode(trunk_output, query) for query in self._queries(trunk_output, batch, rng)]
        classes, asked = _asked(note_classes(batch)), _asked(can_be_asked_for(batch.instrument))
        values: dict[str, Tensor] = {}
        if model.variant.transcribes:
            logits = torch.cat([analysis.transcriptor(source, trunk_output.salience) for source in encoded])
            values |= analysis_losses.transcription_losses(logits, classes, asked)
        if model.unet is None:
            return values

        guides = [model.guides(trunk_output, source) for source in encoded]
        roll, others = map(torch.cat, zip(*guides, strict=True))
        shifts = stage_shifts(self.stage.losses, len(roll), rng).to(roll.device)
        if model.variant.disentangles:
            roll, others = self._teach(roll, others, batch, rng)
        mixture = _magnitudes(batch.mix).repeat(len(encoded), 1, 1)
        estimate = model.unet(mixture, roll, others, with_silence(shift_roll(roll, shifts)))
        values |= decoder_losses(_magnitudes(_asked(batch.sources)), estimate, mixture, shifts, asked)
        if not model.variant.disentangles:
            del values["invariance"]
        return values

    @torch.no_grad()
    def _queries(self, trunk_output: TrunkOutput, batch: Batch, rng: np.random.Generator) -> Tensor:
        """Return the queries of the sources that are asked for, (source, batch, embedding)."""
        query_net = self.model.analysis.query_net
        notes, clear = analysis_losses.played_cells(batch)
        pooled = counterparts(query_net.pool(query_net(trunk_output, notes), clear).float())
        chosen = torch.from_numpy(rng.random(batch.instrument.shape) > BUILT_IN_CHANCE).to(pooled.device)
        usable = chosen & pooled.any(-1)
        queries = torch.where(usable[..., None], pooled, query_net.instruments()[batch.instrument])
        return queries.transpose(0, 1)[:ASKED]

    def _teach(
        self, roll: Tensor, others: Tensor, batch: Batch, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Put the true notes in place of some items' transcriptions."""
        rolls = functional.one_hot(note_classes(batch)[..., ::SUBFRAMES], NOTES + 1)[..., :NOTES].float()
        true_roll, true_others = _asked(rolls), _asked(rolls.sum(1, keepdim=True) - rolls).clamp(max=1)
        first, second = torch.from_numpy(rng.random((2, len(roll), 1, 1), np.float32)).to(roll.device)
        taught, with_others = first < self.stage.true_notes, second > ALONE_CHANCE
        return torch.where(taught, true_roll, roll), torch.where(taught, true_others * with_others, others)


def _magnitudes(audio: Tensor) -> Tensor:
    return power(stft(audio, WINDOW, STEP)[:, :-1, :BINS]).sqrt()
