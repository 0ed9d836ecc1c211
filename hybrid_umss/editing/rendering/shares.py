"""The share of a stem that belongs to some of its frames, with their reverberation.

One player's notes overlap in its stem, if only as reverberation. The fitted model says how much of each cell
of the spectrogram each frame caused, and that ratio is a Wiener mask.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import LazySamples, Recording, Samples, padded
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import REACH, STRIDE, power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.resample import excerpt
from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.frames import FRAME_S

BLOCK = 64  # A mask is computed in blocks of this many rows, on a fixed grid so that passages are exact.
BLOCKS_KEPT = 4
MARGIN = 10  # A sample depends on this many frames either side, through the window and the resampler.
BLUR_CENTS = 8.0  # Real partials are this much wider than the model's.
FLOOR = 1e-30


class Shares:
    """Divides the stem of one line among its frames."""

    def __init__(self, synthesizer: Synthesizer) -> None:
        self._synthesizer = synthesizer
        self._history = STRIDE * math.ceil((synthesizer.room.longest_decay_s / FRAME_S + REACH) / STRIDE)
        self._model = lru_cache(BLOCKS_KEPT)(self._whole)

    def weighted(self, gains: np.ndarray) -> Samples:
        """Return the stem, with each cell scaled by the (frame,) gains of the frames that sound there."""

        @lru_cache(BLOCKS_KEPT)
        def mask(block: int) -> Tensor:
            frames, sound, whole = self._model(block)
            gain = whole.new_tensor(gains[frames])
            present = gain[block * BLOCK * STRIDE - frames.start :: STRIDE, None][: len(whole)]
            return (self._power(sound.scaled(gain.sqrt()), frames, block) + FLOOR * present) / (whole + FLOOR)

        def masked(spectrum: Tensor, first: int) -> Tensor:
            rows = torch.arange(first, first + spectrum.shape[-2]).clamp(max=(len(gains) - 1) // STRIDE)
            blocks = range(int(rows[0]) // BLOCK, int(rows[-1]) // BLOCK + 1)
            return spectrum * torch.cat([mask(block) for block in blocks])[rows - blocks[0] * BLOCK].cpu()

        line = self._synthesizer
        stem = Recording(line.stem, line.recording.rate)
        return filtered(stem, line.rate, window_at(line.rate), STRIDE * hop_at(line.rate), masked)

    def _whole(self, block: int) -> tuple[slice, Partials, Tensor]:
        """Return the frames that a block depends on, their partials, and the block's power."""
        first = block * BLOCK * STRIDE
        frames = slice(max(0, first - self._history), first + BLOCK * STRIDE + MARGIN)
        sound = self._synthesizer.as_fitted(frames)
        return frames, sound, self._power(sound, frames, block)

    def _power(self, sound: Partials, frames: slice, block: int) -> Tensor:
        room = Reverberation.of(self._synthesizer.room, sound.f0_hz.device)
        power = power_spectrogram(sound, room, self._synthesizer.rate, BLUR_CENTS)
        return power[block * BLOCK - frames.start // STRIDE :][:BLOCK]


def filtered(
    audio: Recording, rate: int, window: int, hop: int, change: Callable[[Tensor, int], Tensor]
) -> Samples:
    """Return audio whose STFT at `rate` is changed as it is read.

    `change` takes a (channel, row, bin) spectrum and the number of its first row, and returns the same shape.
    """
    length, channels = audio.samples.shape
    margin = MARGIN * hop_at(rate)

    def read(first: int, stop: int) -> np.ndarray:
        row = max(0, first * rate // audio.rate - margin) // hop
        begin, end = row * hop, stop * rate // audio.rate + margin
        spectrum = stft(torch.from_numpy(excerpt(audio, begin, end, rate).T), window, hop)
        changed = istft(change(spectrum, row), window, hop, end - begin).T.numpy()
        placed = LazySamples(end, channels, lambda a, b: padded(changed, a - begin, b - begin))
        return excerpt(Recording(placed, rate), first, stop, audio.rate)

    return LazySamples(length, channels, read)
