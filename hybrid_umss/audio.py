"""The one audio type. Long audio is read a slice at a time, so that it need not fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

BLOCK = 2**18  # samples handled at a time
SILENT_SWING = 1e-3  # from trough to peak: 66 dB under full scale, and well over the dither of 16 bits
Passages = list[tuple[int, int]]  # each one's first sample, and the one past its last


class Samples(Protocol):
    """Audio as float32 (sample, channel): an array, or a file that is read and written a slice at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...

    def __setitem__(self, span: slice, values: np.ndarray, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Recording:
    """Audio at its own rate. `speakers` names the channels of surround sound, if its file did."""

    samples: Samples
    rate: int
    speakers: tuple[str, ...] = ()


Allocate = Callable[[int, int], Samples]
"""Makes silent audio of so many samples and channels, for a stem to be written into."""


def in_memory(samples: int, channels: int) -> Samples:
    return np.zeros((samples, channels), np.float32)


def spans(length: int) -> Iterator[slice]:
    """Slices that cover `length` samples, a block at a time."""
    return (slice(first, min(first + BLOCK, length)) for first in range(0, length, BLOCK))


def is_silent(samples: Samples) -> bool:
    """Return whether no channel ever swings by more than `SILENT_SWING`, as from a muted microphone."""
    return all(np.ptp(samples[span], axis=0).max() <= SILENT_SWING for span in spans(len(samples)))


class LazySamples:
    """Read-only (sample, channel), from a function of the first sample and the one past the last."""

    def __init__(self, length: int, channels: int, read: Callable[[int, int], np.ndarray]) -> None:
        self.shape: tuple[int, ...] = (length, channels)
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, stop = self._bounds(span)
        return self._read(first, stop) if stop > first else np.zeros((0, self.shape[1]), np.float32)

    def __setitem__(self, span: slice, values: np.ndarray, /) -> None:
        raise TypeError("these samples are read-only; take a copy with [:]")

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _bounds(self, span: slice) -> tuple[int, int]:
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise TypeError("these samples take a plain slice only; [:] gives them all as an array")
        first, stop, _ = span.indices(len(self))
        return first, max(first, stop)


class Patched(LazySamples):
    """Audio that is `base` but in some `passages`, which `read` must respect."""

    def __init__(self, base: Samples, passages: Passages, read: Callable[[int, int], np.ndarray]) -> None:
        super().__init__(len(base), base.shape[1], read)
        self.base, self.passages = base, passages


def may_differ(one: Samples, other: Samples) -> Passages:
    """The passages outside which two versions of a sound are known to be equal. They may overlap."""
    lines = [one], [other]
    for line in lines:
        while isinstance(last := line[-1], Patched):
            line.append(last.base)
    if lines[0][-1] is not lines[1][-1]:
        return [(0, len(one))]
    shared = set(map(id, lines[0])) & set(map(id, lines[1]))
    patches = [own for line in lines for own in line if isinstance(own, Patched) and id(own) not in shared]
    return [passage for patch in patches for passage in patch.passages]


def summed(added: Sequence[Samples], less: Sequence[Samples] = ()) -> Samples:
    """The sum of some equally shaped audio less some other, worked out as it is read."""

    def read(first: int, stop: int) -> np.ndarray:
        total = np.zeros((stop - first, added[0].shape[1]))
        for part in added:
            total += part[first:stop]
        for part in less:
            total -= part[first:stop]
        return total.astype(np.float32)

    return LazySamples(len(added[0]), added[0].shape[1], read)
