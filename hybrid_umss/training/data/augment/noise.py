"""Sounds that belong to no player. Each has an RMS of 1."""

import numpy as np

from hybrid_umss.frames import RATE


def hum(samples: int, rng: np.random.Generator) -> np.ndarray:
    """Return mains noise at 50 or 60 Hz, from a soft hum to a buzz. Odd or even harmonics may prevail."""
    multiples = np.arange(1, rng.integers(4, 32))
    slope = rng.uniform(0.2, 1.6)
    amplitudes = multiples**-slope * np.exp(rng.normal(0, rng.uniform(0, 0.8), len(multiples)))
    amplitudes[rng.integers(2) :: 2] *= min(1, rng.uniform(0.05, 2))
    phase = np.linspace(0, 2 * np.pi, 4096)
    cycle = amplitudes @ np.sin(multiples[:, None] * phase + rng.uniform(0, 7, (len(multiples), 1)))
    hz = rng.choice([50, 60]) * rng.uniform(0.997, 1.003)
    sound = np.interp(2 * np.pi * hz / RATE * np.arange(samples) % (2 * np.pi), phase, cycle)
    return (sound / sound.std()).astype(np.float32)


def recorded_noise(recordings: list[np.ndarray], samples: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random stretch of a random recording, looped if it is short."""
    noise = recordings[rng.integers(len(recordings))]
    stretch = np.take(noise, rng.integers(len(noise)) + np.arange(samples), mode="wrap")
    return stretch / max(stretch.std(), 0.3 * noise.std(), 1e-9)
