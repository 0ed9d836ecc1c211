"""The base class of batches."""

from dataclasses import dataclass, replace
from typing import Self

import torch


@dataclass(frozen=True)
class Tensors:
    """A dataclass whose fields are all tensors."""

    def to(self, device: torch.device) -> Self:
        return replace(self, **{name: tensor.to(device) for name, tensor in vars(self).items()})
