"""Sound that a correction moves from one stem to another. The rest is whatever the stems leave."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.audio import Passages, Patched, Samples
from hybrid_umss.controls import Note
from hybrid_umss.editing.state import State, find_source, with_source
from hybrid_umss.io.audio.scratch import gather


@dataclass(frozen=True, eq=False)
class Parcel:
    """A sound that is zero outside its `passages`, which are in order. `held` has them end to end."""

    held: Samples
    passages: Passages

    @classmethod
    def of(cls, sound: Samples, notes: Iterable[Note], rate: int) -> "Parcel":
        """Hold the sound of some notes, from just before each until it has died away."""
        passages = []

        def blocks() -> Iterator[np.ndarray]:
            second = 0
            for note in sorted(notes, key=lambda note: note.start_s):
                second, ringing = max(second, math.floor(note.start_s) - 1), False
                while (ringing or second < note.end_s) and second * rate < len(sound):
                    block = sound[second * rate : (second + 1) * rate]
                    if ringing := bool(len(heard := np.flatnonzero(block.any(axis=1)))):
                        passages.append((second * rate + int(heard[0]), second * rate + int(heard[-1]) + 1))
                        yield block[heard[0] : heard[-1] + 1]
                    second += 1

        return cls(gather(blocks(), sound.shape[1]), passages)

    def put(self, state: State, name: str) -> State:
        """Return a copy in which the stem of a source without lines has this sound too."""
        return self._added(state, name, 1)

    def take(self, state: State, name: str) -> State:
        """Return a copy in which the stem of a source without lines lacks this sound."""
        return self._added(state, name, -1)

    def _added(self, state: State, name: str, sign: int) -> State:
        source = find_source(state, name)
        if source.stem is None or not self.passages:
            return state
        return with_source(state, replace(source, stem=_WithParcels(source.stem, self, sign)))


class _WithParcels(Patched):
    """A stem with one more parcel. All are read in one loop, as a piano may get hundreds of corrections."""

    def __init__(self, base: Samples, parcel: Parcel, sign: int) -> None:
        stem, earlier = (base.stem, base.parcels) if isinstance(base, _WithParcels) else (base, ())
        parcels = (*earlier, (parcel, sign))

        def read(begin: int, end: int) -> np.ndarray:
            audio = stem[begin:end].copy()
            for parcel, sign in parcels:
                offset = 0
                for first, stop in parcel.passages:
                    if (a := max(begin, first)) < (b := min(end, stop)):
                        audio[a - begin : b - begin] += (
                            sign * parcel.held[offset + a - first : offset + b - first]
                        )
                    offset += stop - first
            return audio

        super().__init__(base, parcel.passages, read)
        self.stem: Samples = stem
        self.parcels: tuple[tuple[Parcel, int], ...] = parcels
