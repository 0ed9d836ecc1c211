"""Segments: candidate notes, cut from the salience."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, note_spans
from hybrid_umss.transcription.activations import SOUNDING, Activations
from hybrid_umss.transcription.melodies import SHORTEST
from hybrid_umss.transcription.parameters import TUNED, TrackingParameters

SLOWEST_ATTACK = 8  # frames
SURE = 3.0  # Logits are clipped to this, since a greater one is no more often right.


@dataclass(frozen=True, eq=False)
class Segment:
    """Frames `first` to `stop` at one pitch, with the means of the activations over them."""

    first: int
    stop: int
    pitch: int
    salience: float
    unison: float
    onset: float  # the strongest logit at its start
    embedding: np.ndarray
    position: np.ndarray | None  # None if it is never among the candidates
    claims: np.ndarray  # (query,): the probability that each query plays it

    @property
    def frames(self) -> int:
        return self.stop - self.first


def find_segments(activations: Activations, tuned: TrackingParameters = TUNED) -> list[Segment]:
    """Return the segments in order of their starts."""
    runs = [
        FrameNote(first, stop, pitch)
        for pitch in np.flatnonzero(activations.salience.max(axis=0) > tuned.faintest).tolist()
        for span in _sounding(activations.salience[:, pitch], tuned)
        for first, stop in _cut(span, _onset_peaks(activations.onset[:, pitch], *span, tuned))
        if stop - first >= SHORTEST
    ]
    starts = np.sort([n.first for n in runs if activations.salience[n.span, n.pitch].max() > SOUNDING])
    pieces = []
    for first, stop, pitch in runs:
        shared = activations.unison[first:stop, pitch].max() > tuned.cut_unison
        cuts = starts[slice(*np.searchsorted(starts, [first + 2 * SHORTEST, stop - SHORTEST]))]
        pieces += [FrameNote(a, b, pitch) for a, b in _cut((first, stop), cuts.tolist() if shared else [])]
    return [_measure(activations, piece) for piece in sorted(pieces)]


def _sounding(salience: np.ndarray, tuned: TrackingParameters) -> Iterator[tuple[int, int]]:
    """Yield the runs above `tuned.faintest`, without the faint starts that a long window shows early."""
    for first, stop in note_spans((salience > tuned.faintest).astype(int)):
        run = salience[first:stop]
        begun = int(np.argmax(run > min(tuned.begun, run.max() - tuned.begun_under_peak)))
        yield first + min(begun, SLOWEST_ATTACK), stop


def _onset_peaks(onset: np.ndarray, first: int, stop: int, tuned: TrackingParameters) -> list[int]:
    return [
        frame
        for frame in (first + np.flatnonzero(onset[first:stop] > tuned.cut_onset)).tolist()
        if onset[frame] == onset[max(0, frame - SHORTEST) : frame + SHORTEST + 1].max()
    ]


def _cut(span: tuple[int, int], frames: list[int]) -> list[tuple[int, int]]:
    """Split a span at some frames, leaving no piece too short to be a note."""
    edges = [span[0]]
    for frame in frames:
        if frame - edges[-1] > SHORTEST and span[1] - frame >= SHORTEST:
            edges.append(frame)
    return list(zip(edges, [*edges[1:], span[1]], strict=True))


def _measure(activations: Activations, note: FrameNote) -> Segment:
    first, stop, pitch = note
    embeddings = activations.along(activations.embeddings, note)
    positions = activations.along(activations.positions, note)
    return Segment(
        first,
        stop,
        pitch,
        salience=float(activations.salience[first:stop, pitch].clip(max=SURE).mean()),
        unison=float(activations.unison[first:stop, pitch].clip(-2 * SURE, SURE).mean()),
        onset=float(activations.onset[max(0, first - 1) : first + SHORTEST, pitch].max()),
        embedding=embeddings.sum(axis=0) / max(1, len(embeddings)),
        position=positions.mean(axis=0, dtype=np.float32) if len(positions) else None,
        claims=np.exp(activations.transcriptions[first:stop, :, pitch]).mean(axis=0),
    )
