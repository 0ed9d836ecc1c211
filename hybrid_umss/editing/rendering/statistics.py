"""A fitted source's typical timbre, level and attack, for synthesizing notes that it never played."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from hybrid_umss.controls import Controls, Detail, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.editing.notes import STEADY_DB, steady_frames

EXAMPLES = 60  # It takes about this many frames to even out what other players leave in a stem.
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
    """The medians of one line's fitted notes. `steady` lists the frames that tones are measured on."""

    def __init__(self, fitted: Controls, detail: Detail) -> None:
        self.steady = steady_frames(fitted)
        self.tone = cache(partial(_tone, fitted, detail, self.steady))
        envelopes = [fitted.loudness_db[first:stop] for first, stop in note_spans(fitted.note)]
        self.peak_db = float(np.median([level.max() for level in envelopes] or [PLAIN_PEAK_DB]))
        attacks = [int(np.argmax(level > level.max() - STEADY_DB)) + 1 for level in envelopes]
        self.attack_frames = int(np.clip(np.median(attacks or [0]), *ATTACK_FRAMES))


def _tone(fitted: Controls, detail: Detail, steady: np.ndarray, key: int) -> Tone:
    """Return the median sound of the notes nearest to a MIDI key."""
    if not len(steady):
        neutral = 0 * detail.harmonics_db[0], 0 * detail.noise_db[0]
        return Tone(midi_to_hz(float(key)), fitted.timbre[0], *neutral)
    distance = np.abs(np.rint(hz_to_midi(fitted.f0_hz[steady])) - key)
    near = steady[distance <= np.sort(distance)[:EXAMPLES][-1]]
    near = near[:: -(-len(near) // (4 * EXAMPLES))]
    tables = fitted.timbre, detail.harmonics_db, detail.noise_db
    medians = (np.median(table[near].astype(np.float32), axis=0) for table in tables)
    return Tone(float(np.median(fitted.f0_hz[near])), *medians)
