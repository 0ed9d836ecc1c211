"""Makes a sampled voice sing words: a vowel for each syllable, consonants before it, and breaths."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.training.data.sources.part import Part

WINDOW = 2 * HOP
FORMANT_RANGES_HZ = ((280, 900), (800, 2500), (2300, 3400))
SYLLABLE_CHANCE = 0.8  # that a note starts a syllable
REPEATS_PER_S = 0.5  # new syllables on a held key
CONSONANTS = {"none": 0.12, "nasal": 0.33, "fricative": 0.3, "stop": 0.25}
_HZ = np.fft.rfftfreq(WINDOW, 1 / RATE)


def with_words(part: Part, rng: np.random.Generator, new_vowels: bool = True) -> Part:
    """Add words to a part. A note starts at its vowel, and an unvoiced consonant is labelled as a rest."""
    frames, note, onset = len(part.note), part.note.copy(), part.onset.copy()
    starts = np.flatnonzero((onset == 1) & (np.diff(onset, prepend=0) > 0))
    syllables = [start for start in starts if rng.random() < SYLLABLE_CHANCE]
    for frame in rng.integers(frames, size=rng.poisson(REPEATS_PER_S * frames * FRAME_S)):
        around = slice(max(0, frame - 12), frame + 9)
        if note[around].all() and not onset[around].any():
            syllables.append(frame)
    spectrum = stft(torch.from_numpy(part.audio), WINDOW, HOP).numpy()
    level = np.sqrt(np.mean(np.abs(spectrum) ** 2))
    vowels = np.tile(_vowel(rng), (len(spectrum), 1))
    voicing, hiss = np.ones_like(vowels), np.zeros_like(vowels)
    for start in sorted(syllables):
        vowels[start:] = _vowel(rng)
        kind = rng.choice(list(CONSONANTS), p=list(CONSONANTS.values()))
        before = slice(max(0, start - int(rng.integers(3, 8))), start)
        onset[start : start + 3] = np.array([1, 1, 0.33])[: frames - start]
        if kind in ("none", "nasal"):
            voicing[before] = rng.uniform(0.3, 0.8) / (1 + (_HZ / (450 if kind == "nasal" else 2000)) ** 2)
            continue
        voicing[before], note[before], onset[before] = rng.uniform(0, 0.08), 0, 0
        noisy = before if kind == "fricative" else slice(max(0, start - 2), start)
        hiss[noisy] = _band(rng.uniform(2000, 7000), rng.uniform(0.3, 0.9)) * rng.uniform(0.1, 1.2)
    breathing = uniform_filter1d((part.note == 0).astype(float), 9) > 0.99
    hiss[:frames][breathing] += _band(rng.uniform(1200, 2500), 0.8) * rng.uniform(0, 0.15)
    voiced = spectrum * (uniform_filter1d(vowels, 4, axis=0) if new_vowels else 1) * voicing
    voiced *= level / (np.sqrt(np.mean(np.abs(voiced) ** 2)) + 1e-9)
    noise = level * hiss * (rng.normal(size=hiss.shape) + 1j * rng.normal(size=hiss.shape))
    audio = istft(torch.from_numpy((voiced + noise).astype(np.complex64)), WINDOW, HOP, len(part.audio))
    return replace(part, audio=audio.numpy(), note=note, onset=onset)


def _vowel(rng: np.random.Generator) -> np.ndarray:
    """Return the gains, (bin,), of three formants at random frequencies."""
    peaks = [rng.uniform(4, 15) * _band(rng.uniform(*limits), 0.22) for limits in FORMANT_RANGES_HZ]
    return 10 ** ((np.sum(peaks, 0) - 5 + rng.normal(0, 1.5)) / 20)


def _band(centre_hz: float, octaves: float) -> np.ndarray:
    return np.exp(-0.5 * (np.log2(np.maximum(_HZ, 1) / centre_hz) / octaves) ** 2)
