"""Single notes, prepared once for the sampler and cached on disk."""

import json
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
import torch

from hybrid_umss.dsp.pitch_search import refine_pitch
from hybrid_umss.errors import InputError
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io.paths import whole_file
from hybrid_umss.training.data.sources.files import cache_path, read_mono, read_table

OVERSAMPLING = 2
"""Samples are kept at twice the analysis rate, where linear interpolation is clean enough."""

START_DB = -20.0  # a note starts where it first comes this close to its peak, so labels sit on the sound
END_DB = -18.0  # after this the player has let go, and the sampler makes its own release
SHORTEST_FRAMES = 20
_ARRAYS = ("audio", "pitch", "level")  # of a `Sample`: each has a file in the cache


@dataclass(frozen=True)
class NoteRecording:
    """The sound of one recorded or rendered note. `audio` is mono at `RATE`; `midi` is its sounding pitch."""

    instrument: str
    group: str
    midi: float
    audio: np.ndarray


@dataclass(frozen=True)
class Sample:
    """A trimmed note: oversampled 16-bit `audio`, with its pitch and RMS level in each frame."""

    instrument: str
    group: str
    midi: float
    audio: np.ndarray
    pitch: np.ndarray
    level: np.ndarray


def read_notes(folder: Path, instruments: Container[str] = INSTRUMENTS) -> Iterator[NoteRecording]:
    """The notes of these instruments in a folder with a `notes.csv` (see docs/reference/training.md)."""
    columns = ("path", "instrument", "group", "midi", "measured_cents_offset")
    for row in read_table(folder / "notes.csv", *columns):
        if row["instrument"] in instruments:
            midi = float(row["midi"]) + float(row["measured_cents_offset"]) / 100
            yield NoteRecording(row["instrument"], row["group"], midi, read_mono(folder / row["path"]))


def prepare(note: NoteRecording) -> Sample | None:
    """Trim a note to where it sounds and measure it. Too short or silent a note gives None."""
    frames = len(note.audio) // HOP
    if frames < SHORTEST_FRAMES or np.abs(note.audio).max() < 1e-4:
        return None
    level = np.sqrt(np.mean(note.audio[: frames * HOP].reshape(frames, HOP) ** 2, axis=1))
    first = int(np.argmax(level > level[:60].max() * 10 ** (START_DB / 20)))
    last = frames - int(np.argmax(level[::-1] > level.max() * 10 ** (END_DB / 20)))
    if last - first < SHORTEST_FRAMES:
        return None
    pitch = refine_pitch(torch.from_numpy(note.audio), torch.full((frames,), note.midi)).numpy()[first:last]
    audio = soxr.resample(note.audio[first * HOP : last * HOP], RATE, RATE * OVERSAMPLING)
    gain = 32_000 / np.abs(audio).max()
    midi = float(np.median(pitch))
    pcm = (audio * gain).astype(np.int16)
    return Sample(note.instrument, note.group, midi, pcm, pitch, level[first:last] * gain)


def cached_samples(
    origin: Path, notes: Callable[[Path], Iterable[NoteRecording]], kind: str = "samples"
) -> list[Sample]:
    """Prepare `notes(origin)`, or map them from the cache if `origin` has not changed since.

    Each `notes` of one origin needs a `kind` of its own.
    """
    index = cache_path(origin, kind).with_suffix(".json")
    if not index.exists():
        prepared = [sample for note in notes(origin) if (sample := prepare(note))]
        if not prepared and kind != "samples":
            return []
        _write_cache(index, prepared, origin)
    array_paths = (index.with_suffix(f".{name}.npy") for name in _ARRAYS)
    audio, pitch, level = (np.asarray(np.load(file, mmap_mode="r")) for file in array_paths)
    samples, start, step = [], 0, HOP * OVERSAMPLING
    for instrument, group, midi, frames in json.loads(index.read_text()):
        stop = start + frames
        sound = audio[start * step : stop * step]
        samples.append(Sample(instrument, group, midi, sound, pitch[start:stop], level[start:stop]))
        start = stop
    return samples


def _write_cache(index: Path, samples: list[Sample], origin: Path) -> None:
    """The index is written last, so that a parallel or killed run never finds it without its arrays."""
    if not samples:
        raise InputError(f"{origin} holds no usable note of a built-in instrument")
    for name in _ARRAYS:
        with whole_file(index.with_suffix(f".{name}.npy")) as scratch, scratch.open("wb") as file:
            np.save(file, np.concatenate([getattr(sample, name) for sample in samples]))
    with whole_file(index) as scratch:
        scratch.write_text(json.dumps([(s.instrument, s.group, s.midi, len(s.pitch)) for s in samples]))
