"""Audio for the page, a short block at a time, with every track apart so that faders act at once."""

import threading
from dataclasses import dataclass

import numpy as np

from hybrid_umss.audio import Samples
from hybrid_umss.dsp.stretch import stretched
from hybrid_umss.errors import InputError
from hybrid_umss.result import Result

LONGEST_BLOCK_S = 4


def monitor_channels(channels: int) -> int:
    """Return how many channels are played. More than two become mono, since their layout is unknown."""
    return 2 if channels == 2 else 1


def block(tracks: list[Samples], rate: int, first: int, count: int) -> bytes:
    """Return some samples of every track as little-endian float32 (track, channel, sample)."""
    if count > LONGEST_BLOCK_S * rate or first + count > len(tracks[0]):
        raise InputError(f"that block is outside the recording, or longer than {LONGEST_BLOCK_S} s")
    audio = np.stack([track[first : first + count].T for track in tracks])
    if audio.shape[1] != monitor_channels(audio.shape[1]):
        audio = audio.mean(axis=1)
    return audio.astype("<f4").tobytes()


class Parts:
    """Each track's sound. Preparing one reads all its controls, so it is kept until they change."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str, bool], _Kept] = {}
        self._lock = threading.Lock()

    def of(self, result: Result, original: bool = False, speed: float = 1) -> list[Samples]:
        """Return the tracks, in the order of the result's `stems`."""
        with self._lock:
            return [self._track(result, name, stem, original, speed) for name, stem in result.stems.items()]

    def _track(self, result: Result, name: str, stem: Samples, original: bool, speed: float) -> Samples:
        edited = name in result.controls and not original
        basis = result.controls[name] if edited else result.sources
        kept = self._kept.get((name, edited))
        if kept is None or kept.basis is not basis:
            sound = result.sound(name) if edited else stem
            kept = self._kept[name, edited] = _Kept(basis, sound, 1, sound)
        if kept.speed != speed:
            kept.speed, kept.at_speed = speed, stretched(kept.sound, result.rate, speed)
        return kept.at_speed


@dataclass
class _Kept:
    """A track's sound, the controls or sources that it was made from, and its version at one speed."""

    basis: object
    sound: Samples
    speed: float
    at_speed: Samples
