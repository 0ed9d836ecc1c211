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

from hybrid_umss.audio import LazySamples, Recording, Samples
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import REACH, STRIDE, power_spectrogram, window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.resample import excerpt
from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.frames import FRAME_S

BLOCK = 64  # rows of a mask that are worked out together. The grid is fixed, so a passage is as in the whole
BLOCKS_KEPT = 4
MARGIN = 10  # frames either side of a sample that it depends on, through the window and the resampler
BLUR_CENTS = 8.0  # real partials are wider than the model's
FLOOR = 1e-30

Mask = Callable[[int], Tensor]
"""From a block's number to its (row, bin) gains."""


class Shares:
    """Divides the stem of one source."""

    def __init__(self, synthesizer: Synthesizer) -> None:
        self._synthesizer, self._frames = synthesizer, len(synthesizer.fitted.note)
        self._history = STRIDE * math.ceil((synthesizer.room.longest_decay_s / FRAME_S + REACH) / STRIDE)
        self._model = lru_cache(BLOCKS_KEPT)(self._whole)

    def weighted(self, gains: np.ndarray) -> Samples:
        """The stem, with each cell scaled by the (frame,) gains of the frames that sound there."""

        def mask(block: int) -> Tensor:
            frames, sound, whole = self._model(block)
            own = whole.new_tensor(gains[frames])
            present = own[block * BLOCK * STRIDE - frames.start :: STRIDE, None][: len(whole)]
            return (self._power(sound.scaled(own.sqrt()), frames, block) + FLOOR * present) / (whole + FLOOR)

        return self._masked(lru_cache(BLOCKS_KEPT)(mask))

    def _whole(self, block: int) -> tuple[slice, Partials, Tensor]:
        """The frames that a block depends on, their sound, and its power."""
        first = block * BLOCK * STRIDE
        frames = slice(max(0, first - self._history), first + BLOCK * STRIDE + MARGIN)
        sound = self._synthesizer.as_fitted(frames)
        return frames, sound, self._power(sound, frames, block)

    def _power(self, sound: Partials, frames: slice, block: int) -> Tensor:
        room = Reverberation.of(self._synthesizer.room, sound.f0_hz.device)
        power = power_spectrogram(sound, room, self._synthesizer.rate, BLUR_CENTS)
        return power[block * BLOCK - frames.start // STRIDE :][:BLOCK]

    def _masked(self, mask: Mask) -> Samples:
        synthesizer = self._synthesizer
        window, hop, last = window_at(synthesizer.rate), STRIDE * hop_at(synthesizer.rate), self._frames - 1

        def change(spectrum: Tensor, first: int) -> Tensor:
            rows = torch.arange(first, first + spectrum.shape[-2]).clamp(max=last // STRIDE)
            blocks = range(int(rows[0]) // BLOCK, int(rows[-1]) // BLOCK + 1)
            return spectrum * torch.cat([mask(block) for block in blocks])[rows - blocks[0] * BLOCK].cpu()

        stem = Recording(synthesizer.stem, synthesizer.recording.rate)
        return filtered(stem, synthesizer.rate, window, hop, change)


def filtered(
    audio: Recording, rate: int, window: int, hop: int, change: Callable[[Tensor, int], Tensor]
) -> Samples:
    """Audio whose STFT at `rate` is changed as it is read.

    Args:
        change: Takes (channel, row, bin) and the number of its first row, and returns the same shape.
    """
    length, channels = audio.samples.shape
    margin = MARGIN * hop_at(rate)

    def read(first: int, stop: int) -> np.ndarray:
        row = max(0, first * rate // audio.rate - margin) // hop
        begin, end = row * hop, stop * rate // audio.rate + margin
        spectrum = stft(torch.from_numpy(excerpt(audio, begin, end, rate).T), window, hop)
        changed = istft(change(spectrum, row), window, hop, end - begin).T.numpy()

        def padded(a: int, b: int) -> np.ndarray:
            before = max(0, begin - a)
            return np.pad(changed[a + before - begin : b - begin], ((before, 0), (0, 0)))

        return excerpt(Recording(LazySamples(end, channels, padded), rate), first, stop, audio.rate)

    return LazySamples(length, channels, read)
