"""Reads the audio files and tables of training data, and names what is cached from them."""

import csv
import hashlib
from pathlib import Path

import numpy as np
import soundfile
import soxr

from hybrid_umss.audio import Recording
from hybrid_umss.cache import cache_folder
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.training.data.folder import existing

SUFFIXES = (".wav", ".flac", ".ogg", ".aiff", ".mp3")


def read_recording(path: Path) -> Recording:
    """Read a whole file at its own rate. Unlike a user's input, it may be of any length."""
    try:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read as audio; remove it or save it as WAV") from error
    return Recording(samples, rate)


def read_mono(path: Path) -> np.ndarray:
    """Return the mean of a file's channels, (sample,) at `RATE`."""
    recording = read_recording(path)
    return soxr.resample(recording.samples[:].mean(1), recording.rate, RATE)


def read_table(path: Path, *columns: str) -> list[dict[str, str]]:
    """Read the rows of a CSV file, which must have these columns."""
    with existing(path).open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        if missing := set(columns) - set(reader.fieldnames or ()):
            raise InputError(
                f"{path} has no column `{min(missing)}`; add it (see docs/reference/training.md)"
            )
        return list(reader)


def cache_path(origin: Path, kind: str) -> Path:
    """Return a path in the cache that changes whenever the file `origin`, or a folder's notes.csv, does."""
    stamp = existing(origin / "notes.csv" if origin.is_dir() else origin).resolve()
    key = hashlib.sha256(f"{stamp}:{stamp.stat().st_size}:{stamp.stat().st_mtime_ns}".encode()).hexdigest()
    return cache_folder() / f"{kind}-{key[:16]}"
