"""Players of an instrument's other sounds: pizzicato, short strokes, tremolo, mutes and trills."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import soxr

from hybrid_umss.controls import Note
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.instruments import BOWED, INSTRUMENTS
from hybrid_umss.training.data.sources.band_notes import trimmed
from hybrid_umss.training.data.sources.files import cache_path
from hybrid_umss.training.data.sources.part import PLAIN, Part, Player, Style, label_notes
from hybrid_umss.training.data.sources.recording import read_annotated
from hybrid_umss.training.data.sources.sampler import Sampler
from hybrid_umss.training.data.sources.samples import (
    NoteRecording,
    by_group,
    cached_notes,
    cached_samples,
    read_notes,
)
from hybrid_umss.training.data.sources.soundfonts import render_notes, soundfont_notes

PLAIN_VARIANT, PIZZICATO, SHORT, TREMOLO, MUTED = "plain", "pizzicato", "short", "tremolo", "muted"
"""The values of the column `variant`. `SHORT` is spiccato, staccato or martelé."""

TRILL = "trill"  # These are solos, in a library's folder `trills`.
RENDERED = "rendered"  # a SoundFont's plain notes, which Cerberus's soloists do not otherwise play
Technique = Literal["pizzicato", "short", "tremolo", "muted", "trill", "rendered"]
TECHNIQUES = get_args(Technique)

STRINGS = [name for name, entry in INSTRUMENTS.items() if entry.program in BOWED]
GENERAL_MIDI = {PIZZICATO: (45, STRINGS), TREMOLO: (44, STRINGS), MUTED: (59, ["trumpet"])}
AUDIBLE_DB = -22.0  # A dying note is labelled until it is this far under its peak.
FEWEST_NOTES = 4  # of a group in one variant


class StrokePlayer:
    """Plays notes that die away by themselves. Each is damped at its end, or a little later."""

    def __init__(self, notes: list[NoteRecording]) -> None:
        self.notes, self.instrument, self.group = notes, notes[0].instrument, notes[0].group
        self.pitches, usual = np.array([note.midi for note in notes]), INSTRUMENTS[self.instrument]
        lowest = max(usual.lowest, round(self.pitches.min()) - 3)
        self.range = lowest, max(lowest + 12, min(usual.highest, round(self.pitches.max()) + 3))

    def play(self, notes: list[Note], frames: int, rng: np.random.Generator, style: Style = PLAIN) -> Part:
        audio, pitch = np.zeros(frames * HOP, np.float32), np.full(frames, np.nan, np.float32)
        tuning, formant_shift = style.tuning + rng.normal(0, 0.1), rng.normal(0, 1.5)
        ring_s, damping_s, labels = max(0.0, rng.uniform(-0.2, 0.25)), rng.uniform(0.015, 0.08), []
        for note in notes:
            distance = np.abs(self.pitches - note.midi + formant_shift) + rng.uniform(0, 2, len(self.pitches))
            sample, start_s = self.notes[distance.argmin()], note.start_s + rng.normal(0, 0.006)
            midi = note.midi + tuning + style.drift * start_s + rng.normal(0, 0.06)
            speed, held_s = 2 ** ((midi - sample.midi) / 12), note.end_s - note.start_s + ring_s
            needed = sample.audio[: round((held_s + 5 * damping_s) * speed * RATE)].astype(np.float32)
            sound = soxr.resample(needed, RATE * speed, RATE, quality="LQ")
            t = np.arange(len(sound), dtype=np.float32) / RATE
            sound *= np.exp(-np.maximum(0, t - held_s) / damping_s) * np.minimum(1, t[::-1] / 0.015)
            sound *= 10 ** (rng.normal(3, 2.5) / 20) / (sound[: RATE // 8].std() + 1e-6)
            first = round(start_s * RATE)
            inside = sound[max(0, -first) : max(0, len(audio) - first)]
            audio[max(0, first) :][: len(inside)] += inside
            audible_s = (
                np.flatnonzero(np.abs(sound) >= np.abs(sound).max() * 10 ** (AUDIBLE_DB / 20))[-1] / RATE
            )
            labels.append(Note(start_s, start_s + max(audible_s, 4 * FRAME_S), note.midi))
            pitch[max(0, round(start_s / FRAME_S)) :] = midi
        note_labels, onset = label_notes(labels, frames)
        return Part(audio, note_labels, pitch, onset)


def players_of(origin: Path, variant: str) -> list[Player]:
    """Return a player for each group that has this variant, in a folder of notes or in a SoundFont."""

    def read(path: Path) -> Iterator[NoteRecording]:
        return read_notes(path, variant=variant) if path.is_dir() else _rendered(path, variant)

    if variant == TRILL:
        return [*read_annotated(origin / "trills")] if (origin / "trills").is_dir() else []
    if variant == RENDERED:
        return [] if origin.is_dir() else [*map(Sampler, by_group(cached_samples(origin, soundfont_notes)))]
    if variant in (PIZZICATO, SHORT):
        notes = cached_notes(NoteRecording, cache_path(origin, variant), lambda: trimmed(read(origin)))
        return [StrokePlayer(group) for group in by_group(notes) if len(group) >= FEWEST_NOTES]
    groups = by_group(cached_samples(origin, read, variant))
    return [Sampler(group) for group in groups if len(group) >= FEWEST_NOTES]


def _rendered(soundfont: Path, variant: str) -> Iterator[NoteRecording]:
    """Yield General MIDI's program for a variant, as each instrument in that one's range."""
    if variant in GENERAL_MIDI:
        program, names = GENERAL_MIDI[variant]
        ranges = {name: range(INSTRUMENTS[name].lowest, INSTRUMENTS[name].highest + 1) for name in names}
        keys = sorted(set().union(*ranges.values()))[::2]
        for note in render_notes(soundfont, names[0], program, keys):
            yield from (replace(note, instrument=name) for name in names if round(note.midi) in ranges[name])
