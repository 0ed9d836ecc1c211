"""The types that hold audio. Long audio is read a slice at a time, so that it need not fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

BLOCK = 2**18  # samples handled at a time
SILENT_SWING = 1e-3  # from trough to peak. That is 66 dB under full scale, and well over 16-bit dither.
Passages = list[tuple[int, int]]  # (first sample, sample after the last)


class Samples(Protocol):
    """Audio as float32 (sample, channel): an array, or a file that is read and written a slice at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...

    def __setitem__(self, span: slice, values: np.ndarray, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Recording:
    """Audio at its original rate. `speakers` names the channels of surround sound, if its file did."""

    samples: Samples
    rate: int
    speakers: tuple[str, ...] = ()


Allocate = Callable[[int, int], Samples]
"""A function that takes a length and a number of channels, and returns silence to write a stem into."""


def in_memory(samples: int, channels: int) -> Samples:
    return np.zeros((samples, channels), np.float32)


def spans(length: int, block: int = BLOCK) -> Iterator[slice]:
    """Return slices that cover `length` samples, a block at a time."""
    return (slice(first, min(first + block, length)) for first in range(0, length, block))


def padded(sound: Samples, first: int, stop: int) -> np.ndarray:
    """Return samples `first` to `stop`, with silence for any that lie outside the sound."""
    audio = np.zeros((stop - first, sound.shape[1]), np.float32)
    inside = sound[max(0, first) : max(0, stop)]
    audio[max(0, -first) :][: len(inside)] = inside
    return audio


def is_silent(samples: Samples) -> bool:
    """Return whether no channel ever swings by more than `SILENT_SWING`, as from a muted microphone."""
    return all(np.ptp(samples[span], axis=0).max() <= SILENT_SWING for span in spans(len(samples)))


class LazySamples:
    """Read-only audio that is computed on demand, by `read(first, stop)`."""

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
    """Audio that equals `base` outside some `passages`. The function `read` must guarantee that."""

    def __init__(self, base: Samples, passages: Passages, read: Callable[[int, int], np.ndarray]) -> None:
        super().__init__(len(base), base.shape[1], read)
        self.base, self.passages = base, passages


def may_differ(one: Samples, other: Samples) -> Passages:
    """Return the passages outside which two versions of a sound are known to be equal. They may overlap."""
    chains = [one], [other]
    for chain in chains:
        while isinstance(last := chain[-1], Patched):
            chain.append(last.base)
    if chains[0][-1] is not chains[1][-1]:
        return [(0, len(one))]
    shared = set(map(id, chains[0])) & set(map(id, chains[1]))
    patches = [p for chain in chains for p in chain if isinstance(p, Patched) and id(p) not in shared]
    return [passage for patch in patches for passage in patch.passages]


def summed(added: Sequence[Samples], less: Sequence[Samples] = ()) -> Samples:
    """Return the sum of `added` minus the sum of `less`, computed as it is read. All have the same shape."""

    def read(first: int, stop: int) -> np.ndarray:
        total = np.zeros((stop - first, added[0].shape[1]))
        for part in added:
            total += part[first:stop]
        for part in less:
            total -= part[first:stop]
        return total.astype(np.float32)

    return LazySamples(len(added[0]), added[0].shape[1], read)
