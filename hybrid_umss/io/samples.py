"""Audio that is not held in memory. Plain reads and writes are used: mapped pages would count as resident."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from hybrid_umss.controls import Samples
from hybrid_umss.errors import OutputError

BLOCK = 2**18  # samples handled at a time
IN_MEMORY_BYTES = 32 * 2**20  # 87 s of 48 kHz stereo


def spans(length: int) -> Iterator[slice]:
    """Slices that cover `length` samples, a block at a time."""
    return (slice(first, min(first + BLOCK, length)) for first in range(0, length, BLOCK))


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


class ScratchSamples(LazySamples):
    """Silence at first, in a nameless file in `folder` that goes with this object or its process."""

    def __init__(self, length: int, channels: int, folder: Path | None = None) -> None:
        self.shape, self._folder, self._lock = (length, channels), folder, threading.Lock()
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, stop = self._bounds(span)
        values = np.zeros((stop - first, self.shape[1]), np.float32)
        unread = values.reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(4 * first * self.shape[1])
            while len(unread) and (count := self._file.readinto(unread)):
                unread = unread[count:]
        return values

    def __setitem__(self, span: slice, values: np.ndarray, /) -> None:
        first, stop = self._bounds(span)
        shaped = np.ascontiguousarray(np.broadcast_to(values, (stop - first, self.shape[1])), np.float32)
        unwritten = shaped.reshape(-1).view(np.uint8).data
        try:
            with self._lock:
                self._file.seek(4 * first * self.shape[1])
                while len(unwritten):
                    unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            place = self._folder or tempfile.gettempdir()
            raise OutputError(
                f"cannot keep working audio in {place}: {error.strerror}; free some space there"
            ) from error

    def append(self, values: np.ndarray) -> None:
        first = len(self)
        self.shape = (first + len(values), self.shape[1])
        self[first:] = values


def allocate(length: int, channels: int, folder: Path | None = None) -> Samples:
    """Silent audio: an array if it is short, and otherwise a scratch file."""
    if 4 * length * channels <= IN_MEMORY_BYTES:
        return np.zeros((length, channels), np.float32)
    return ScratchSamples(length, channels, folder)


def gather(blocks: Iterator[np.ndarray], channels: int, folder: Path | None = None) -> Samples:
    """Join (sample, channel) blocks, in memory only if they turn out to be few."""
    held, size = [np.zeros((0, channels), np.float32)], 0
    for block in blocks:
        held.append(block)
        size += block.nbytes
        if size > IN_MEMORY_BYTES:
            scratch = ScratchSamples(0, channels, folder)
            for source in (held, blocks):
                for more in source:
                    scratch.append(more)
            return scratch
    return np.concatenate(held)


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
