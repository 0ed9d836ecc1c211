"""What a note model hears in a recording, and the interface that such a model has.

Every threshold in this package is on the calibrated scale of `Activations`, so a new network changes none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import torch

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.progress import Progress, no_progress

SOUNDING, CLEAR = 0.0, 0.5  # the salience above which a note probably sounds, and clearly sounds
REGISTER = 50.0  # Registers this many semitones apart lower the similarity as much as a wholly unlike sound.
BY_FRAME = ("salience", "onset", "unison", "detuning", "transcriptions")
BY_STEP = ("candidates", "embeddings", "timbres", "positions")


@dataclass(frozen=True, eq=False)
class Query:
    """A source's sound: a unit embedding, and the middle of its register as a note index."""

    embedding: np.ndarray
    register: float
    timbre: np.ndarray | None = None  # in the DDSP decoder's coordinates, if it was measured on a clip


@dataclass(frozen=True, eq=False)
class Activations:
    """A note model's outputs. Notes are indices from `LOWEST_NOTE`, and a step is `SUBFRAMES` frames.

    Attributes:
        salience, onset, unison: (frame, note), logits that a note sounds, starts, and has two players.
        detuning: (frame, note), semitones from that note at A = 440 Hz.
        candidates: (step, k), the most salient notes.
        embeddings: (step, k, embedding), a unit vector for each candidate's sound.
        timbres: (step, k, dimension), each candidate's timbre vector for the DDSP decoder.
        positions: (step, k, dimension), each candidate's position, from `measure_positions`.
        transcriptions: (frame, query, class), log probabilities that a query plays each note, or rests.
        instruments: (instrument, embedding), as in `NoteModel`.
    """

    salience: np.ndarray
    onset: np.ndarray
    unison: np.ndarray
    detuning: np.ndarray
    candidates: np.ndarray
    embeddings: np.ndarray
    timbres: np.ndarray
    positions: np.ndarray
    transcriptions: np.ndarray
    instruments: np.ndarray

    @property
    def frames(self) -> int:
        return len(self.salience)

    def polyphony(self) -> np.ndarray:
        """Return how many notes clearly sound in each frame."""
        return (self.salience > CLEAR).sum(axis=1)

    def during(self, frames: slice) -> "Activations":
        """Return the activations of some frames, of which the first must begin a step."""
        by_frame = {name: getattr(self, name)[frames] for name in BY_FRAME}
        return replace(self, **by_frame, **{name: getattr(self, name)[_steps(frames)] for name in BY_STEP})

    def along(self, values: np.ndarray, note: FrameNote) -> np.ndarray:
        """Return a note's rows of `embeddings`, `timbres` or `positions`, where it is a candidate."""
        steps = _steps(note.span)
        return values[steps][self.candidates[steps] == note.pitch]

    def summed_embeddings(self, line: Melody) -> np.ndarray:
        """Return (note, embedding): the sum of the embeddings along each note."""
        sums = [self.along(self.embeddings, note).sum(axis=0) for note in line]
        return np.reshape(sums, (-1, self.embeddings.shape[-1]))

    def sound_of(self, line: Melody) -> Query:
        """Return the mean embedding and register of a line's notes."""
        total = self.summed_embeddings(line).sum(axis=0) if line else self.embeddings[0, 0]
        register = float(np.mean([note.pitch for note in line] or [40]))
        return Query((total / (np.linalg.norm(total) + 1e-9)).astype(np.float32), register)


@dataclass(frozen=True, eq=False)
class ChordActivations:
    """The chances (step, note) that a piano, a guitar or a bass sounds and starts each note.

    A note model is trained to overlook those, so they come from Cerberus.
    """

    sounding: np.ndarray
    starting: np.ndarray


class NoteModel(Protocol):
    """All that the transcription needs of a network. `note_model.py` has the one for MSI-DIS."""

    @property
    def device(self) -> torch.device: ...

    @property
    def instruments(self) -> np.ndarray:
        """The unit embeddings (instrument, embedding) of `LEARNED`, in their order."""

    def analyse(
        self, signal: Signal, queries: Sequence[Query] = (), progress: Progress = no_progress
    ) -> Activations:
        """Return the calibrated activations of a signal, with a transcription for each query."""


def _steps(frames: slice) -> slice:
    return slice(frames.start // SUBFRAMES, -(-frames.stop // SUBFRAMES))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9)


def timbre_similarity(one: Query, other: Query, instruments: np.ndarray) -> float:
    """Return how far two sounds resemble the same built-in `instruments` (instrument, embedding), up to 1.

    Unlike the cosine of the embeddings, it does not tell two players of one instrument apart.
    """
    likeness = np.stack([one.embedding, other.embedding]) @ instruments.T
    profiles = np.maximum(likeness - likeness.mean(axis=1, keepdims=True), 0)
    cosine = profiles[0] @ profiles[1] / (np.linalg.norm(profiles, axis=1).prod() + 1e-9)
    return float(cosine) - ((one.register - other.register) / REGISTER) ** 2
