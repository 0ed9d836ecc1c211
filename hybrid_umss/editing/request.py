"""What a user asks of some notes: checked once, then done in a fixed order."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.editing import edits
from hybrid_umss.errors import InputError

LIMITS = {
    "transpose": (-48, 48),
    "tune": (0, 1),
    "vibrato": (0, 8),
    "gain_db": (-120, 60),
    "move_s": (-1e5, 1e5),
    "stretch": (0.05, 20),
    "brightness_db": (-12, 12),
    "breath_db": (-60, 60),
    "morph": (0, 1),
}


def check_number(name: str, value: object, lowest: float, highest: float) -> None:
    if not isinstance(value, numbers.Real) or not lowest <= float(value) <= highest:
        raise InputError(f"{name} is {value}; give a number from {lowest:g} to {highest:g}")


@dataclass(frozen=True)
class Request:
    """Arguments of `Result.edit`. The defaults change nothing."""

    tune: float = 0.0
    vibrato: float = 1.0
    transpose: float = 0.0
    gain_db: float = 0.0
    mute: bool = False
    brightness_db: float = 0.0
    breath_db: float = 0.0
    morph: float = 1.0
    move_s: float = 0.0
    stretch: float = 1.0
    delete: bool = False

    def __post_init__(self) -> None:
        for name, limits in LIMITS.items():
            check_number(name.partition("_")[0], getattr(self, name), *limits)

    def apply(
        self,
        controls: Controls,
        chosen: np.ndarray,
        tuning_hz: float,
        timbre: Callable[[np.ndarray], np.ndarray] | None,
    ) -> Controls:
        """`timbre` gives a vector for each of (frame,) pitches."""
        if self.tune:
            controls = edits.tune(controls, chosen, float(self.tune), tuning_hz)
        if self.vibrato != 1:
            controls = edits.scale_vibrato(controls, chosen, float(self.vibrato))
        controls = edits.transpose(controls, chosen, float(self.transpose))
        controls = edits.gain(controls, chosen, -math.inf if self.mute else self.gain_db)
        controls = edits.colour(controls, chosen, float(self.brightness_db), float(self.breath_db))
        if timbre is not None:
            controls = edits.morph(controls, chosen, timbre, float(self.morph))
        if self.delete:
            return edits.delete(controls, chosen)
        if self.move_s or self.stretch != 1:
            return edits.move(controls, chosen, self.move_s, self.stretch)
        return controls
