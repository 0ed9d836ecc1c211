"""A fitted source's typical timbre, level and attack, for synthesizing notes that it never played."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybrid_umss.controls import Controls, Detail, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.editing.notes import STEADY_DB, steady_frames

EXAMPLES = 60  # frames, about a second: the fewest that even out what other players leave in a stem
PLAIN_PEAK_DB = -30.0
ATTACK_FRAMES = 2, 6


@dataclass(frozen=True, eq=False)
class Tone:
    """A steady sound: its pitch, and one row each of timbre and of detail."""

    f0_hz: float
    timbre: np.ndarray
    harmonics_db: np.ndarray
    noise_db: np.ndarray


class SourceStatistics:
    """Medians of one source's fitted notes. `steady` lists the frames that they are taken from."""

    def __init__(self, fitted: Controls, detail: Detail) -> None:
        self._fitted, self._detail = fitted, detail
        self._tones: dict[int, Tone] = {}
        self.steady = steady_frames(fitted)

    def tone(self, key: int) -> Tone:
        """The median sound of the notes nearest to a MIDI key."""
        if key not in self._tones:
            self._tones[key] = self._measure(key)
        return self._tones[key]

    def _measure(self, key: int) -> Tone:
        fitted, harmonics_db, noise_db = self._fitted, self._detail.harmonics_db, self._detail.noise_db
        if not len(self.steady):
            return Tone(midi_to_hz(float(key)), fitted.timbre[0], 0 * harmonics_db[0], 0 * noise_db[0])
        distance = np.abs(np.rint(hz_to_midi(fitted.f0_hz[self.steady])) - key)
        near = self.steady[distance <= np.sort(distance)[:EXAMPLES][-1]]
        near = near[:: -(-len(near) // (4 * EXAMPLES))]
        return Tone(
            f0_hz=float(np.median(fitted.f0_hz[near])),
            timbre=np.median(fitted.timbre[near].astype(np.float32), axis=0),
            harmonics_db=np.median(harmonics_db[near].astype(np.float32), axis=0),
            noise_db=np.median(noise_db[near].astype(np.float32), axis=0),
        )

    @cached_property
    def _envelopes(self) -> list[np.ndarray]:
        return [self._fitted.loudness_db[first:stop] for first, stop in note_spans(self._fitted.note)]

    @cached_property
    def peak_db(self) -> float:
        """The median of the notes' peak loudness."""
        return float(np.median([level.max() for level in self._envelopes] or [PLAIN_PEAK_DB]))

    @cached_property
    def attack_frames(self) -> int:
        """The median length of the notes' attacks."""
        times = [int(np.argmax(level > level.max() - STEADY_DB)) + 1 for level in self._envelopes]
        return int(np.clip(np.median(times or [0]), *ATTACK_FRAMES))
