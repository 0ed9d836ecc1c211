"""Sound that a correction moves from one stem to another. The rest is whatever the stems leave."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.audio import Passages, Patched, Samples
from hybrid_umss.controls import Note
from hybrid_umss.editing.state import State, find_source, with_source
from hybrid_umss.io.audio.scratch import allocate


@dataclass(frozen=True, eq=False)
class Parcel:
    """A sound that is zero outside its `passages`. It is held, so that it is computed only once."""

    samples: Samples
    passages: Passages

    @classmethod
    def of(cls, sound: Samples, notes: Iterable[Note], rate: int) -> "Parcel":
        """Hold the sound of some notes, from just before each until it has died away."""
        held, passages, second = allocate(len(sound), sound.shape[1]), [], 0
        for note in sorted(notes, key=lambda note: note.start_s):
            second, ringing = max(second, math.floor(note.start_s) - 1), False
            while (ringing or second < note.end_s) and second * rate < len(sound):
                block = sound[second * rate : (second + 1) * rate]
                if ringing := bool(len(heard := np.flatnonzero(block.any(axis=1)))):
                    held[second * rate : (second + 1) * rate] = block
                    passages.append((second * rate + int(heard[0]), second * rate + int(heard[-1]) + 1))
                second += 1
        return cls(held, passages)

    def put(self, state: State, name: str) -> State:
        """Return a copy in which the stem of a source without lines has this sound too."""
        return self._added(state, name, 1)

    def take(self, state: State, name: str) -> State:
        """Return a copy in which the stem of a source without lines lacks this sound."""
        return self._added(state, name, -1)

    def _added(self, state: State, name: str, sign: int) -> State:
        source, samples = find_source(state, name), self.samples
        if (stem := source.stem) is None or not self.passages:
            return state
        patched = Patched(
            stem, self.passages, lambda first, stop: stem[first:stop] + sign * samples[first:stop]
        )
        return with_source(state, replace(source, stem=patched))
