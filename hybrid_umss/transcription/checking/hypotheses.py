"""The hypotheses about each written note and each unwritten one, with their measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import SOUNDING, Activations
from hybrid_umss.transcription.checking.evidence import EDGE, Evidence, table
from hybrid_umss.transcription.checking.expected import Expected
from hybrid_umss.transcription.segments import find_segments

NEAR = 2  # Every key within so many semitones of a written one is tried.
SALIENT_KEYS, FURTHEST = 3, 14  # So many of the most salient keys are tried too, within so many semitones.


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """What may be played for a written note.

    Attributes:
        keys: Those that may be struck, of which the first so many are `right`.
        rows: (key, measure).
        held: The index of the key of the note before, if that may be held through this one.
    """

    note: Expected
    placed: FrameNote
    keys: np.ndarray
    right: int
    rows: np.ndarray
    held: int | None


def written_hypotheses(evidence: Evidence, line: Sequence[Expected], placed: Melody) -> Iterator[Hypotheses]:
    """Yield the hypotheses of each note of a line, in the frames that it has been `placed` in."""
    for i, (note, at) in enumerate(zip(line, placed, strict=True)):
        right = note.right_pitches
        around = np.arange(max(0, note.pitch - FURTHEST), min(NOTES, note.pitch + FURTHEST + 1))
        near = np.abs(around - note.pitch) <= NEAR
        span = slice(at.first, max(at.stop, at.first + 1))
        salience = evidence.activations.salience[span, around[~near]].sum(axis=0)
        others = [*around[near].tolist(), *around[~near][np.argsort(-salience)[:SALIENT_KEYS]].tolist()]
        before = placed[i - 1] if i else at._replace(pitch=-1)
        after = placed[i + 1] if i + 1 < len(placed) else at._replace(pitch=-1)
        follows = before.pitch >= 0 and at.first - before.stop < EDGE
        tried = list(dict.fromkeys([*right, *others, *[before.pitch] * follows]))
        keys = np.array(tried)
        apart = np.abs(keys - note.pitch) * (np.arange(len(keys)) >= len(right))
        measures = evidence.measure(at.first, at.stop, keys)
        detuning = evidence.activations.detuning[span, keys].mean(axis=0)
        measures |= {
            "right": apart == 0,
            "near": (apart > 0) & (apart <= NEAR),
            "octave": apart == 12,
            "leans to the written key": (apart == 1) * np.sign(note.pitch - keys) * detuning,
            "shared octave": (apart == 12) * _shared_shift(evidence, [before, after], keys - note.pitch),
            "written salience": float(np.atleast_1d(measures["salience"])[0]),
            "stretch": np.clip(np.log((at.frames + 1) / (note.length + 1)), -2, 1),
            "moved": np.log1p(abs(at.first - note.rough.first)),
            "follows itself": (keys == before.pitch) & follows,
            "precedes itself": (keys == after.pitch) & (after.first - at.stop < EDGE),
        }
        yield Hypotheses(
            note, at, keys, len(right), table(measures), tried.index(before.pitch) if follows else None
        )


def _shared_shift(evidence: Evidence, notes: Melody, steps: np.ndarray) -> np.ndarray:
    """Return how much more salient one of these notes is so many semitones from its written key."""
    gains = [np.zeros(len(steps))]
    for note in (note for note in notes if note.pitch >= 0 and note.frames):
        means = evidence.activations.salience[note.span].mean(axis=0)
        gains.append(means[(note.pitch + steps).clip(0, NOTES - 1)] - means[note.pitch])
    return np.max(gains, axis=0).clip(max=5)


def unwritten_candidates(activations: Activations, lines: Sequence[Melody]) -> Melody:
    """Return the salient segments that are neither a note of these lines nor an accent within one."""
    known = np.zeros((activations.frames, NOTES), bool)
    for first, stop, pitch in (note for line in lines for note in line):
        broken = activations.salience[first:stop, pitch] < SOUNDING
        known[first:stop, pitch] |= np.convolve(np.r_[broken, False], np.ones(EDGE))[: stop - first] == 0
        known[max(0, first - EDGE) : first + EDGE + 1, pitch] = True
    segments = find_segments(activations)
    return [FrameNote(s.first, s.stop, s.pitch) for s in segments if not known[s.first, s.pitch]]


def unwritten_rows(evidence: Evidence, own: Melody, candidates: Melody) -> np.ndarray:
    """Return (candidate, measure), for the part whose notes are `own`."""
    firsts, stops, pitches = np.array(sorted(own)).T
    rows = []
    for note in candidates:
        measures = evidence.measure(note.first, note.stop, np.array([note.pitch]))
        index = int(np.searchsorted(firsts, note.first))
        last, coming = max(0, index - 1), min(index, len(firsts) - 1)
        measures |= {
            "leap": np.log1p(np.abs(pitches[[last, coming]] - note.pitch).min()),
            "leap from the last": np.log1p(abs(pitches[last] - note.pitch)),
            "since the last start": np.log1p(abs(note.first - firsts[last])),
            "since the last end": np.arcsinh((note.first - stops[last]) / EDGE),
            "until the next start": np.log1p(abs(firsts[coming] - note.first)),
            "beyond the range": max(0, note.pitch - pitches.max(), pitches.min() - note.pitch),
            "detuning": np.abs(evidence.activations.detuning[note.span, note.pitch]).mean(),
        }
        rows.append(table(measures)[0])
    return np.array(rows)
