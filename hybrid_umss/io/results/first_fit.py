"""The stems of the first fit. Only passages that differ from the current ones are stored."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hybrid_umss.audio import Passages, Patched, Samples
from hybrid_umss.errors import InputError
from hybrid_umss.io.audio.write import write_audio
from hybrid_umss.io.results.folders import MANIFEST
from hybrid_umss.io.results.stems import EXACT, STEP, open_stem

FOLDER = "first-fit"


def write_passages(folder: Path, name: str, stem: Samples, passages: Passages, rate: int) -> None:
    """Write some passages of a stem, one after the other."""
    if passages:
        (folder / FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
        blocks = (stem[a : min(a + STEP, stop)] for first, stop in passages for a in range(first, stop, STEP))
        length = sum(stop - first for first, stop in passages)
        write_audio(folder / FOLDER / f"{name}.wav", blocks, rate, stem.shape[1], length, EXACT)


def with_passages(
    folder: Path, name: str, stem: Samples, listed: Sequence[Sequence[int]], rate: int
) -> Samples:
    """Return `stem` with the `listed` passages replaced by those that `write_passages` wrote."""
    passages = [(int(first), int(stop)) for first, stop in listed]
    if not passages:
        return stem
    if (np.diff([0, *np.ravel(passages), len(stem)]) < 0).any():
        raise InputError(f"{MANIFEST} has passages of the first fit that are out of order")
    offsets = np.cumsum([0, *(stop - first for first, stop in passages)]).tolist()
    kept = open_stem(folder / FOLDER / f"{name}.wav", EXACT, rate, stem.shape[1], offsets[-1])

    def read(begin: int, end: int) -> np.ndarray:
        audio = stem[begin:end].copy()
        for (first, stop), offset in zip(passages, offsets, strict=False):
            a, b = max(begin, first), min(end, stop)
            if a < b:
                audio[a - begin : b - begin] = kept[offset + a - first : offset + b - first]
        return audio

    return Patched(stem, passages, read)
