"""Where the synthesizer takes over from a tone that goes on sounding, or hands it back.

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

OVERLAP = 3  # frames of a note beyond an edit that are synthesized too, so that the fade is at one pitch
FADE = 3  # frames either side of a join in which both sounds are heard
TURN = 16  # frames over which a harmonic turns back: at most 2 Hz


def overlap(replaced: np.ndarray, kept: np.ndarray, controls: Controls, fitted: Controls) -> np.ndarray:
    """(frame,): the `kept` frames that lie just beyond the `replaced` ones in one played note."""
    wider, same = replaced & (controls.moved_s == 0) & (fitted.note > 0), np.diff(fitted.note) == 0
    for _ in range(OVERLAP):
        wider = wider | kept & (np.pad(wider[1:] & same, (0, 1)) | np.pad(wider[:-1] & same, (1, 0)))
    return wider & kept


def in_step(
    synthesizer: Synthesizer, new: Samples, controls: Controls, replaced: np.ndarray, kept: np.ndarray
) -> tuple[Samples, np.ndarray]:
    """The `new` sound in phase with the stem at each join, and (frame,) where that is a change."""
    tone, rate = tones(controls), synthesizer.recording.rate
    edges = np.array(note_spans(replaced.astype(int)), int).ravel()
    gaps = np.minimum(np.diff(edges, prepend=-np.inf, append=np.inf), FADE + TURN)
    knots = {
        int(edge): edge - 0.5 + np.array([-before, -min(FADE, before / 3), min(FADE, after / 3), after])
        for edge, before, after in zip(edges, gaps[:-1], gaps[1:], strict=True)
        if 0 < edge < len(tone) and tone[edge - 1] == tone[edge] and kept[edge - 1 : edge + 1].any()
    }
    turned = np.zeros(len(tone), bool)
    for own in knots.values():
        turned[max(0, int(own[0]) - FADE) : int(own[-1]) + FADE + 1] = True
    window = window_at(synthesizer.rate) // 2

    @cache
    def angles(edge: int) -> Tensor:
        """(channel, 1, bin)."""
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
        for edge, own in knots.items():
            if own[0] < frames[-1] and own[-1] > frames[0]:
                shares = torch.tensor(np.interp(frames, own, [0, 1, 1, 0]), dtype=torch.float32)
                near = shares > 0
                spectrum[:, near] *= torch.exp(1j * angles(edge) * shares[near, None])
        return spectrum

    return filtered(Recording(new, rate), synthesizer.rate, window, hop_at(synthesizer.rate), turn), turned
