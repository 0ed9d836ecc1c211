"""Transpose spectrograms and piano rolls without changing their timing."""

import torch
from torch import Tensor


def shift_magnitudes(magnitudes: Tensor, semitones: Tensor) -> Tensor:
    """Stretch the frequency axis of (batch, time, bin), by (batch,) or (1,) semitones."""
    bins = magnitudes.shape[-1]
    read = torch.arange(bins, device=magnitudes.device) * 2 ** (-semitones[:, None, None] / 12)
    padded = torch.nn.functional.pad(magnitudes, (0, 2))
    below = read.long().clamp(max=bins).expand_as(magnitudes)
    return torch.lerp(padded.gather(2, below), padded.gather(2, below + 1), read.frac())


def shift_roll(roll: Tensor, semitones: Tensor) -> Tensor:
    """Move each item of (batch, time, note) by whole semitones. Notes that leave the keyboard are lost."""
    notes = roll.shape[-1]
    index = torch.arange(notes, device=roll.device) - semitones[:, None, None]
    return roll.gather(2, index.clamp(0, notes - 1).expand_as(roll)) * ((index >= 0) & (index < notes))
