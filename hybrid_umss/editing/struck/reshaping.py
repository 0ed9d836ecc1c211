"""Give a struck note another length or pitch. It keeps its attack, decay, room and place."""

import numpy as np
import scipy.fft

from hybrid_umss.editing.struck.strikes import TAIL_S, Strike
from hybrid_umss.fitting.struck import Tones

JOIN_S = 0.1  # A longer note passes to its continuation over this long, or over half of a shorter note.
LONGEST_S = 60.0  # A note that is lengthened has died away by then.
LARGEST_CHANGE_DB = 12.0  # of one partial, towards its level on the new key


def held(strike: Strike, length_s: float) -> np.ndarray:
    """Return the note's sound, from its first sample, as if its key were held for so long."""
    note, passage, rate = strike.note, strike.passage, strike.passage.rate
    length_s = min(length_s, max(LONGEST_S, note.end_s - note.start_s))
    length = round((note.start_s + length_s + TAIL_S) * rate) - strike.first
    age_s = (strike.first + np.arange(length)) / rate - note.start_s
    rows_s = np.arange(int(age_s[-1] / passage.step_s) + 2) * passage.step_s
    was_s, listed_s = max(0, passage.end_s(note.number) - note.start_s), note.end_s - note.start_s
    old, new = (passage.envelopes(note.number, s, len(rows_s)) + 1e-30 for s in (was_s, length_s))
    sound = np.pad(strike.sound[:length], ((0, max(0, length - len(strike.sound))), (0, 0)))
    gain = np.minimum(np.arange(length)[::-1] / (JOIN_S * rate), 1)
    if length_s <= max(was_s, listed_s):
        gain *= np.interp(age_s, rows_s, np.sqrt(new.sum(1) / old.sum(1)).clip(max=1))
    else:
        last_s = max(min(was_s, listed_s) - passage.step_s, passage.step_s)
        _continue(sound, strike.tones.hz, np.sqrt(new / new.max(0)), rows_s, age_s, last_s)
    return sound * gain.astype(np.float32)[:, None]


def _continue(
    sound: np.ndarray,
    hz: np.ndarray,
    envelopes: np.ndarray,
    rows_s: np.ndarray,
    age_s: np.ndarray,
    last_s: float,
) -> None:
    """Let each partial go on from the amplitude and phase that it has in each channel just before `last_s`.

    This changes `sound`, whose samples have the ages `age_s`. `envelopes` is (row, partial), at `rows_s`.
    """
    join_s = min(JOIN_S, last_s / 2)
    first, stop = np.searchsorted(age_s, [last_s - join_s, last_s])
    weights, continued = np.hanning(stop - first + 2)[1:-1], np.zeros_like(sound[first:])
    for partial_hz, envelope in zip(hz.tolist(), envelopes.T, strict=True):
        turns = (partial_hz * age_s[first:] % 1 * (2 * np.pi)).astype(np.float32)
        waves = np.stack([np.cos(turns), np.sin(turns)], 1)
        waves *= np.interp(age_s[first:], rows_s, envelope).astype(np.float32)[:, None]
        seen = waves[: stop - first] * weights[:, None]
        energy = (seen * waves[: stop - first]).sum() / 2 + 1e-20
        continued += waves @ (seen.T @ sound[first:stop] / energy).astype(np.float32)
    share = np.sin(np.pi / 2 * ((age_s[first:] - last_s) / join_s + 1).clip(0, 1)) ** 2
    sound[first:] += share.astype(np.float32)[:, None] * (continued - sound[first:])


def transposed(strike: Strike, sound: np.ndarray, pitch: float, example: Strike | None) -> np.ndarray:
    """Move the band around each partial of a note's `sound` to that partial's place at another pitch.

    Every band keeps its course in time, and its phase at the note's start. If there is an `example` of the
    new key, the partials take that string's balance, as far as they are clearly heard.
    """
    tones, key, rate = strike.tones, strike.note.midi, strike.passage.rate
    hz = np.concatenate([tones.hz, tones.higher_hz]).astype(float)
    gains_db = np.zeros(len(hz))
    if example is not None:
        changes_db = _towards(tones, example.tones)
        gains_db[: len(changes_db)] = changes_db

    size = scipy.fft.next_fast_len(len(sound) + rate // 4, real=True)
    spectrum, per_hz = scipy.fft.rfft(sound, size, axis=0), size / rate
    between = np.concatenate([[hz[0] / 2], (hz[1:] + hz[:-1]) / 2, [rate / 2]])
    edges = np.maximum.accumulate(np.rint(between * per_hz).astype(int))
    moved = np.zeros_like(spectrum)
    moved[: edges[0]] = spectrum[: edges[0]]  # The thud under the fundamental is the same on every key.
    struck = (strike.note.start_s * rate - strike.first) / size
    shifts = np.rint(hz * (2 ** ((pitch - key) / 12) - 1) * per_hz).astype(int)
    for low, high, shift, gain_db in zip(edges, edges[1:], shifts, gains_db, strict=False):
        low, high = max(low, 1 - shift), min(high, len(spectrum), len(spectrum) - shift)
        if low < high:
            factor = np.complex64(10 ** (gain_db / 20) * np.exp(-2j * np.pi * shift * struck))
            moved[low + shift : high + shift] += factor * spectrum[low:high]
    return scipy.fft.irfft(moved, size, axis=0)[: len(sound)]


def _towards(tones: Tones, other: Tones) -> np.ndarray:
    """Return the gains in dB that give the lowest `tones` the balance of `other`, at the same total power."""
    both = slice(min(len(tones.hz), len(other.hz)))
    gains_db = other.level_db[both] - other.total_db - (tones.level_db[both] - tones.total_db)
    gains_db = (gains_db * other.clarity[both] * tones.clarity[both]).clip(
        -LARGEST_CHANGE_DB, LARGEST_CHANGE_DB
    )
    return gains_db - 10 * np.log10(
        np.average(10 ** (gains_db / 10), weights=10 ** (tones.level_db[both] / 10))
    )
