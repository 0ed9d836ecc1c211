"""Slakh2100 as it is distributed: `SPLIT/TrackNNNNN/` with `metadata.yaml`, `stems/` and `MIDI/`."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pretty_midi
import soundfile
import yaml

from hybrid_umss.controls import Note
from hybrid_umss.dsp.resample import resample
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import DRUMS, SUSTAINED

CLASSES = {"Piano": "piano", "Guitar": "guitar", "Bass": "bass", "Drums": DRUMS}
CLASSES |= dict.fromkeys(("Strings", "Strings (continued)", "Brass", "Reed", "Pipe"), SUSTAINED)
# Manilow et al. take excerpts in which every source has ten notes in 5 s, above this velocity.
SOFTEST, NOTES_PER_S = 30, 2.0
TRIES = 30
WRITTEN_ABOVE = {"bass": 12}  # Slakh's bass patches sound this many semitones under their MIDI notes.


@dataclass(frozen=True)
class Stem:
    """The files of one instrument."""

    audio: Path
    midi: Path


@dataclass(frozen=True)
class Track:
    """One song's stems by source. A song may have several guitars, of which a mixture takes one."""

    stems: dict[str, list[Stem]]

    def excerpt(
        self, names: list[str], samples: int, rng: np.random.Generator
    ) -> dict[str, tuple[np.ndarray, list[Note]]]:
        """Return each source's sound and notes in an excerpt where all are busy, or the busiest found."""
        seconds, tries = samples / RATE, []
        for _ in range(TRIES):
            stems = [self.stems[name][rng.integers(len(self.stems[name]))] for name in names]
            starts = [_notes(stem.midi)[:, 0] for stem in stems]
            start_s = rng.uniform(0, max(0, starts[0].max(initial=0) - seconds))
            fewest = min(int(((at >= start_s) & (at < start_s + seconds)).sum()) for at in starts)
            tries.append((fewest, start_s, stems))
            if fewest >= NOTES_PER_S * seconds:
                break
        _, start_s, stems = max(tries, key=lambda found: found[0])
        parts = {}
        for name, stem in zip(names, stems, strict=True):
            rows = _notes(stem.midi) - [start_s, start_s, WRITTEN_ABOVE.get(name, 0)]
            notes = [Note(a, b, int(key)) for a, b, key in rows[(rows[:, 1] > 0) & (rows[:, 0] < seconds)]]
            parts[name] = _audio(stem.audio, start_s, samples), notes
        return parts


def read_slakh(folder: Path, split: str) -> list[Track]:
    """Read the tracks of `train`, `validation` or `test`. A folder with no splits is all `train`."""
    inside = folder if split == "train" and not (folder / split).is_dir() else folder / split
    tracks = [_track(path) for path in sorted(inside.glob("*/metadata.yaml"))]
    if not tracks and split == "train":
        remedy = "point `data.slakh` at Slakh2100's folder"
        raise InputError(f"{inside} has no TrackNNNNN/metadata.yaml; {remedy}")
    return tracks


def _track(metadata: Path) -> Track:
    stems = defaultdict(list)
    try:
        for name, entry in yaml.safe_load(metadata.read_bytes())["stems"].items():
            source = DRUMS if entry.get("is_drum") else CLASSES.get(entry["inst_class"])
            # Some stems that are listed were never rendered.
            sounds = [metadata.parent / "stems" / f"{name}.{suffix}" for suffix in ("flac", "wav")]
            audio, midi = next(filter(Path.is_file, sounds), None), metadata.parent / "MIDI" / f"{name}.mid"
            if source and audio and midi.is_file():
                stems[source].append(Stem(audio, midi))
    except (yaml.YAMLError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{metadata} does not list `stems` as Slakh2100 does; restore it") from error
    return Track(dict(stems))


@lru_cache(maxsize=20_000)
def _notes(path: Path) -> np.ndarray:
    """Return rows of (start s, end s, key). They are an array because the cache holds millions of notes."""
    try:
        notes = [note for part in pretty_midi.PrettyMIDI(str(path)).instruments for note in part.notes]
    except (OSError, EOFError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path} cannot be read as MIDI; restore it") from error
    return np.array([(n.start, n.end, n.pitch) for n in notes if n.velocity > SOFTEST]).reshape(-1, 3)


def _audio(path: Path, start_s: float, samples: int) -> np.ndarray:
    try:
        with soundfile.SoundFile(path) as file:
            file.seek(min(round(start_s * file.samplerate), file.frames))
            audio = file.read(samples * file.samplerate // RATE + 1, "float32", always_2d=True)
            return resample(audio.mean(1), file.samplerate, RATE, samples)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read as audio; restore it") from error
