"""The losses of the compact network's trunk, QueryNet and transcriptor."""

import torch
from einops import einsum, rearrange
from torch import Tensor
from torch.nn import functional

from hybrid_umss.frames import LOWEST_NOTE, NOTES
from hybrid_umss.networks.analysis import QueryNet, TrunkOutput
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.training.data.mixtures import ABSENT, Batch

SHARPNESS = 10.0  # turns a cosine into a logit
ONSET_EMPHASIS = 2.0  # Onsets are rare, and a missed one costs a whole note.


def note_classes(batch: Batch) -> Tensor:
    """Return each frame's class, (batch, source, frame): one of 88 notes, or silence."""
    index = batch.note - LOWEST_NOTE
    return torch.where((index >= 0) & (index < NOTES), index, NOTES)


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.sum().clamp(min=1)


def can_be_asked_for(instrument: Tensor) -> Tensor:
    """Return which sources, (batch, source), are alone on their instrument, so that a query selects them."""
    return ((instrument[..., None] == instrument[:, None]).sum(-1) == 1) & (instrument != ABSENT)


def transcription_losses(logits: Tensor, classes: Tensor, asked: Tensor) -> dict[str, Tensor]:
    """Return the cross entropy and accuracy of (batch, frame, class) logits, over the items in `asked`."""
    errors = functional.cross_entropy(logits.mT, classes, reduction="none")
    accuracy = weighted_mean((logits.argmax(-1) == classes).float().mean(1), asked)
    return {"transcription": weighted_mean(errors.mean(1), asked), "frame_accuracy": accuracy}


def trunk_losses(trunk_output: TrunkOutput, batch: Batch) -> dict[str, Tensor]:
    """Return the losses of the heads that take no query, summed over notes, and the frame F-measure."""
    classes = note_classes(batch)
    roll = functional.one_hot(classes, NOTES + 1)[..., :NOTES].float()
    players = roll.sum(1)
    sounding = players.clamp(max=1)
    onset = (roll * batch.onset[..., None]).amax(1)
    bce = functional.binary_cross_entropy_with_logits
    detuning = trunk_output.detuning.gather(2, classes.mT.clamp(max=NOTES - 1)).mT
    target = batch.pitch - batch.note
    known = (classes < NOTES) & (target.abs() < 1)
    found = trunk_output.salience > 0
    return {
        "salience": bce(trunk_output.salience, sounding) * NOTES,
        "onset": bce(trunk_output.onset, onset, pos_weight=onset.new_tensor(ONSET_EMPHASIS)) * NOTES,
        "unison": weighted_mean(bce(trunk_output.unison, (players > 1).float(), reduction="none"), sounding),
        "detuning": weighted_mean((detuning - target.nan_to_num()).abs(), known),
        "frame_f": 2 * (found * sounding).sum() / (found.sum() + sounding.sum()).clamp(min=1),
    }


def played_cells(batch: Batch) -> tuple[Tensor, Tensor]:
    """Return each source's note index, and whether it alone holds that note, as (batch, step, source)."""
    first, second = rearrange(note_classes(batch), "b source (step sub) -> sub b step source", sub=SUBFRAMES)
    alone = (first[..., None] == first[..., None, :]).sum(-1) == 1
    return first.clamp(max=NOTES - 1), ((first == second) & (first < NOTES) & alone).float()


def embedding_losses(
    query_net: QueryNet, trunk_output: TrunkOutput, batch: Batch
) -> tuple[dict[str, Tensor], Tensor]:
    """Return the losses on single cells, and the queries, (batch, source, embedding), 0 for silent sources.

    `instrument` pulls a cell to its instrument's proxy. `voice` pulls it to the same player's other
    notes and away from the other players', which is what keeps two violins apart.
    """
    notes, clear = played_cells(batch)
    cells = query_net(trunk_output, notes)
    with torch.autocast(cells.device.type, enabled=False):
        logits = SHARPNESS * einsum(cells, query_net.instruments(), "b step source e, i e -> b i step source")
        instrument = batch.instrument.clamp(min=0)[:, None].expand_as(notes)
        naming = functional.cross_entropy(logits, instrument, reduction="none", label_smoothing=0.05)

        cosine = einsum(cells, cells, "b t s e, b u r e -> b t s u r")
        others = (notes[..., None, None] != notes[:, None, None]) * clear[:, None, None]
        count = others.sum(3)
        affinity = SHARPNESS * (cosine * others).sum(3) / count.clamp(min=1) - 100 * (count == 0)
        voice = -affinity.log_softmax(-1).diagonal(dim1=2, dim2=3)
        losses = {
            "instrument": weighted_mean(naming, clear),
            "voice": weighted_mean(voice, clear * (count.diagonal(dim1=2, dim2=3) > 0)),
            "instrument_accuracy": weighted_mean((logits.argmax(1) == instrument).float(), clear),
        }
        return losses, query_net.pool(cells, clear)


def counterparts(values: Tensor) -> Tensor:
    """Swap the two mixtures of each pair along the first axis."""
    return values.unflatten(0, (-1, 2)).flip(1).flatten(0, 1)


def contrastive_loss(queries: Tensor, instrument: Tensor, sounding: Tensor, margin: float) -> Tensor:
    """Return equation 6 of Lin et al. The counterpart is the positive, and other instruments are negatives.

    `queries` are (batch, source, embedding). `instrument` and `sounding` are (batch, source).
    """
    sounding = sounding & (instrument != ABSENT)
    pull = ((queries - counterparts(queries)).square().sum(-1) + 1e-8).sqrt()
    flat, names = queries[sounding], instrument[sounding]
    distance = ((flat[:, None] - flat).square().sum(-1) + 1e-8).sqrt()
    push = weighted_mean((margin - distance).relu(), names[:, None] != names)
    return weighted_mean(pull, sounding & counterparts(sounding)) / 2 + 2 * push
