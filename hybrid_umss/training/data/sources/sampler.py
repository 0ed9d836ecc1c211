"""A player made of single notes: it joins them into phrases with articulation and expression."""

from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.training.data.sources.part import PLAIN, Part, Style, label_notes
from hybrid_umss.training.data.sources.samples import OVERSAMPLING, Sample
from hybrid_umss.training.data.sources.words import with_words

STEP = 64  # samples between points of the pitch and gain curves
STEP_S = STEP / RATE
VIBRATO_CHANCE = {"strings": 0.75, "woodwind": 0.4, "brass": 0.2, "voice": 0.7}
RELEASE_S = {"strings": 0.11, "woodwind": 0.035, "brass": 0.04, "voice": 0.05}  # longest time constant
WIDEST_SLIDE = 9  # semitones. A sample that is transposed much further no longer sounds like its instrument.
_RAMP = np.arange(STEP, dtype=np.float32) / STEP


@dataclass(frozen=True)
class _Manner:
    """The settings of expression that are drawn once for a whole phrase."""

    formant_shift: float  # semitones by which samples are transposed, to sound like a new instrument
    tuning: float
    vibrato: float
    vibrato_hz: float
    release_s: float
    scoop: float
    dynamics_db: float
    slide_s: float = 0.0  # the length of the slide from the note before
    sung: bool = False


