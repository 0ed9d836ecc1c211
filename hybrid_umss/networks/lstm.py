"""An LSTM that is safe in mixed precision."""

from typing import Any

import torch
from torch import Tensor, nn


class Lstm(nn.LSTM):
    """An `nn.LSTM` that, on a GPU, stays in 32 bits under autocast.

    CUDA's autocast runs cuDNN's LSTM in float16 even when it is asked for bfloat16. Small gradients would
    then vanish, since training has no loss scaler.
    """

    def forward(self, sequence: Tensor, state: Any = None) -> Any:  # type: ignore[override]
        kind = sequence.device.type
        if kind == "cpu" or not torch.is_autocast_enabled(kind):
            return super().forward(sequence, state)
        with torch.autocast(kind, enabled=False):
            return super().forward(sequence.float(), state)
