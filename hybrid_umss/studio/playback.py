"""Audio for the page, a short block at a time, with every track apart so that faders act at once."""

import threading
from dataclasses import dataclass

import numpy as np

from hybrid_umss.audio import Samples
from hybrid_umss.dsp.stretch import stretched
from hybrid_umss.errors import InputError
from hybrid_umss.result import Result
from hybrid_umss.studio.tracks import edits_of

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


def prepare(result: Result, name: str, number: int, transpose: int) -> None:
    """Render the start of a note's edit, and drop it. The fits that it needed are kept for the real edit."""
    draft = result.copy().edit(name, note=number, transpose=transpose, gain_db=-1)
    for note in draft.notes(name):
        if note.number == number:
            first = min(round(note.start_s * draft.rate), draft.length - 1)
            _ = draft.sound(name)[first : first + 1]


class Parts:
    """Each track's sound. Preparing one reads all its edits, so it is kept until they or the fit change."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, bool], _Kept] = {}
        self._lock = threading.Lock()

    def of(self, result: Result, original: bool = False, speed: float = 1) -> list[Samples]:
        """Return the tracks, in the order of the result's `stems`."""
        with self._lock:
            return [self._track(result, *track, original, speed) for track in enumerate(result.stems)]

    def _track(self, result: Result, index: int, name: str, original: bool, speed: float) -> Samples:
        edits = None if original else edits_of(result, name)
        kept = self._kept.get((index, original))
        if kept is None or kept.edits is not edits or kept.sources is not result.sources:
            sound = result.stems[name] if original else result.sound(name)
            kept = self._kept[index, original] = _Kept(result.sources, edits, sound, 1, sound)
        if kept.speed != speed:
            kept.speed, kept.at_speed = speed, stretched(kept.sound, result.rate, speed)
        return kept.at_speed


@dataclass
class _Kept:
    """A track's sound, the sources and the edits that it was made from, and its version at one speed."""

    sources: object
    edits: object
    sound: Samples
    speed: float
    at_speed: Samples
