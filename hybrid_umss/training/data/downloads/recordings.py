"""Speech from LibriSpeech, and recordings of a pianist, model-labelled by Transkun."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pretty_midi
import soundfile
import soxr

from hybrid_umss.errors import SetupError
from hybrid_umss.frames import RATE
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.training.data.downloads.files import find_files, spread, write_sound, write_table
from hybrid_umss.training.data.sources.files import read_mono


def prepare_speech(
    downloads: Sequence[Path], folder: Path, most: int | None, report: Callable[[float], None]
) -> int:
    """Write each utterance, and return how many. Its name starts with its subset and its speaker."""
    paths = spread(find_files(downloads, "librispeech_*/**/*.flac"), most)
    for done, path in enumerate(paths, 1):
        subset = next(part for part in reversed(path.parts) if part.startswith("librispeech_"))
        write_sound(folder / f"{subset.removeprefix('librispeech_')}-{path.name}", read_mono(path), RATE)
        report(done / len(paths))
    return len(paths)


def prepare_goldberg(
    downloads: Sequence[Path], folder: Path, most: int | None, report: Callable[[float], None]
) -> int:
    """Write the pieces with their notes, shortest first, and return how many. Finished ones are kept."""
    paths = sorted(
        find_files(downloads, "*Goldberg* - [0-9][0-9] *.m4a"), key=lambda path: path.stat().st_size
    )[:most]
    for done, path in enumerate(paths, 1):
        track = re.findall(r" - (\d\d) ", path.name)[0]
        table = folder / f"goldberg-{track}.csv"
        if not table.exists():
            recording = read_audio(path)
            notes = _transkun(recording.samples[:], recording.rate)
            mono = soxr.resample(recording.samples[:].mean(axis=1), recording.rate, RATE)
            write_sound(table.with_suffix(".flac"), mono, RATE)
            write_table(table, ("onset_s", "offset_s", "midi"), notes)
        report(done / len(paths))
    return len(paths)


def _transkun(samples: np.ndarray, rate: int) -> list[tuple[float, float, int]]:
    """Return the onset, the offset and the key of each note that the program `transkun` hears."""
    program = shutil.which("transkun")
    if program is None:
        raise SetupError("Transkun is needed to label a pianist; run `pipx install transkun`")
    with tempfile.TemporaryDirectory() as scratch:
        sound, midi = Path(scratch, "in.wav"), Path(scratch, "out.mid")
        soundfile.write(sound, samples, rate)
        done = subprocess.run([program, sound, midi], capture_output=True, text=True, errors="replace")
        if done.returncode or not midi.exists():
            reason = (done.stderr.strip().splitlines() or ["it wrote no notes"])[-1]
            raise SetupError(f"Transkun failed ({reason}); check that `transkun` runs by itself")
        tracks = pretty_midi.PrettyMIDI(str(midi)).instruments
    return sorted((float(n.start), float(n.end), n.pitch) for track in tracks for n in track.notes)
