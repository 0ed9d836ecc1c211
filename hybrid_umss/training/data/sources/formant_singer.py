"""Synthetic singers, each a glottal source through a different vocal tract."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hybrid_umss.controls import Note
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.training.data.sources.part import PLAIN, Part, Style, label_notes
from hybrid_umss.training.data.sources.sampler import STEP, STEP_S, sung_bend, upsample
from hybrid_umss.training.data.sources.words import with_words

# The first three formants of a man's vowels, in Hz, after Peterson and Barney (1952).
VOWELS = np.array(
    [
        (270, 2290, 3010),
        (390, 1990, 2550),
        (530, 1840, 2480),
        (660, 1720, 2410),
        (730, 1090, 2440),
        (570, 840, 2410),
        (440, 1020, 2240),
        (300, 870, 2240),
        (640, 1190, 2390),
    ]
)
UPPER_FORMANTS = np.array([3400, 4400, 5500, 6500, 7500])
BANDWIDTHS = np.array([80, 100, 140, 200, 280, 400, 550, 700])


class FormantSinger:
    """A singer whose range, tract length, spectral slope, breath and vibrato are drawn from a seed."""

    instrument = "voice"

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        height = rng.uniform()  # from a bass to a soprano
        self.group = f"formant-singer-{seed}"
        self.range = round(41 + 19 * height), round(61 + 20 * height)
        self.scale = 0.92 + 0.3 * height + rng.normal(0, 0.04)
        self.tract = np.exp(rng.normal(0, 0.05, len(BANDWIDTHS)))
        self.bandwidths = BANDWIDTHS * rng.uniform(0.8, 1.8) * np.exp(rng.normal(0, 0.2, len(BANDWIDTHS)))
        self.slope, self.fundamental_db = rng.uniform(0.8, 1.9), rng.uniform(-4, 8)
        self.breath = 10 ** (rng.uniform(-50, -24) / 20)
        self.jitter = rng.uniform(0.02, 0.1)
        self.vibrato, self.vibrato_hz = rng.uniform(0.03, 0.75) ** 2 * 1.5, rng.uniform(4.8, 6.6)

    def play(self, notes: list[Note], frames: int, rng: np.random.Generator, style: Style = PLAIN) -> Part:
        t = np.arange(frames * HOP // STEP + 1) * STEP_S
        pitch, gain, vowels, labels = self._phrase(notes, t, rng, style)
        f0_hz = 440 * 2 ** ((pitch - 69) / 12)
        formants = np.c_[vowels, np.tile(UPPER_FORMANTS, (len(t), 1))] * self.scale * self.tract
        formants[:, 0] = np.maximum(formants[:, 0], 1.05 * f0_hz)  # Singers open the mouth for high notes.
        cycles = np.cumsum(upsample(f0_hz)) / RATE % 1
        turn, partial = np.exp(2j * np.pi * cycles).astype(np.complex64), np.ones(len(cycles), np.complex64)
        numbers = np.arange(1, int(RATE / 2 / f0_hz.min()) + 1)
        hz = numbers[:, None] * f0_hz
        amplitudes = self._response(hz, formants) * numbers[:, None] ** -self.slope * (hz < 0.48 * RATE)
        amplitudes[0] *= 10 ** (self.fundamental_db / 20)
        amplitudes *= gain / (np.linalg.norm(amplitudes, axis=0) + 1e-9) ** 0.7
        audio = np.zeros(len(cycles), np.float32)
        for amplitude in amplitudes.astype(np.complex64):
            partial *= turn
            audio += (upsample(amplitude) * partial).real
        audio /= audio.std() + 1e-9
        audio += self.breath * np.diff(rng.normal(size=len(audio) + 1)) * upsample(gain) * (1 + turn.real) / 2
        note, onset = label_notes(labels, frames)
        exact = np.where(note > 0, pitch[: -1 : HOP // STEP], np.nan).astype(np.float32)
        part = Part(audio, note, exact, onset)
        return with_words(part, rng, new_vowels=False) if style.sung else part

    def _phrase(
        self, notes: list[Note], t: np.ndarray, rng: np.random.Generator, style: Style
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Note]]:
        """Return the pitch, the gain and three formants at the times `t`, and the notes as they are sung."""
        pitch, gain, depth = np.full(len(t), np.mean(self.range)), np.zeros(len(t)), np.zeros(len(t))
        vowels = np.tile(VOWELS[rng.integers(len(VOWELS))], (len(t), 1)).astype(float)
        labels: list[Note] = []
        for i, note in enumerate(notes):
            start_s = note.start_s + rng.normal(0, min(0.025, 0.1 * (note.end_s - note.start_s)))
            joined = i > 0 and note.start_s - notes[i - 1].end_s < 1e-3
            if joined and notes[i - 1].midi == note.midi:
                gain[(t > start_s - 0.06) & (t < start_s)] *= 0.2
            later, held_s = t >= start_s, note.end_s + 0.03 - start_s
            since = t[later] - start_s
            if len(since):
                leap = notes[i - 1].midi - note.midi if joined else 0
                pitch[later] = note.midi + sung_bend(since, held_s, leap, rng) * rng.uniform(0.4, 1)
                swell_db = rng.normal(0, 2.5) + rng.normal(0, 3) * np.minimum(since / held_s, 1)
                gain[later] = 10 ** (swell_db / 20) * (since < held_s)
                depth[later] = np.minimum(1, since / rng.uniform(0.1, 0.5))
                if style.sung and rng.random() < 0.8:
                    vowels[later] = VOWELS[rng.integers(len(VOWELS))] * np.exp(rng.normal(0, 0.05, 3))
                labels.append(Note(start_s, start_s + held_s, note.midi))

        def wobble(width: float) -> np.ndarray:
            noise = gaussian_filter1d(rng.normal(size=len(t)), width)
            return noise / noise.std()

        cycles = np.cumsum(self.vibrato_hz * (1 + 0.06 * wobble(40))) * STEP_S + rng.uniform()
        vibrato = (style.vibrato or self.vibrato) * depth * (1 + 0.25 * wobble(50))
        pitch += vibrato * np.sin(2 * np.pi * cycles)
        pitch = gaussian_filter1d(pitch, 3) + self.jitter * (wobble(1.2) + wobble(8))
        gain = gaussian_filter1d(gain, rng.uniform(3, 8)) * 10 ** ((0.4 * wobble(1.5) + wobble(25)) / 20)
        return pitch + style.tuning + style.drift * t, gain, gaussian_filter1d(vowels, 9, axis=0), labels

    def _response(self, hz: np.ndarray, formants: np.ndarray) -> np.ndarray:
        """Return the tract's complex gain at `hz`, (harmonic, step). `formants` are (step, formant)."""
        z, response = np.exp(-2j * np.pi * hz / RATE), np.ones(hz.shape, complex)
        for centre, bandwidth in zip(formants.T, self.bandwidths, strict=True):
            if centre.max() < RATE / 2:
                radius = np.exp(-np.pi * bandwidth / RATE)
                first, second = 2 * radius * np.cos(2 * np.pi * centre / RATE), radius**2
                response *= (1 - first + second) / (1 - first * z + second * z * z)
        return response
