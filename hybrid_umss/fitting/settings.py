"""The settings of a fit: its loss, and the number of steps for each quality."""

from dataclasses import dataclass

from hybrid_umss.errors import InputError

QUALITIES = ("fast", "standard", "best")
STEPS = {
    "spectrum": {"fast": 12, "standard": 30, "best": 30},  # With more, a source takes others' sound.
    "waveform": {"fast": 50, "standard": 200, "best": 3000},  # The last is near Kawamura et al.'s.
}
COHERENCE_ROUNDS = {"fast": 1, "standard": 3, "best": 6}


@dataclass(frozen=True)
class FitSettings:
    """`steps` overrides the count that `quality` gives. `constant_timbre` ignores the network's vectors."""

    quality: str = "standard"
    method: str = "spectrum"
    steps: int | None = None
    seed: int = 0
    constant_timbre: bool = False

    def __post_init__(self) -> None:
        if self.method not in STEPS:
            raise InputError(f"there is no method {self.method!r}; choose from {', '.join(STEPS)}")
        if self.quality not in QUALITIES:
            raise InputError(f"there is no quality {self.quality!r}; choose from {', '.join(QUALITIES)}")
        if self.steps is not None and self.steps < 0:
            raise InputError(f"steps is {self.steps}; give 0 or more")

    def step_count(self) -> int:
        return STEPS[self.method][self.quality] if self.steps is None else self.steps

    def coherence_rounds(self) -> int:
        """Return the rounds of the coherence step. It needs a fitted pitch, and so a descent."""
        return COHERENCE_ROUNDS[self.quality] if self.step_count() else 0

    def rescores(self) -> bool:
        """Return whether trial fits correct the notes first."""
        return self.quality != "fast" and self.step_count() > 0

    def refines(self) -> bool:
        """Return whether the refiner corrects the stems. It was trained only on standard fits."""
        return self.method == "spectrum" and self.quality != "fast" and self.step_count() > 0
