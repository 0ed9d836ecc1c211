"""Attention among the loudest notes of a window, so that a note is judged beside the others.

It can be wide, because it runs on a few notes of each step. Tensors outside are as in `mixer`.
"""

import math

import torch
from einops import rearrange
from torch import Tensor, nn

from hybrid_umss.frames import NOTES

LOUDEST = 12  # notes of each step
WIDTH, HEADS = 96, 3
# Queries and keys are rotated at these periods (Su et al., 2021), so that they can meet at an interval.
STEP_PERIODS, NOTE_PERIODS = (6, 17, 50, 200), (3, 7, 12, 60)


class NoteAttention(nn.Module):
    """Starts as no change, so that it can be added to a trained network."""

    def __init__(self, channels: int, features: int, layers: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(
            nn.Linear(channels + features + 1, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH)
        )
        self.layers = nn.ModuleList(_Layer() for _ in range(layers))
        self.output = nn.Linear(WIDTH, channels, bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, hidden: Tensor, stack: Tensor, loudness: Tensor) -> Tensor:
        """`hidden`, changed in the notes that have the most `loudness` (step, batch, note)."""
        notes = loudness.topk(LOUDEST).indices[None]
        cells = [values.gather(3, notes.expand(len(values), -1, -1, -1)) for values in (hidden, stack)]
        x = torch.cat([*cells, notes / (NOTES / 4) - 2])
        x = self.embed(rearrange(x, "feature step batch k -> batch (step k) feature"))
        turns = _turns(notes[0])
        for layer in self.layers:
            x = layer(x, turns)
        change = rearrange(self.output(_norm(x)), "batch (step k) channel -> channel step batch k", k=LOUDEST)
        return hidden.scatter_add(3, notes.expand_as(change), change.to(hidden.dtype))


class _Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.compare, self.gathered = nn.Linear(WIDTH, 3 * WIDTH), nn.Linear(WIDTH, WIDTH, bias=False)
        self.mix = nn.Sequential(nn.Linear(WIDTH, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH))

    def forward(self, x: Tensor, turns: tuple[Tensor, Tensor]) -> Tensor:
        pattern = "batch cell (part head size) -> part batch head cell size"
        query, key, value = rearrange(self.compare(_norm(x)), pattern, part=3, head=HEADS)
        found = nn.functional.scaled_dot_product_attention(
            _turned(query, *turns), _turned(key, *turns), value
        )
        x = x + self.gathered(rearrange(found, "batch head cell size -> batch cell (head size)"))
        return x + self.mix(_norm(x))


def _norm(x: Tensor) -> Tensor:
    return nn.functional.layer_norm(x, (WIDTH,))


def _turns(notes: Tensor) -> tuple[Tensor, Tensor]:
    """The cosines and sines (batch, 1, cell, angle) for note indices (step, batch, k)."""
    steps = torch.arange(len(notes), device=notes.device)[:, None, None].expand_as(notes)
    cycles = [steps / period for period in STEP_PERIODS] + [notes / period for period in NOTE_PERIODS]
    angles = 2 * math.pi * rearrange(cycles, "angle step batch k -> batch 1 (step k) angle")
    return angles.cos(), angles.sin()


def _turned(x: Tensor, cosine: Tensor, sine: Tensor) -> Tensor:
    """Rotate the first pairs of channels. The others compare timbres, wherever the notes are."""
    angles = cosine.shape[-1]
    real, imaginary, others = x.split([angles, angles, x.shape[-1] - 2 * angles], -1)
    return torch.cat([real * cosine - imaginary * sine, real * sine + imaginary * cosine, others], -1).to(
        x.dtype
    )
