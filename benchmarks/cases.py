"""The cases of a suite, with their audio and notes as arrays (see docs/reference/compare.md)."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile
import torch

from benchmarks.options import locate
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.errors import InputError
from hybrid_umss.evaluation import cases as stored
from hybrid_umss.io.audio.read import read_audio


@dataclass(frozen=True)
class Case:
    """One recording with its true parts. Audio is (sample,) in mono, and otherwise (sample, channel)."""

    files: stored.Case
    seconds: float | None = None  # If this is given, `mix` and `parts` end there.

    @property
    def name(self) -> str:
        return self.files.name

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parts."""
        return self.files.parts

    @property
    def mix_file(self) -> Path:
        return self.files.needed_file("mix")

    @property
    def queries(self) -> dict[str, Path]:
        return {name: self.files.needed_file(f"queries/{name}") for name in self.names}

    @cached_property
    def rate(self) -> int:
        return soundfile.info(self.mix_file).samplerate

    @cached_property
    def mix(self) -> np.ndarray:
        return self._read("mix")

    @cached_property
    def parts(self) -> dict[str, np.ndarray]:
        return {name: self._read(f"parts/{name}") for name in self.names}

    def notes(self, name: str) -> np.ndarray:
        """Return a part's true notes, as rows of onset in seconds, offset in seconds and MIDI key."""
        notes = self.files.notes(name)
        if notes is None:
            raise InputError(f"{self.files.folder} has no notes/{name}.csv; choose a suite with notes")
        return np.array([(note.start_s, note.end_s, note.midi) for note in notes]).reshape(-1, 3)

    def _read(self, stem: str) -> np.ndarray:
        frames = round(self.seconds * self.rate) if self.seconds else -1
        return soundfile.read(self.files.needed_file(stem), frames, dtype="float32")[0]


def read_suite(name: str | Path, pattern: str = "*", seconds: float | None = None) -> list[Case]:
    """Return the cases of a suite whose names match a glob. A single case counts as a suite."""
    return [Case(files, seconds) for files in stored.find_cases(locate(name), pattern)]


def read_case(name: str | Path, seconds: float | None = None) -> Case:
    first, *others = read_suite(name, seconds=seconds)
    if others:
        raise InputError(f"{name} is a suite; give one of its cases, such as {name}/{first.name}")
    return first


def signal_of(path: Path) -> Signal:
    """Read a file as the transcription takes it."""
    return Signal.of(read_audio(path), torch.device("cpu"))


def instrument_of(part: str) -> str:
    """Return the instrument in a part's name: `violin` for `violin-2`."""
    return re.sub(r"-\d+$", "", part)
