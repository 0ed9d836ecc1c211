"""Reads single notes, prepares them for the sampler, and caches them on disk."""

import json
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar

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

START_DB = -20.0  # A note starts where it first comes this close to its peak, so that labels match the sound.
END_DB = -18.0  # Below this level the player has let go. The sampler makes the release itself.
SHORTEST_FRAMES = 20


@dataclass(frozen=True)
class NoteRecording:
    """The sound of one recorded or rendered note. `audio` is mono at `RATE`; `midi` is its sounding pitch."""

    instrument: str
    group: str
    midi: float
    audio: np.ndarray


@dataclass(frozen=True)
class Sample(NoteRecording):
    """A trimmed note. Its `audio` is oversampled and 16-bit, with a pitch and an RMS level per frame."""

    pitch: np.ndarray
    level: np.ndarray


Kept = TypeVar("Kept", bound=NoteRecording)
Reader = Callable[[Path], Iterable[NoteRecording]]


def read_notes(
    folder: Path, instruments: Container[str] = INSTRUMENTS, variant: str | None = None
) -> Iterator[NoteRecording]:
    """Yield these instruments' notes from a folder with a `notes.csv` (see docs/reference/training.md).

    If `variant` is given, only the rows that have it are read.
    """
    columns = ("path", "instrument", "group", "midi", "measured_cents_offset", *["variant"] * bool(variant))
    for row in read_table(folder / "notes.csv", *columns):
        if row["instrument"] in instruments and variant in (None, row.get("variant")):
            midi = float(row["midi"]) + float(row["measured_cents_offset"]) / 100
            yield NoteRecording(row["instrument"], row["group"], midi, read_mono(folder / row["path"]))


def prepare(note: NoteRecording) -> Sample | None:
    """Trim a note to where it sounds and measure it. Return None if it is silent or too short."""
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
    pcm = (audio * gain).astype(np.int16)
    return Sample(note.instrument, note.group, float(np.median(pitch)), pcm, pitch, level[first:last] * gain)


def cached_samples(origin: Path, read: Reader, name: str = "samples") -> list[Sample]:
    """Return the prepared notes of `read(origin)`. Each reader of one origin needs a different `name`."""
    samples = cached_notes(Sample, cache_path(origin, name), lambda: filter(None, map(prepare, read(origin))))
    if not samples and name == "samples":
        raise InputError(f"{origin} holds no usable note of a built-in instrument")
    return samples


def cached_notes(kind: type[Kept], path: Path, make: Callable[[], Iterable[Kept]]) -> list[Kept]:
    """Return the notes that `make` yields. Processes share their arrays, which are memory-mapped."""
    index = path.with_suffix(".json")
    files = {f.name: path.with_suffix(f".{f.name}.npy") for f in fields(kind) if f.type is np.ndarray}
    if not index.exists():
        if not (notes := list(make())):
            return []
        for name, file in files.items():
            with whole_file(file) as scratch, scratch.open("wb") as stream:
                np.save(stream, np.concatenate([getattr(note, name) for note in notes]))
        ends = np.cumsum([[len(getattr(note, name)) for note in notes] for name in files], 1).tolist()
        with whole_file(index) as scratch:  # It is written last, so that no run finds it without the arrays.
            scratch.write_text(json.dumps([[(n.instrument, n.group, n.midi) for n in notes], ends]))
    labels, ends = json.loads(index.read_text())
    mapped = (np.asarray(np.load(file, mmap_mode="r")) for file in files.values())
    columns = map(np.split, mapped, ends)
    return [kind(*label, *arrays) for label, *arrays in zip(labels, *columns, strict=False)]


def by_group(notes: Iterable[Kept]) -> list[list[Kept]]:
    """Gather notes by instrument and group, in the order in which those first appear."""
    groups: dict[tuple[str, str], list[Kept]] = {}
    for note in notes:
        groups.setdefault((note.instrument, note.group), []).append(note)
    return list(groups.values())
