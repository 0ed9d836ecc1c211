"""Room impulse responses for several players in one room: measured, or simulated from a geometry."""

import numpy as np
import scipy.fft
import soxr

from hybrid_umss.errors import SetupError
from hybrid_umss.frames import RATE

DIRECT_SAMPLES = 40  # This many samples after the first arrival count as the direct sound.
EARLY_S, EARLY_ORDER = 0.05, 6  # Image sources are used up to here, and decaying noise from then on.
LONGEST_S = 3.0
BAND_HZ = np.array([125, 700, 4000])  # Each band of a simulated tail decays at a different rate.
SOUND_SPEED = 343.0  # m/s


def measured_room(response: np.ndarray, players: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return a (sample,) response for each player, from one measured (sample, channel).

    Stretching a response by a few percent moves all of its peaks and notches, as another seat would.
    Half of the rooms get more direct sound, as if the microphone were nearer.
    """
    size, nearer_db = np.exp(rng.uniform(-0.25, 0.2)), max(0.0, rng.uniform(-14, 14))
    seats = []
    for _ in range(players):
        channel = np.ascontiguousarray(response[:, rng.integers(response.shape[1])])
        seat = soxr.resample(channel, RATE, RATE * size * rng.uniform(0.96, 1.04), quality="LQ")
        direct_end = int(np.argmax(np.abs(seat) > 0.25 * np.abs(seat).max())) + DIRECT_SAMPLES
        seat[:direct_end] *= 10 ** (nearer_db * rng.uniform(0.7, 1.3) / 20)
        seats.append(seat)
    return seats


def simulated_room(players: int, rng: np.random.Generator, microphones: str = "mono") -> np.ndarray:
    """Return responses, (player, channel, sample), in a random shoebox from a living room to a church.

    `microphones` is `mono`, `spaced` for a pair, or `close` for one in front of each player.
    """
    try:
        import pyroomacoustics
    except ImportError as error:
        raise SetupError("simulated rooms need pyroomacoustics; run `pip install pyroomacoustics`") from error
    scale = np.exp(rng.uniform(0, np.log(5)))
    size = np.array([4.5 * scale, 3.8 * scale, 2.5 * scale**0.7]) * rng.uniform(0.9, 1.2, 3)
    decay_s = float(np.clip(0.4 * scale * np.exp(rng.normal(0, 0.35)), 0.2, 3.5))
    absorbing_m2 = 0.161 * size.prod() / decay_s  # Sabine
    absorption = min(0.9, absorbing_m2 / (2 * size @ np.roll(size, 1)))

    centre = np.append(size[:2] * rng.uniform(0.3, 0.7, 2), 1.3)
    angles = rng.uniform(0, 2 * np.pi) + rng.permutation(np.linspace(-1, 1, players)) * rng.uniform(0.3, 1)
    towards = np.stack([np.cos(angles), np.sin(angles), rng.normal(0, 0.08, players)], 1)
    distances = rng.uniform(0.8, 2.2) * scale**0.7 * rng.uniform(0.8, 1.25, (players, 1))
    seats = np.clip(centre + distances * towards, 0.4, size - 0.4)
    across = np.array([-np.sin(angles.mean()), np.cos(angles.mean()), 0]) * rng.uniform(0.1, 0.5)
    places = {
        "mono": centre[None],
        "spaced": np.stack([centre - across, centre + across]),
        "close": np.clip(seats - rng.uniform(0.25, 0.5) * towards, 0.1, size - 0.1),
    }[microphones]

    walls = pyroomacoustics.Material(absorption)
    box = pyroomacoustics.ShoeBox(size, fs=RATE, materials=walls, max_order=EARLY_ORDER)
    for seat in seats:
        box.add_source(seat)
    box.add_microphone_array(places.T)
    box.compute_rir()
    decays_s = decay_s * np.array([rng.uniform(0.8, 1.4), 1, rng.uniform(0.45, 0.9)])
    responses = _tails((players, len(places)), decays_s, rng) * np.sqrt(16 * np.pi / absorbing_m2)
    for player, seat in enumerate(seats):
        arrival = int(np.linalg.norm(places - seat, axis=1).min() / SOUND_SPEED * RATE)
        for channel in range(len(places)):
            early = box.rir[channel][player][arrival:][: int(EARLY_S * RATE)]
            responses[player, channel, : len(early)] += early
    return responses.astype(np.float32)


def _tails(shape: tuple[int, int], decays_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return diffuse decays, (*shape, sample), with an energy of 1 before their first `EARLY_S` is muted."""
    length = scipy.fft.next_fast_len(int(min(LONGEST_S, EARLY_S + decays_s.max()) * RATE), real=True)
    t, hz = np.arange(length) / RATE, scipy.fft.rfftfreq(length, 1 / RATE)
    noise = scipy.fft.rfft(rng.standard_normal((*shape, length), np.float32))
    tails = np.zeros((*shape, length))
    for weights, decay_s in zip(np.eye(len(BAND_HZ)), decays_s, strict=True):
        band = scipy.fft.irfft(noise * np.interp(np.log(hz + 1), np.log(BAND_HZ), weights), length)
        rate = 6 * np.log(10) / decay_s
        tails += band * np.sqrt(rate / RATE * np.exp(-rate * t)) * (t >= EARLY_S)
    return tails
