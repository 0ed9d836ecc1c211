"""How a long recording is cut into chunks and joined again, so that memory does not grow with its length.

A chunk is computed with a margin of context on both sides. A network's output depends only on that context,
so its chunks are joined end to end (`Chunk.store`). Two fits disagree a little where they meet, so their
stems are cross-faded (`Chunk.fade`). A recurrent network has no such bound on its context, so it runs on
windows that overlap by half (`overlap_add`).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Samples
from hybrid_umss.frames import FRAME_S, RATE

LONGEST = 1500  # frames, or 24 s. That gives every player enough notes to show its timbre.
SHORTEST = 250  # frames, or 4 s, for recordings with many channels or a high rate
WIDE = 192_000  # samples a second over all channels. Above this, chunks shorten to use the same memory.
MARGIN = 64  # frames of context on each side, which is longer than a room's audible tail
BYTES_PER_SAMPLE = 70  # of each stem and the mix, while a chunk is fitted
SEAM_FRAMES = 8  # A cross-fade lasts this many frames on each side of a chunk's edge.

FIXED_S = 12  # A multiple of 4 s is a whole number of every network's hops, and of samples at any rate.
FIXED_BYTES = 200e6  # the memory that Cerberus needs for one fixed chunk
FIXED_MARGIN_S = 1  # This exceeds a decoder's receptive field, so chunks join with no seam.


@dataclass(frozen=True)
class Chunk:
    """Positions `first` to `stop` of a recording, to be computed from the positions in `context`."""

    first: int
    stop: int
    context: slice

    def scaled(self, factor: float) -> "Chunk":
        """Return the same chunk in a unit `factor` times finer, such as samples for seconds."""
        context = slice(round(self.context.start * factor), round(self.context.stop * factor))
        return Chunk(round(self.first * factor), round(self.stop * factor), context)

    def store(self, whole: Samples, part: np.ndarray) -> None:
        """Copy rows `first` to `stop` into `whole`, from a `part` that covers the context."""
        stop = min(self.stop, len(whole))
        whole[self.first : stop] = part[self.first - self.context.start : stop - self.context.start]

    def fade(self, samples: int, hop: int) -> np.ndarray:
        """Return a gain for each sample of a planned chunk's context. Neighbours' gains sum to 1."""
        frame = self.context.start + np.arange(samples) / hop
        gains = np.ones(samples, np.float32)
        if self.context.start < self.first:
            gains *= np.clip(0.5 + (frame - self.first) / (2 * SEAM_FRAMES), 0, 1)
        if self.stop < self.context.stop:
            gains *= np.clip(0.5 - (frame - self.stop) / (2 * SEAM_FRAMES), 0, 1)
        return gains


def longest_chunk(rate: int, channels: int) -> int:
    """Return the most frames that a fit takes at once from audio of this rate and number of channels."""
    return min(LONGEST, max(SHORTEST, LONGEST * WIDE // (rate * channels)))


def chunk_bytes(frames: int, rate: int, channels: int, sources: int) -> float:
    """Estimate the peak memory of one chunk's fit."""
    return frames * FRAME_S * max(rate * channels, 2 * RATE) * (sources + 1) * BYTES_PER_SAMPLE


def plan_chunks(frames: int, longest: int) -> list[Chunk]:
    """Return chunks of equal length, in frames. A fit would learn little from a short last chunk."""
    count = math.ceil(frames / longest)
    edges = [round(i * frames / count) for i in range(count + 1)]
    spans = itertools.pairwise(edges)
    return [Chunk(a, b, slice(max(0, a - MARGIN), min(frames, b + MARGIN))) for a, b in spans]


def fixed_chunks(seconds: float) -> list[Chunk]:
    """Return chunks in seconds, whose contexts start on every network's grid. The last overhangs the end."""
    starts = [0, *range(FIXED_S, math.ceil(seconds) - FIXED_MARGIN_S, FIXED_S)]
    edges = [0, *(start + FIXED_S + FIXED_MARGIN_S for start in starts)]
    spans = zip(starts, itertools.pairwise(edges), strict=True)
    return [Chunk(first, stop, slice(start, stop + FIXED_MARGIN_S)) for start, (first, stop) in spans]


def overlapping_windows(first: int, stop: int, length: int) -> range:
    """Return the starts of half-overlapping windows over `first` to `stop`, on one grid for all chunks."""
    half = length // 2
    return range((first // half - 1) * half, stop, half)


def overlap_add(windows: Tensor) -> Tensor:
    """Cross-fade (window, source, step, column) from `overlapping_windows` into (source, step, column)."""
    count, sources, length, columns = windows.shape
    fade = torch.sin(torch.pi * (torch.arange(length, device=windows.device)[:, None] + 0.5) / length) ** 2
    total = windows.new_zeros(sources, (count + 1) * (length // 2), columns)
    for index, window in enumerate(windows):
        total[:, index * (length // 2) :][:, :length] += window * fade
    return total


def add_at(whole: Samples, first: int, part: np.ndarray) -> None:
    """Add `part` to `whole` from row `first`, leaving out what overhangs the end."""
    span = slice(first, min(len(whole), first + len(part)))
    whole[span] = whole[span] + part[: span.stop - first]
