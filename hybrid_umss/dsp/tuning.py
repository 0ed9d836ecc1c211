"""Estimate how far a recording is tuned from A = 440 Hz, in semitones, both overall and as it drifts."""

import numpy as np
from torch import Tensor

from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.dsp.stft import mean_power
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.parallel import mapped

WINDOW, STRIDE, BLOCK = 4096, 8, 2048  # samples; frames between measurements; frames in memory at a time
LOWEST_BIN, HIGHEST_BIN = 25, 512  # 100 Hz to 2 kHz
PEAK_RANGE_DB = 35.0
PARTIAL_REACH = 2 ** (1.1 / 12)  # A partial's frequency is the centroid within this ratio, to cancel vibrato.
DRIFT_S = 3.0  # the standard deviation of the Gaussian that smooths the tuning over time
OVERALL_SHARE = 0.15  # the weight of the overall tuning in each local estimate, which bridges rests


def estimate_tuning(audio: Tensor) -> float:
    """Return the tuning of (sample,) at `RATE`, from -0.5 to 0.5, as measured on up to 600 frames."""
    sums = _phasor_sums(mean_power(audio[None], WINDOW, max(WINDOW // 4, len(audio) // 600)))
    return float(np.angle(sums.sum()) / (2 * np.pi))


def tuning_curve(signal: Signal) -> np.ndarray:
    """Return each frame's tuning. The curve is unwrapped, so only its median stays within half a semitone."""

    def sums_from(first: int) -> np.ndarray:
        block = signal.clip(first, min(first + BLOCK, signal.frames))
        return _phasor_sums(mean_power(block[:, :-1], WINDOW, STRIDE * HOP))

    sums = np.concatenate(mapped(sums_from, range(0, signal.frames, BLOCK), signal.device))
    deviation = DRIFT_S / FRAME_S / STRIDE
    reach = round(3 * deviation)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    local = np.convolve(sums, kernel / kernel.sum())[reach:-reach] + OVERALL_SHARE * sums.mean()
    curve = np.unwrap(np.angle(local)) / (2 * np.pi)
    return np.repeat(curve - np.median(curve).round(), STRIDE)[: signal.frames]


def _phasor_sums(spectrum: Tensor) -> np.ndarray:
    """Sum the partials of each frame of power (frame, bin), as phasors that turn once for each semitone."""
    power = spectrum[:, : 2 * HIGHEST_BIN].cpu().numpy().astype(np.float64)
    below, inner, above = (power[:, LOWEST_BIN + side : HIGHEST_BIN + side] for side in (-1, 0, 1))
    floor = inner.max() * 10 ** (-PEAK_RANGE_DB / 10)
    rows, bins = np.nonzero((inner > np.maximum(below, above)) & (inner > floor))
    mass, moment = power.cumsum(1), (power * np.arange(power.shape[1])).cumsum(1)
    centre = bins + float(LOWEST_BIN)
    for _ in range(2):
        low = np.floor(centre / PARTIAL_REACH).astype(int) - 1
        high = np.ceil(centre * PARTIAL_REACH).astype(int)
        centre = (moment[rows, high] - moment[rows, low]) / (mass[rows, high] - mass[rows, low])
    phasors = np.sqrt(inner[rows, bins]) * np.exp(2j * np.pi * hz_to_midi(centre * RATE / WINDOW))
    sums = np.zeros(len(power), complex)
    np.add.at(sums, rows, phasors)
    return sums