class Sampler:
    """Plays written notes by resampling the nearest of one group's samples."""

    def __init__(self, samples: list[Sample]) -> None:
        self.samples = samples
        self.instrument, self.group = samples[0].instrument, samples[0].group
        self.pitches = np.array([sample.midi for sample in samples])
        usual = INSTRUMENTS[self.instrument]
        lowest = max(usual.lowest, round(self.pitches.min()) - 2)
        self.range = lowest, max(lowest + 12, min(usual.highest, round(self.pitches.max()) + 2))

    def play(self, notes: list[Note], frames: int, rng: np.random.Generator, style: Style = PLAIN) -> Part:
        family = INSTRUMENTS[self.instrument].family
        manner = _Manner(
            formant_shift=rng.normal(0, 1.2),
            tuning=style.tuning + rng.normal(0, 0.1),
            vibrato=style.vibrato
            or rng.uniform(0.04, 0.4 if family in ("strings", "voice") else 0.2)
            * (rng.random() < VIBRATO_CHANCE[family]),
            vibrato_hz=rng.uniform(4.5, 7),
            release_s=rng.uniform(0.012, RELEASE_S[family]),
            scoop=rng.uniform(0, 0.7),
            dynamics_db=rng.uniform(1, 4),
            sung=style.sung,
        )
        slurs, staccato = ((0.85, 0.0), (0.3, 0.1), (0.0, 0.1), (0.05, 0.8))[rng.integers(4)]
        audio, pitch = np.zeros(frames * HOP, np.float32), np.full(frames, np.nan, np.float32)
        starts = [n.start_s + rng.normal(0, min(0.02, 0.1 * (n.end_s - n.start_s))) for n in notes]
        slurs = 0.9 if style.slides or style.sung else slurs
        labels, slides, slurred_from = [], [], None
        for i, (note, start_s) in enumerate(zip(notes, starts, strict=True)):
            joined = i + 1 < len(notes) and notes[i + 1].start_s - note.end_s < 1e-3
            length_s = (starts[i + 1] if joined else note.end_s) - start_s
            slur = joined and notes[i + 1].midi != note.midi and rng.random() < slurs
            if not slur:
                detached = rng.uniform(0.3, 0.65) * length_s if rng.random() < staccato else 0
                length_s -= max(detached, min(rng.uniform(0.01, 0.1), 0.35 * length_s))
            current = replace(manner, tuning=manner.tuning + style.drift * start_s)
            may_slide = style.slides and length_s > 0.3
            if may_slide and slurred_from and abs(slurred_from - note.midi) <= WIDEST_SLIDE:
                current = replace(current, slide_s=rng.uniform(0.15, 0.7 * length_s))
                slides.append((start_s, start_s + current.slide_s, slurred_from, note.midi))
            sound, curve, held_s = self._note(note.midi, max(length_s, 0.04), slurred_from, current, rng)
            _add(audio, pitch, sound, curve, round(start_s / STEP_S) - (3 if slurred_from else 0))
            labels.append(Note(start_s, start_s + held_s + max(2.2 * manner.release_s, FRAME_S), note.midi))
            slurred_from = note.midi if slur else None
        note_labels, onset = label_notes(labels, frames)
        times = np.arange(frames) * FRAME_S
        for start_s, end_s, first, last in slides:  # A slide is labelled with the keys that it passes.
            during = (times > start_s - FRAME_S) & (times < end_s) & (note_labels > 0)
            note_labels[during] = np.interp(times[during], (start_s, end_s), (first, last)).round()
            onset[during] = 0
        part = Part(audio, note_labels, pitch, onset)
        return with_words(part, rng) if style.sung else part

    def _note(
        self, midi: int, length_s: float, slurred_from: int | None, manner: _Manner, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the sound, its pitch every `STEP` samples, and how long it was held before its release."""
        distance = np.abs(self.pitches - midi + manner.formant_shift) + rng.uniform(0, 1.5, len(self.pitches))
        sample = self.samples[distance.argmin()]
        shift = midi - sample.midi + manner.tuning + rng.normal(0, 0.08)
        frames = len(sample.pitch)
        # A slur skips the sample's attack. Some tongued notes skip a part of it, since many attacks are slow.
        skip = rng.uniform(8, 30) if slurred_from else rng.uniform(0, 8) * (rng.random() < 0.4)
        skip = min(skip, frames / 3)
        available_s = (frames - skip - 1) * FRAME_S / 2 ** ((shift + 0.3) / 12)
        held_s = min(length_s, max(available_s - 2 * manner.release_s, 0.04))
        t = np.arange(int((held_s + 5 * manner.release_s) / STEP_S) + 2) * STEP_S

        vibrato = np.sin(2 * np.pi * manner.vibrato_hz * t + rng.uniform(0, 7)) * np.minimum(1, t / 0.2)
        drift = rng.normal(0, 0.05) * np.sin(rng.uniform(3, 15) * t + rng.uniform(0, 7))
        if slurred_from:
            entry = np.clip(slurred_from - midi, -3, 3) * rng.uniform(0, 0.6) * (rng.random() < 0.5)
        else:
            entry = manner.scoop * rng.normal(-0.4, 0.7)
        bend = shift + manner.vibrato * vibrato + drift + entry * np.exp(-t / rng.uniform(0.01, 0.05))
        if manner.sung:
            bend = shift + manner.vibrato * vibrato + sung_bend(t, held_s, (slurred_from or midi) - midi, rng)
        if slurred_from and manner.slide_s:
            bend = shift + drift + np.interp(t, (0, manner.slide_s), (slurred_from - midi, 0))
        position = skip + np.cumsum(2 ** (bend / 12)) * (STEP / HOP)  # in the sample's frames
        at = np.minimum(position.astype(int), frames - 1)

        swell_db = rng.normal(0, manner.dynamics_db) + rng.normal(-1, 3) * t / max(held_s, 0.5)
        swell_db += rng.normal(0, 1.2) * np.sin(rng.uniform(2, 9) * t) + 4 * manner.vibrato * vibrato
        gain = 10 ** (swell_db / 20) * np.minimum(1, t / rng.uniform(0.02 if slurred_from else 0.005, 0.045))
        gain *= np.exp(-np.maximum(0, t - held_s) / manner.release_s) * np.clip(frames - 1 - position, 0, 1)
        gain /= np.sqrt(np.mean(sample.level[at[0] : at[int(held_s / STEP_S)] + 1] ** 2))

        read = upsample(np.minimum(position, frames - 1) * (HOP * OVERSAMPLING))
        index = read.astype(np.int32)
        left = sample.audio[index].astype(np.float32)
        sound = left + (sample.audio[index + 1] - left) * (read - index).astype(np.float32)
        return sound * upsample(gain.astype(np.float32)), (sample.pitch[at] + bend)[:-1], held_s


def sung_bend(t: np.ndarray, held_s: float, leap: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sung pitch in semitones from its key. It scoops or glides in, wanders, and may fall."""
    glides = leap and rng.random() < 0.6
    entry = np.clip(leap, -4, 4) * rng.uniform(0.4, 1) if glides else rng.normal(-0.9, 0.9)
    settling = np.exp(-t / min(rng.uniform(0.025, 0.09), held_s / 4)) * np.cos(rng.uniform(0, 16) * t)
    wander = rng.normal(0, 0.12) + rng.normal(0, 0.14) * np.sin(rng.uniform(4, 20) * t + rng.uniform(0, 7))
    fall = min(0.0, rng.normal(0, 1)) * np.exp(np.minimum(t - held_s, 0.02) / 0.04)
    return entry * settling + wander + fall


def upsample(curve: np.ndarray) -> np.ndarray:
    """Interpolate from a point every `STEP` samples to every sample, up to the last point."""
    return (curve[:-1, None] + np.diff(curve)[:, None] * _RAMP).ravel()


def _add(audio: np.ndarray, pitch: np.ndarray, sound: np.ndarray, curve: np.ndarray, step: int) -> None:
    """Lay a note and its pitch curve into a part, from `step * STEP` samples, cutting what falls outside."""
    first, last = max(step, 0), min(step + len(curve), len(audio) // STEP)
    if first < last:
        audio[first * STEP : last * STEP] += sound[(first - step) * STEP : (last - step) * STEP]
        per_frame = HOP // STEP
        frames = np.arange(-(-first // per_frame), -(-last // per_frame))
        pitch[frames] = curve[frames * per_frame - step]
