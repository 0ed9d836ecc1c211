"""Finds the files of a download, and writes those of the data folder."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import soundfile

from hybrid_umss.errors import InputError
from hybrid_umss.io.paths import whole_file

T = TypeVar("T")
PEAK = 0.9


def find_files(downloads: Sequence[Path], pattern: str) -> list[Path]:
    """Return the files that match a pattern at any depth of the downloads. Each download must have one."""
    found = []
    for download in downloads:
        if not download.is_dir():
            raise InputError(f"{download} is not a folder; give the folder of a download")
        if not (paths := sorted(download.rglob(pattern))):
            raise InputError(f"{download} has no file like {pattern}; give a download of this collection")
        found += paths
    return found


def spread(items: list[T], most: int | None) -> list[T]:
    """Return at most so many items, evenly spaced."""
    count = min(len(items), most or len(items))
    return [items[index * len(items) // count] for index in range(count)]


def write_sound(path: Path, audio: np.ndarray, rate: int) -> None:
    """Write mono audio as FLAC, peak-normalised."""
    with whole_file(path, durable=False) as scratch:
        soundfile.write(scratch, audio * (PEAK / (np.abs(audio).max() + 1e-9)), rate, format="FLAC")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file. Numbers are rounded to a thousandth."""
    with whole_file(path, durable=False) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([round(x, 3) if isinstance(x, float) else x for x in row] for row in rows)
