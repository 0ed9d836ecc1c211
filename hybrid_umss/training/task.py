"""What the training loop needs to know of a model."""

from dataclasses import dataclass, field

import numpy as np
from torch import Tensor, nn

from hybrid_umss.training.data.mixtures import Batch, Mixtures, Variety
from hybrid_umss.training.data.players import Roster


@dataclass(frozen=True)
class Stage:
    """One entry of a recipe's `stages`."""

    name: str
    steps: int
    batch: int
    frames: int
    learning_rate: float
    losses: dict[str, float]
    train: list[str] = field(default_factory=lambda: [""])  # prefixes of the parameters that learn
    optimiser: str = "muon"
    bfloat16: bool = False
    variety: Variety = field(default_factory=Variety)
    decay_share: float = 0.45  # the rate is flat, then falls in a line over this last share of the steps


class Task(nn.Module):
    """A model with its losses. `forward` is one step, so that distributed data parallel can wrap it."""

    def __init__(self, model: nn.Module, stage: Stage) -> None:
        super().__init__()
        self.model, self.stage = model, stage

    def mixtures(self, roster: Roster) -> Mixtures:
        """The source of this task's batches."""
        return Mixtures(roster, self.stage.frames, variety=self.stage.variety)

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        """Every loss that the stage weighs, by name, and any measure worth logging."""
        raise NotImplementedError
