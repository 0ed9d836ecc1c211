"""A room's effect on a power spectrogram: an exponential tail, with a level and a decay for each band."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from hybrid_umss.controls import ROOM_BANDS_HZ, Room
from hybrid_umss.dsp.mel import triangles

SCAN_BLOCK = 24  # rows. The square root of a chunk's rows, which this is near, takes the fewest operations.


def room_band_shapes(hz: Tensor) -> Tensor:
    """Return the weights (bin, band) that interpolate between the octave bands of a `Room`."""
    position = torch.log2(hz.clamp(min=1) / ROOM_BANDS_HZ[0]).clamp(0, len(ROOM_BANDS_HZ) - 1)
    return triangles(position, len(ROOM_BANDS_HZ))


@dataclass(frozen=True)
class Reverberation:
    """A `Room` as (band,) tensors, so that it can be fitted."""

    level_db: Tensor
    decay_s: Tensor

    @staticmethod
    def of(room: Room, device: torch.device) -> "Reverberation":
        levels, decays = room.bands()
        return Reverberation(torch.tensor(levels, device=device), torch.tensor(decays, device=device))

    def room(self) -> Room:
        return Room.of_bands(self.level_db.tolist(), self.decay_s.tolist())

    def added_to(self, power: Tensor, hz: Tensor, step_s: float) -> Tensor:
        """Add the tail to `power` (frame, bin), whose rows are `step_s` apart and whose bins lie at `hz`."""
        return _Tail.apply(power, *self.recurrence(room_band_shapes(hz).to(power.dtype), step_s))

    def added_to_each(self, powers: Tensor, hz: Tensor, step_s: float) -> Tensor:
        """Add the tails to `powers` (frame, room, bin), where the levels and decays are (room, band)."""
        terms = Reverberation(self.level_db.T, self.decay_s.T).recurrence(room_band_shapes(hz), step_s)
        return _Tail.apply(powers.flatten(1), *(term.T.flatten() for term in terms)).view(powers.shape)

    def recurrence(self, shapes: Tensor, step_s: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return the coefficients `fall`, `now` and `then` of `_Tail`, for each bin of `shapes`."""
        gain = torch.exp(shapes @ self.level_db * (math.log(10) / 10))
        fall = torch.exp(-6 * math.log(10) * step_s / (shapes @ self.decay_s))
        later = gain * fall.sqrt()  # This much of the tail arrives after the current row.
        return fall, 1 + gain - later, later * (1 - fall)


class _Tail(torch.autograd.Function):
    """Computes `now * x[t] + then * sum(fall ** (d - 1) * x[t - d] for d >= 1)`, and its gradient."""

    @staticmethod
    def forward(ctx: Any, power: Tensor, fall: Tensor, now: Tensor, then: Tensor) -> Tensor:
        past = _decayed_past(power, fall)
        ctx.save_for_backward(power, past, fall, now, then)
        return (power * now).addcmul_(past, then)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (power, past, fall, now, then), gradient = ctx.saved_tensors, gradients[0]
        future = _decayed_past(gradient.flip(0), fall).flip(0)
        grad_power = (gradient * now).addcmul_(future, then)
        if not ctx.needs_input_grad[1]:
            return grad_power, None, None, None
        return grad_power, then * (future * past).sum(0), (gradient * power).sum(0), (gradient * past).sum(0)


def _decayed_past(rows: Tensor, fall: Tensor) -> Tensor:
    """Return `y[t] = rows[t - 1] + fall * y[t - 1]`, scanning within all blocks, and then across them."""
    sums = torch.nn.functional.pad(rows, (0, 0, 1, -(len(rows) + 1) % SCAN_BLOCK))
    blocks = sums.unflatten(0, (-1, SCAN_BLOCK))
    for before, row in pairwise(blocks.unbind(1)):
        row.addcmul_(before, fall)
    # The floor keeps the powers out of the subnormal numbers, on which a processor is very slow.
    powers = (fall ** torch.arange(1, SCAN_BLOCK + 1, device=rows.device)[:, None]).clamp(min=1e-12)
    for before, block in pairwise(blocks):
        block.addcmul_(before[-1] * (before[-1].abs() > 1e-20), powers)
    return sums[: len(rows)]
