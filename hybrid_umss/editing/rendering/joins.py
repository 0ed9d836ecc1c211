"""The joins at which the synthesizer takes over from a sounding tone, or hands it back.

A cross-fade between unrelated phases leaves a hole. So each harmonic of the new sound is turned, in each
channel, to the phase that the stem has at the join, and turned back slowly away from it.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Recording, Samples
from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.ddsp.partials import harmonic_count
from hybrid_umss.ddsp.spectrum import window_at
from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import bin_frequencies
from hybrid_umss.editing.rendering.retuning import tones
from hybrid_umss.editing.rendering.shares import filtered
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.frames import FRAME_S

OVERLAP = 3  # This many frames of a note beyond an edit are synthesized, so that the fade is at one pitch.
FADE = 3  # frames either side of a join in which both sounds are heard
TURN = 16  # A harmonic's phase turns back over this many frames, which detunes it by at most 2 Hz.


def overlap(replaced: np.ndarray, kept: np.ndarray, controls: Controls, fitted: Controls) -> np.ndarray:
    """Mark the `kept` frames that lie just beyond the `replaced` ones within one played note."""
    wider, same = replaced & (controls.moved_s == 0) & (fitted.note > 0), np.diff(fitted.note) == 0
    for _ in range(OVERLAP):
        wider = wider | kept & (np.pad(wider[1:] & same, (0, 1)) | np.pad(wider[:-1] & same, (1, 0)))
    return wider & kept


def in_step(
    synthesizer: Synthesizer, new: Samples, controls: Controls, replaced: np.ndarray, kept: np.ndarray
) -> tuple[Samples, np.ndarray]:
    """Return the `new` sound in phase with the stem at each join, and a (frame,) curve of 1 around each."""
    tone, rate = tones(controls), synthesizer.recording.rate
    edges = np.array(note_spans(replaced.astype(int)), int).ravel()
    gaps = np.minimum(np.diff(edges, prepend=-np.inf, append=np.inf), FADE + TURN)
    knots = {
        int(edge): edge - 0.5 + np.array([-before, -min(FADE, before / 3), min(FADE, after / 3), after])
        for edge, before, after in zip(edges, gaps[:-1], gaps[1:], strict=True)
        if 0 < edge < len(tone) and tone[edge - 1] == tone[edge] and kept[edge - 1 : edge + 1].any()
    }
    turned = np.zeros(len(tone), np.float32)
    for corners in knots.values():
        turned[max(0, int(corners[0]) - FADE) : int(corners[-1]) + FADE + 1] = 1
    window = window_at(synthesizer.rate) // 2

    @cache
    def angles(edge: int) -> Tensor:
        """Return how far the stem's phase is ahead of the new sound's at a join, as (channel, 1, bin)."""
        f0_hz = float(controls.f0_hz[edge - 1 : edge + 1].mean())
        first, stop = (max(0, round((edge - 0.5 + side) * FRAME_S * rate)) for side in (-FADE, FADE))
        old, ours = (torch.from_numpy(audio[first:stop].T) for audio in (synthesizer.stem, new))
        taper = torch.hann_window(old.shape[1])
        cross = torch.fft.rfft(old * taper) * torch.fft.rfft(ours * taper).conj()
        count = harmonic_count(f0_hz, rate) + 1

        def harmonics(hz: Tensor) -> Tensor:
            return (hz / f0_hz).round().long().clamp(1, count)

        sums = cross.new_zeros(len(cross), count + 1)
        sums.index_add_(1, harmonics(bin_frequencies(len(taper), rate)), cross)
        return sums.angle()[:, None, harmonics(bin_frequencies(window, synthesizer.rate))]

    def turn(spectrum: Tensor, first: int) -> Tensor:
        frames = first + np.arange(spectrum.shape[1])
        for edge, corners in knots.items():
            if corners[0] < frames[-1] and corners[-1] > frames[0]:
                shares = torch.tensor(np.interp(frames, corners, [0, 1, 1, 0]), dtype=torch.float32)
                near = shares > 0
                spectrum[:, near] *= torch.exp(1j * angles(edge) * shares[near, None])
        return spectrum

    return filtered(Recording(new, rate), synthesizer.rate, window, hop_at(synthesizer.rate), turn), turned
