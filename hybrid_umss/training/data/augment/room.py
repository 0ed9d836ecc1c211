"""Random reverberation, equalisation and noise."""

import numpy as np
import scipy.fft

from hybrid_umss.frames import RATE

RESPONSE = RATE  # samples of reverberation kept
ROOMS, NOISES = 160, 24
EQ_DB = 3.5  # standard deviation of the equalisation curve
FALL_DB = 0.5


class Acoustics:
    """A fixed bank of rooms and noises for signals of one length, applied in the frequency domain."""

    def __init__(self, samples: int, rng: np.random.Generator) -> None:
        self.samples = samples
        self.size = scipy.fft.next_fast_len(samples + RESPONSE, real=True)
        self.hz = np.maximum(scipy.fft.rfftfreq(self.size, 1 / RATE), 20).astype(np.float32)
        octaves = np.log(self.hz / 20) / np.log(RATE / 40)
        orders = np.arange(1, 15, dtype=np.float32)[:, None]
        self.eq_shapes = (np.cos(np.pi * orders * octaves) / orders**0.6).astype(np.float32)
        self.eq_shapes *= np.float32(EQ_DB / 8.686) / np.sqrt((self.eq_shapes**2).sum(0).mean())
        self.rooms = [self._room(rng) for _ in range(ROOMS)]
        self.noises = [self._noise(rng) for _ in range(NOISES)]

    def colour(
        self,
        audio: np.ndarray,
        reverberant: bool,
        rng: np.random.Generator,
        tilt_db: float = 0.0,
        fall_db: float = FALL_DB,
    ) -> np.ndarray:
        """Equalise one part, put it in a room if asked, and keep its RMS level.

        A random slope above 500 Hz imitates softer or harder playing. It falls by `fall_db` an octave on
        average, with a standard deviation of `tilt_db`.
        """
        response = np.exp(rng.standard_normal(len(self.eq_shapes), np.float32) @ self.eq_shapes)
        if rng.random() < 0.25:  # a small microphone
            response = response / np.sqrt(1 + (np.float32(rng.uniform(50, 250)) / self.hz) ** 4)
        if rng.random() < 0.12:  # a dull one, or a low sample rate
            response = response / np.sqrt(1 + (self.hz / np.float32(rng.uniform(2500, 7000))) ** 12)
        if tilt_db:
            response = response * (1 + (self.hz / 500) ** 2) ** np.float32(rng.normal(-fall_db, tilt_db) / 12)
        if reverberant:
            response = response * self.rooms[rng.integers(ROOMS)]
        coloured = scipy.fft.irfft(scipy.fft.rfft(audio, self.size) * response, self.size)[: self.samples]
        return coloured * (np.std(audio) / (np.std(coloured) + 1e-9))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """Return hiss and rumble, 22 to 65 dB below a part."""
        start = rng.integers(self.size - self.samples)
        level = np.float32(10 ** (rng.uniform(-65, -22) / 20))
        return self.noises[rng.integers(NOISES)][start : start + self.samples] * level

    def _room(self, rng: np.random.Generator) -> np.ndarray:
        decay_s = np.exp(rng.uniform(np.log(0.12), np.log(1.8)))  # to fall by 60 dB
        t = np.arange(RESPONSE) / RATE
        noise = rng.standard_normal((2, RESPONSE)) * (t > rng.uniform(0.002, 0.02))
        low, high = scipy.fft.rfft(noise * 10 ** (-3 * t / (decay_s * np.array([[1], [0.5]]))), self.size)
        blend = 1 / (1 + (self.hz / 2500) ** 2)
        tail = low * blend + high * (1 - blend)
        direct_to_reverb_db = rng.uniform(-2, 18)
        tail *= 10 ** (-direct_to_reverb_db / 20) / np.sqrt(np.mean(np.abs(low) ** 2))
        return (1 + tail).astype(np.complex64)

    def _noise(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.hz ** -rng.uniform(0, 1.2) * (1 + rng.uniform(0, 20) / (1 + (self.hz / 60) ** 4))
        noise = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal(self.size)) * shape, self.size)
        return (noise / noise.std()).astype(np.float32)
