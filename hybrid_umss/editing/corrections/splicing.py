"""Putting a passage of one table of frames, or of one stem, into another."""

from typing import TypeVar

import numpy as np

from hybrid_umss.audio import Patched, Samples
from hybrid_umss.controls import Controls, Detail
from hybrid_umss.frames import FRAME_S

FADE_S = (
    0.03  # A stem fades into another for this long. The fade ends at the edge, so that an attack is whole.
)
Rows = TypeVar("Rows", Controls, Detail)


def spliced(whole: Rows, frames: slice, part: Rows, local: slice) -> Rows:
    """Return a copy with some rows replaced. The narrower of two tables is widened by its last column."""
    fields = {}
    for name, values in vars(whole).items():
        new = getattr(part, name)[local]
        if values.ndim > 1:
            width = max(values.shape[1], new.shape[1])
            values, new = (np.pad(t, ((0, 0), (0, width - t.shape[1])), "edge") for t in (values, new))
        fields[name] = values.copy()
        fields[name][frames] = new
    return type(whole)(**fields)


def spliced_stem(stem: Samples | None, other: Samples | None, frames: slice, rate: int) -> Samples | None:
    """Return `stem` with `other` in some frames, or None without both. Its reverse adds up to the two.

    The fades are worked out at once, so that no later read needs both stems, however many splices they hold.
    """
    if stem is None or other is None:
        return None
    first, stop = (min(round(frame * FRAME_S * rate), len(stem)) for frame in (frames.start, frames.stop))
    fade = round(FADE_S * rate)
    rise, fall = max(0, first - fade), max(first, stop - fade) if stop < len(stem) else stop
    pieces: list[tuple[int, int, Samples, int]] = [  # the span of each, its samples, and where those begin
        (0, rise, stem, 0),
        (rise, first, _faded(stem[rise:first], other[rise:first]), rise),
        (first, fall, other, 0),
        (fall, stop, _faded(other[fall:stop], stem[fall:stop]), fall),
        (stop, len(stem), stem, 0),
    ]

    def read(begin: int, end: int) -> np.ndarray:
        wanted = ((max(a, begin), min(b, end), samples, origin) for a, b, samples, origin in pieces)
        return np.concatenate([samples[a - at : b - at] for a, b, samples, at in wanted if a < b])

    return Patched(stem, [(rise, stop)], read)


def _faded(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    share = np.sin(np.linspace(0, np.pi / 2, len(old), dtype=np.float32))[:, None] ** 2
    return old + share * (new - old)
