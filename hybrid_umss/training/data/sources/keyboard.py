"""A player of chords, made of single notes."""

from dataclasses import replace

import numpy as np
import soxr

from hybrid_umss.controls import Note
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import DRUMS
from hybrid_umss.training.data.sources.samples import NoteRecording

FORMANT_SHIFT = 3  # the most semitones by which samples are transposed, to sound like a new instrument
RELEASE_S = 0.3  # A note fades by 43 dB in this time once its key is up.


class Keyboard:
    """Plays chords from one group's notes."""

    def __init__(self, notes: list[NoteRecording], weight: float) -> None:
        self.notes, self.weight = notes, weight
        self.source, self.group = notes[0].instrument, notes[0].group
        self.pitches = np.array([note.midi for note in notes])
        self.tuned: dict[int, np.ndarray] = {}

    def play(
        self,
        notes: list[Note],
        samples: int,
        rng: np.random.Generator,
        release_s: float = RELEASE_S,
        plain: bool = False,
    ) -> tuple[np.ndarray, list[Note]]:
        """Return the sound, and the notes cut to the lengths of their samples.

        The release is drawn at random, up to `release_s`. `plain` leaves the instrument's colour as it is.
        """
        shift = int(rng.integers(-FORMANT_SHIFT, FORMANT_SHIFT + 1)) * (not plain)
        rate = round(RATE * 2 ** ((shift + rng.normal(0, 0.08)) / 12), -1)  # the reading rate
        audio, played = np.zeros(int(samples * rate / RATE) + HOP, np.float32), []
        release = np.exp(-np.linspace(0, 5, int(rng.uniform(0.04, release_s) * rate), dtype=np.float32))
        slope_db = 0 if self.source == DRUMS else rng.normal(-0.1, 0.12)  # dB a semitone
        for note in notes:
            sound = self._sound(note.midi - shift * (self.source != DRUMS))
            first = round(note.start_s * rate)
            held = len(sound) - len(release) if self.source == DRUMS else round(note.end_s * rate) - first
            held = max(min(held, len(sound) - len(release)), len(sound) // 2 * (held > len(sound) // 2), 1)
            gain = np.float32((note.velocity / 127) ** 2 * 10 ** (slope_db * (note.midi - 60) / 20) / 2**15)
            tail = sound[held : held + len(release)]
            _add(audio, first, sound[:held], gain)
            _add(audio, first + held, tail * release[: len(tail)], gain)
            played.append(replace(note, end_s=min(note.end_s, note.start_s + len(sound) / rate)))
        return soxr.resample(audio, rate, RATE, quality="QQ")[:samples], played

    def _sound(self, key: int) -> np.ndarray:
        if key not in self.tuned:
            note = self.notes[np.abs(self.pitches - key).argmin()]
            speed = 1 if self.source == DRUMS else 2 ** ((key - note.midi) / 12)
            sound = note.audio if speed == 1 else soxr.resample(note.audio, RATE * speed, RATE, quality="LQ")
            self.tuned[key] = sound
        return self.tuned[key]


def _add(audio: np.ndarray, first: int, sound: np.ndarray, gain: np.float32) -> None:
    start, stop = max(first, 0), min(first + len(sound), len(audio))
    if start < stop:
        audio[start:stop] += sound[start - first : stop - first] * gain
