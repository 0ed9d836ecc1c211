"""The weights of the check, which `python -m benchmarks lessons` fits to generated performances."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np
import torch

from hybrid_umss.io.weights import Weights, read_weights, write_weights
from hybrid_umss.transcription.checking.placing import PlacingWeights
from hybrid_umss.written import Kind

KIND = "check"  # also the name of the shipped file


@dataclass(frozen=True, eq=False)
class Scorer:
    """One hidden layer, from a key's measures to the logits that it is struck and that it is held.

    Both are against the player's being silent.
    """

    hidden: np.ndarray  # (measure + 1, unit). The last row is the bias.
    output: np.ndarray  # (unit + 1, 2)

    def __call__(self, rows: np.ndarray, held: int | None = None) -> np.ndarray:
        """Return a logit for each row's key being struck, and then one for the key of row `held`, if any."""
        logits = np.tanh(rows @ self.hidden[:-1] + self.hidden[-1]) @ self.output[:-1] + self.output[-1]
        return np.append(logits[:, 0], [] if held is None else logits[held, 1])


@dataclass(frozen=True, eq=False)
class CheckWeights:
    """The search for the notes' starts, and the scorers of written and of unwritten notes.

    The odds of each kind of mistake are divided by its `caution`, since a false one is worse than a lost one.
    """

    placing: PlacingWeights
    written: Scorer
    unwritten: Scorer
    caution: dict[Kind, float]

    def cautious(self, kind: Kind, chance: float) -> float:
        return chance / (chance + self.caution[kind] * (1 - chance))

    def save(self, path: Path) -> None:
        scorers = {"written": self.written, "unwritten": self.unwritten}
        arrays = {f"{name}.{layer}": x for name, s in scorers.items() for layer, x in vars(s).items()}
        layout = {"placing": asdict(self.placing), "caution": self.caution}
        write_weights(path, Weights(KIND, layout, {name: torch.from_numpy(x) for name, x in arrays.items()}))


@cache
def shipped_weights() -> CheckWeights:
    stored = read_weights(KIND, KIND)
    tensors, layout = stored.tensors, stored.layout
    written, unwritten = (
        Scorer(tensors[f"{name}.hidden"].numpy(), tensors[f"{name}.output"].numpy())
        for name in ("written", "unwritten")
    )
    return CheckWeights(PlacingWeights(**layout["placing"]), written, unwritten, layout["caution"])
