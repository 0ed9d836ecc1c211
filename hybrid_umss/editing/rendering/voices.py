"""Keeping a voice's vowels and consonants when its recorded sound is retuned."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Recording, Samples
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import bin_frequencies
from hybrid_umss.editing.notes import note_bodies
from hybrid_umss.editing.rendering.shares import filtered
from hybrid_umss.editing.rendering.synthesizer import Synthesizer

LARGEST_GAIN = 16.0  # A harmonic that needs more gain is mostly noise.
WINDOW_FRAMES = 4
CONSONANT, VOWEL = 0.25, 0.5  # the sound's correlation with itself a period later
CORRELATED_S = 0.024
HISS_HZ = 1500  # Everything lower is retuned, or a consonant would let the room ring at the old pitch.


class Vowels:
    """A filter for some fitted `frames` that are to be read at `f0_hz`, which has a value for every frame.

    It gives each harmonic the level that the vowel has at the harmonic's new frequency.
    """

    def __init__(self, synthesizer: Synthesizer, frames: slice, f0_hz: np.ndarray) -> None:
        fitted, self._synthesizer = synthesizer.fitted, synthesizer
        sung = synthesizer.as_fitted(frames).amplitudes
        wanted = synthesizer.partials(replace(fitted, f0_hz=f0_hz), frames).amplitudes
        count = min(wanted.shape[1], sung.shape[1])
        gains = (wanted[:, :count] + 1e-20) / (sung[:, :count] + 1e-20)
        self._gains, self._first = gains.clamp(max=LARGEST_GAIN).cpu().numpy(), frames.start
        self._old_hz, self._new_hz = fitted.f0_hz[frames], f0_hz[frames]
        self._body = np.flatnonzero(note_bodies(fitted.rows(frames)))[[0, -1]]

    def applied_to(self, tone: Samples) -> Samples:
        """Filter the frames' sound, and remove what retuning would move past the Nyquist frequency."""
        stem_rate, rate = self._synthesizer.recording.rate, self._synthesizer.rate
        hop, multiples = hop_at(rate), np.arange(1, self._gains.shape[1] + 1)
        hz = bin_frequencies(WINDOW_FRAMES * hop, rate).numpy()

        def curve(frame: int) -> np.ndarray:
            gains = np.interp(hz / self._old_hz[frame], multiples, self._gains[frame])
            return gains * (hz * self._new_hz[frame] / self._old_hz[frame] <= stem_rate / 2)

        def change(spectrum: Tensor, first: int) -> Tensor:
            frames = np.clip(first - self._first + np.arange(spectrum.shape[1]), *self._body)
            return spectrum * torch.tensor(np.stack(list(map(curve, frames))), dtype=torch.float32)

        return filtered(Recording(tone, stem_rate), rate, WINDOW_FRAMES * hop, hop, change)


def sparing_consonants(change: np.ndarray, before: np.ndarray, after: np.ndarray, rate: int) -> np.ndarray:
    """Return a `change` to a voice, without its treble wherever the voice is not periodic.

    `before` and `after` are the voice half a period earlier and later. All three are (sample, channel).
    """
    taper = np.hanning(2 * round(CORRELATED_S * rate / 2) + 1)
    alike, power = (_smoothed(x.sum(1), taper) for x in (2 * before * after, before**2 + after**2))
    consonant = np.clip((VOWEL - alike / (power + 1e-30)) / (VOWEL - CONSONANT), 0, 1)
    lags = np.arange(-(reach := 4 * rate // HISS_HZ), reach + 1)
    low_pass = np.sinc(2 * HISS_HZ / rate * lags) * np.hanning(len(lags))
    bass = np.stack([_smoothed(channel, low_pass) for channel in change.T], 1)
    return (change - consonant[:, None] * (change - bass)).astype(np.float32)


def _smoothed(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return np.convolve(values, (kernel / kernel.sum()).astype(np.float32), "same")
