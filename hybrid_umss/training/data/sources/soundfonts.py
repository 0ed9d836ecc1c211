"""Notes rendered from General MIDI SoundFonts by FluidSynth."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pretty_midi
import soundfile
import soxr

from hybrid_umss.errors import InputError, SetupError
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import DRUMS, INSTRUMENTS, LEARNED
from hybrid_umss.training.data.sources.samples import NoteRecording

# These programs and ranges add the fiddle, the English horn and three more saxophones to `LEARNED`.
EXTRA_PROGRAMS = [
    ("violin", 110, 55, 91),
    ("oboe", 69, 52, 81),
    ("saxophone", 64, 56, 87),
    ("saxophone", 66, 44, 76),
    ("saxophone", 67, 37, 68),
]


def render_midi(midi: pretty_midi.PrettyMIDI, soundfont: Path, rate: int) -> np.ndarray:
    """Play `midi` dry, and return mono samples."""
    program = shutil.which("fluidsynth")
    if program is None:
        raise SetupError("FluidSynth is needed to render SoundFonts; install the package `fluidsynth`")
    with tempfile.TemporaryDirectory() as folder:
        score, sound = Path(folder, "in.mid"), Path(folder, "out.wav")
        midi.write(str(score))
        options = ["-niq", "-R0", "-C0", "-O", "float", "-r", str(rate), "-F", str(sound)]
        options += ["-o", "synth.default-soundfont=", "-o", "synth.dynamic-sample-loading=1"]
        done = subprocess.run([program, *options, soundfont.resolve(), score], capture_output=True)
        audio = soundfile.read(sound, dtype="float32")[0] if done.returncode == 0 else np.zeros((1, 2))
    if not audio.any():
        raise InputError(f"FluidSynth could not play {soundfont}; give a General MIDI SoundFont")
    return audio.mean(axis=1)


def render_notes(
    soundfont: Path,
    instrument: str,
    program: int,
    keys: Sequence[int],
    velocities: Sequence[int] = (70, 110),
    note_s: float = 2.2,
    slot_s: float = 3.0,
) -> Iterator[NoteRecording]:
    """Yield one program's notes, at each of `velocities` in turn. The program is their group.

    Notes last `note_s` and start `slot_s` apart, so that each release dies away before the next note.
    """
    midi = pretty_midi.PrettyMIDI()
    midi.instruments.append(pretty_midi.Instrument(program, is_drum=instrument == DRUMS))
    midi.instruments[0].notes = [
        pretty_midi.Note(velocities[i % len(velocities)], key, i * slot_s, i * slot_s + note_s)
        for i, key in enumerate(keys)
    ]
    audio = soxr.resample(render_midi(midi, soundfont, 2 * RATE), 2 * RATE, RATE)
    for i, key in enumerate(keys):
        clip = audio[round(i * slot_s * RATE) :][: round(note_s * RATE)]
        yield NoteRecording(instrument, f"{soundfont.stem}-{program}", float(key), clip)


def soundfont_notes(soundfont: Path) -> Iterator[NoteRecording]:
    """Yield every other note of each melody program."""
    programs = [(name, i.program, i.lowest, i.highest) for name, i in INSTRUMENTS.items() if name in LEARNED]
    for instrument, program, lowest, highest in programs + EXTRA_PROGRAMS:
        yield from render_notes(soundfont, instrument, program, range(lowest, highest + 1, 2))
