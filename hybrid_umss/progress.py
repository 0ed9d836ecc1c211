"""The callback by which long work reports its progress."""

from collections.abc import Callable, Mapping

Progress = Callable[[str, float], None]
"""A callback that takes the name of a stage, and the share of it that is done, from 0 to 1."""

FIT_STAGES = {"Transcribing": 2.0, "Checking notes": 2.0, "Fitting": 5.0, "Separating": 1.0, "Writing": 1.0}
"""The stages of a fit in their order, each with a rough weight for the time that it takes."""

OTHER_WEIGHT = 1.5


def no_progress(stage: str, done: float) -> None:
    """Report nothing."""


class Overall:
    """Turns the progress of each stage into the share of the whole work, which never falls.

    The remaining share is divided by weight between the current stage and the `stages` after it. So a stage
    may be skipped, repeated, or missing from the list.
    """

    def __init__(self, stages: Mapping[str, float]) -> None:
        self._stages, self._ahead = stages, list(stages)
        self._stage, self._done = "", 0.0
        self._start = self._end = self._whole = 0.0

    def __call__(self, stage: str, done: float) -> float:
        if stage != self._stage or done < self._done:
            if stage in self._ahead:
                del self._ahead[: self._ahead.index(stage) + 1]
            weight, later = self._stages.get(stage, OTHER_WEIGHT), sum(self._stages[s] for s in self._ahead)
            self._start, self._end = self._whole, self._whole + (1 - self._whole) * weight / (weight + later)
        self._stage, self._done = stage, done
        self._whole = self._start + done * (self._end - self._start)
        return self._whole
