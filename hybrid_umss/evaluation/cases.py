"""Test cases: a folder for each recording, with its true parts."""

import csv
import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybrid_umss.audio import Recording, spans
from hybrid_umss.controls import Note
from hybrid_umss.dsp.resample import excerpt
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.io.names import distinct_names
from hybrid_umss.io.paths import opened

LENGTH_TOLERANCE_S = 0.1  # Lossy encoders pad a file, but a greater difference means another take or cut.
NOTE_COLUMNS = ("onset_s", "offset_s", "midi")


@dataclass(frozen=True)
class Case:
    """A case's folder and the names of its parts. Its audio files may have any extension."""

    folder: Path
    parts: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def audio_file(self, stem: str) -> Path | None:
        """Find the file for `mix`, `parts/NAME` or `queries/NAME`. FLAC and WAV are preferred."""
        wanted = self.folder / stem
        found = sorted(wanted.parent.iterdir()) if wanted.parent.is_dir() else []
        found.sort(key=lambda path: path.suffix.lower() not in (".flac", ".wav"))
        return next((path for path in found if path.stem == wanted.name and path.is_file()), None)

    def needed_file(self, stem: str) -> Path:
        if path := self.audio_file(stem):
            return path
        raise InputError(f"{self.folder} has no {stem}.flac; add it, in any audio format")

    def notes(self, part: str) -> tuple[Note, ...] | None:
        """Read the part's true notes, if the case has them."""
        path = self.folder / "notes" / f"{part}.csv"
        return _read_notes(path) if path.exists() else None


def find_cases(folder: Path, pattern: str = "*") -> list[Case]:
    """Return `folder` if it is a case, and otherwise the cases in it whose names match a glob."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give a case, or a folder of cases")
    if (folder / "case.json").exists():
        return [_read_case(folder)]
    every = sorted(path.parent for path in folder.glob("*/case.json"))
    if not every:
        remedy = "give each a folder with case.json, mix.flac and parts/"
        raise InputError(f"there is no case in {folder}; {remedy}")
    cases = [_read_case(path) for path in every if pattern and path.match(pattern)]
    if not cases:
        raise InputError(f"no case in {folder} matches {pattern!r}; their names are like {every[0].name}")
    return cases


def as_measured(recording: Recording, length: int | None = None) -> np.ndarray:
    """Return the mean of the channels at the analysis rate, not normalised, and cut or padded to `length`."""
    length = len(recording.samples) * RATE // recording.rate if length is None else length
    mono = np.empty(length, np.float32)
    for span in spans(length):
        mono[span] = excerpt(recording, span.start, span.stop, RATE).mean(axis=1)
    return mono


def read_reference(
    path: Path, mix: Recording, start_s: float | None = None, end_s: float | None = None
) -> Recording:
    """Read one true part of a mix, and refuse it if it is silent or has the wrong length."""
    part = read_audio(path, start_s, end_s)
    seconds, mix_seconds = (len(x.samples) / x.rate for x in (part, mix))
    if abs(seconds - mix_seconds) > LENGTH_TOLERANCE_S:
        raise InputError(
            f"{path} lasts {seconds:.2f} s and the mix {mix_seconds:.2f} s; cut the part as the mix is cut"
        )
    if not as_measured(part).any():
        raise InputError(f"{path} is silent in mono, so nothing can be measured against it; leave it out")
    return part


def _read_case(folder: Path) -> Case:
    path = folder / "case.json"
    with opened(path) as file:
        try:
            parts = json.load(file)["parts"]
        except (ValueError, KeyError, TypeError):
            parts = None
    if not (isinstance(parts, list) and parts and all(isinstance(part, str) for part in parts)):
        raise InputError(f'{path} does not list the parts; write it like {{"parts": ["violin", "cello"]}}')
    if (safe := distinct_names(parts)) != parts:
        raise InputError(f"{path} has names that a source cannot have; call the parts {', '.join(safe)}")
    case = Case(folder, tuple(parts))
    for stem in ("mix", *(f"parts/{part}" for part in parts)):
        case.needed_file(stem)
    for part in parts:
        case.notes(part)
    return case


def _read_notes(path: Path) -> tuple[Note, ...]:
    with opened(path) as file:
        rows = csv.DictReader(file.read().decode("utf-8-sig", errors="replace").splitlines())
    notes = []
    for row in rows:
        try:
            start_s, end_s, midi = (float(row[column]) for column in NOTE_COLUMNS)
        except (KeyError, TypeError, ValueError):
            start_s = end_s = midi = math.nan
        if not (0 <= start_s < end_s < math.inf and 0 <= midi <= 127):
            columns = ",".join(NOTE_COLUMNS)
            raise InputError(f"{path}, row {rows.line_num}, is not a note; give the columns {columns}")
        notes.append(Note(start_s, end_s, round(midi)))
    return tuple(sorted(notes, key=lambda note: note.start_s))
