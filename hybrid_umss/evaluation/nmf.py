"""Score-informed non-negative matrix factorisation: the separator of Kawamura et al.'s baseline.

Each key that a part plays has one spectrum, which may be non-zero only near that key's harmonics, and one
gain curve, which may be non-zero only near that key's notes. Multiplicative updates keep the zeros.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from hybrid_umss.controls import ScorePart
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import bin_frequencies, istft, stft
from hybrid_umss.frames import RATE

WINDOW, HOP = 2048, 512
ROUNDS = 40
DETUNING = 0.03  # A harmonic may be out of tune by this share of its frequency, which is half a semitone.
LOBE_BINS = 2  # The window spreads a harmonic this far to each side.
LEAD_S, TAIL_S = 0.06, 0.15  # A note appears half a window early, and rings on in the room.
TINY = 1e-12


def separate_by_score(audio: Tensor, score: Sequence[ScorePart]) -> Tensor:
    """Split (sample,) at the analysis rate into (part, sample), by the KL divergence and Wiener masks."""
    spectrum = stft(audio, WINDOW, HOP)
    keys = [(i, key) for i, part in enumerate(score) for key in sorted({note.midi for note in part.notes})]
    if not keys:
        return audio.new_zeros(len(score), len(audio))
    spectra = torch.stack([_comb(key) for _, key in keys]).to(audio.device)
    gains = torch.stack([_gate(score[i], key, len(spectrum)) for i, key in keys], 1).to(audio.device)
    magnitude = spectrum.abs()
    for _ in range(ROUNDS):
        gains = gains * (magnitude / (gains @ spectra + TINY) @ spectra.T) / (spectra.sum(1) + TINY)
        ratio = magnitude / (gains @ spectra + TINY)
        spectra = spectra * (gains.T @ ratio) / (gains.sum(0)[:, None] + TINY)
    owner = torch.tensor([i for i, _ in keys], device=audio.device)
    powers = torch.stack([((gains * (owner == i)) @ spectra).square() for i in range(len(score))])
    return istft(spectrum * powers / (powers.sum(0) + TINY**2), WINDOW, HOP, len(audio))


def _comb(key: int) -> Tensor:
    """Return a key's initial spectrum: a band at each harmonic, whose height falls with its number."""
    hz, f0_hz = bin_frequencies(WINDOW, RATE), midi_to_hz(float(key))
    number = (hz / f0_hz).round().clamp(min=1)
    return ((hz - number * f0_hz).abs() <= DETUNING * number * f0_hz + LOBE_BINS * RATE / WINDOW) / number


def _gate(part: ScorePart, key: int, frames: int) -> Tensor:
    """Return a key's initial gains: 1 in each frame where the part may sound it, and otherwise 0."""
    time_s, gate = torch.arange(frames) * (HOP / RATE), torch.zeros(frames)
    for note in part.notes:
        if note.midi == key:
            gate[(time_s >= note.start_s - LEAD_S) & (time_s <= note.end_s + TAIL_S)] = 1
    return gate
