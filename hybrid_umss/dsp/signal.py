"""A recording as the transcription and the fit take it: every channel, at the analysis rate."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import LazySamples, Recording, Samples, padded, spans
from hybrid_umss.dsp.resample import centred, excerpt, overall_rms
from hybrid_umss.frames import HOP, RATE, frame_count
from hybrid_umss.parallel import mapped

KEPT_SAMPLES = 2**23  # over all channels. A longer signal is resampled again whenever it is read.


@dataclass(frozen=True, eq=False)
class Signal:
    """`samples` is (sample, channel) at `RATE`, with no DC offset. `rms` is their `overall_rms`."""

    samples: Samples
    rms: float
    device: torch.device

    @staticmethod
    def of(recording: Recording, device: torch.device) -> "Signal":
        channels, length = recording.samples.shape[1], len(recording.samples) * RATE // recording.rate
        samples: Samples = LazySamples(length, channels, partial(excerpt, centred(recording), rate=RATE))
        if length * channels <= KEPT_SAMPLES:
            samples = np.concatenate(mapped(samples.__getitem__, [slice(0, 0), *spans(length)]))
        return Signal(samples, overall_rms(samples), device)

    @property
    def frames(self) -> int:
        return frame_count(len(self.samples))

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    def clip(self, first: int, stop: int) -> Tensor:
        """Return (channel, sample) between two frames, divided by the RMS, and padded with silence."""
        audio = np.ascontiguousarray(padded(self.samples, first * HOP, stop * HOP).T)
        return torch.from_numpy(audio / self.rms if self.rms else np.zeros_like(audio)).to(self.device)

    def during(self, first: int, stop: int) -> "Signal":
        """Return the signal between two frames, with the RMS of the whole."""
        return Signal(self.samples[first * HOP : stop * HOP - 1], self.rms, self.device)

    def channel(self, index: int) -> "Signal":
        """Return one channel, with the RMS of the whole."""
        one = LazySamples(len(self.samples), 1, lambda first, stop: self.samples[first:stop][:, [index]])
        return Signal(one, self.rms, self.device)
