"""Which stretches of a recording play which stretches of a score.

It is a Viterbi search through the score's chords, at any tempo, that may jump or leave the score. Each path
carries only where its current stretch began, so memory grows with the sum of the two lengths.
Scores are in rough nats, against 0 for being outside the score.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import SOUNDING, Activations

BLOCK = 4  # frames in a step of the search
TOGETHER, SHORTEST_REST = 3, 12  # frames of the score
HELD, NOT_HELD = 0.2, -0.35  # the score of each written note in each step, if it is heard and if it is not
STRUCK, SLURRED, NOT_STRUCK = 1.5, -0.5, -2.5  # the score at a written note's start
JUMP = 7.0  # the cost of a jump
# A jump out of a stretch that has just begun costs this much more, which falls to half in so many steps. So
# where a jump could come anywhere in a repeat, it comes at the end.
HASTE, HASTE_STEPS = 6.0, 60
ENTRY = 14.0  # the cost of coming into the score anywhere but at its start
FAR = 0.3  # the weight of the logarithm of a jump's length, so that the nearest of equal passages is chosen
FINISH = 4.0  # the cost of leaving the score before its end while the music goes on


@dataclass(frozen=True)
class Stretch:
    """Frames `first` to `stop` of the recording play the score's frames `score_first` to `score_stop`."""

    first: int
    stop: int
    score_first: int
    score_stop: int


def locate(activations: Activations, notes: Sequence[FrameNote]) -> tuple[list[Stretch], float]:
    """Return the stretches in order of time, and how much better they explain the recording than no score."""
    notes = [note for note in notes if 0 <= note.pitch < NOTES]
    if not notes:
        return [], 0.0
    edges, held, struck = _chords(notes)
    held, held_row = np.unique(held, axis=0, return_inverse=True)
    struck, struck_row = np.unique(struck, axis=0, return_inverse=True)
    held, struck, count = held.astype(np.float32), struck.astype(np.float32), len(edges) - 1
    held_row, struck_row, chords = held_row.ravel(), struck_row.ravel(), np.arange(count)
    distance = FAR * np.log1p(np.abs(np.arange(-count, count)))
    entry = np.where(chords, ENTRY + distance[count:], 0)
    passed_over = np.r_[0, NOT_STRUCK / 2 * struck.sum(axis=1)[struck_row][:-1] - 0.5]
    leaving = np.where(edges[:-1] < max(note.first for note in notes) - TOGETHER, FINISH, 0)

    # A path's origin is the start of its stretch, as `2 * (step * count + chord) + by_jump`.
    # Two chords of padding come first.
    totals, origins = np.full(count + 2, -np.inf), np.zeros(count + 2, np.int64)
    outside, left = 0.0, -1  # the best path that is outside the score, and its last stretch in `ends`
    ends: list[tuple[int, int, int]] = []  # each stretch's origin, step past its last, and last chord
    before: list[tuple[int, int]] = []  # for each step, the `ends` that an entry and a jump come from
    best, jumped = 0, -1
    for step, (holding, striking, sounding) in enumerate(zip(*_evidence(activations), strict=True)):
        haste = HASTE / (1 + (step - origins[best + 2] // 2 // count) / HASTE_STEPS)
        jumps = totals[best + 2] - JUMP - haste - distance[count - best : 2 * count - best]
        entries = outside - (entry if left < 0 else np.minimum(entry + JUMP, ENTRY))
        before.append((left, jumped))
        by_jump = jumps > entries
        arrivals = np.where(by_jump, jumps, entries)
        came = 2 * (step * count + chords) + by_jump
        for moved, origin in ((totals[:-2] + passed_over, origins[:-2]), (totals[1:-1], origins[1:-1])):
            came, arrivals = np.where(moved >= arrivals, origin, came), np.maximum(moved, arrivals)
        arrivals += (struck @ striking)[struck_row]
        np.copyto(origins[2:], came, where=arrivals > totals[2:])
        totals[2:] = np.maximum(arrivals, totals[2:]) + sounding * (held @ holding)[held_row]
        best, last = int(totals[2:].argmax()), int((totals[2:] - leaving).argmax())
        jumped = len(ends)
        ends.append((int(origins[best + 2]), step + 1, best))
        if totals[last + 2] - leaving[last] > outside:
            outside, left = float(totals[last + 2] - leaving[last]), len(ends)
            ends.append((int(origins[last + 2]), step + 1, last))

    stretches, end = [], jumped if totals[best + 2] >= outside else left
    while end >= 0:
        start, stop, last = ends[end]
        step, chord = divmod(start // 2, count)
        stop = min(stop * BLOCK, activations.frames)
        stretches.append(Stretch(step * BLOCK, stop, int(edges[chord]), int(edges[last + 1])))
        end = before[step][start % 2]
    return stretches[::-1], max(outside, float(totals[best + 2]))


def _chords(notes: Sequence[FrameNote]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the frames at which the score changes, and what sounds and starts at each, as (chord, note)."""
    starts: list[int] = []
    for first in sorted({note.first for note in notes}):
        if not starts or first - starts[-1] > TOGETHER:
            starts.append(first)
    stops = np.unique([note.stop for note in notes])
    following = np.r_[starts, np.inf][np.searchsorted(starts, stops - TOGETHER)]
    rests = stops[(following - stops > SHORTEST_REST) & (np.diff(stops, append=np.inf) > TOGETHER)]
    edges = np.unique([*starts, *rests, stops[-1]])
    held, struck = np.zeros((2, len(edges) - 1, NOTES), bool)
    for first, stop, pitch in notes:
        chord = int(np.searchsorted(edges, first, "right")) - 1
        held[chord : max(chord + 1, int(np.searchsorted(edges, stop - TOGETHER))), pitch] = True
        struck[chord, pitch] = True
    return edges, held, struck


def _evidence(activations: Activations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores (step, note) of holding and of starting a note, and whether each step sounds."""
    steps = np.arange(0, activations.frames, BLOCK)
    salience, onset = (np.maximum.reduceat(x, steps) for x in (activations.salience, activations.onset))
    heard = np.clip((salience + 2) / 3, 0, 1)
    soon = heard.copy()
    soon[:-1] = np.maximum(heard[:-1], heard[1:])
    new = np.maximum(np.clip((onset + 3) / 3, 0, 1), heard - np.roll(heard, 1, axis=0))
    new[0] = 1
    # An onset is rewarded only at its peak, or a path could collect it twice.
    earlier, later = np.pad(new, ((1, 0), (0, 0)))[:-1], np.pad(new, ((0, 1), (0, 0)))[1:]
    new = np.where((new > earlier) & (new >= later), new, np.maximum(earlier, later) / 5)
    striking = NOT_STRUCK + soon * (SLURRED - NOT_STRUCK + new * (STRUCK - SLURRED))
    return NOT_HELD + heard * (HELD - NOT_HELD), striking, salience.max(axis=1) > SOUNDING
