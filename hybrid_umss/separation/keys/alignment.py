"""The fine alignment of written chords with the frames in which keys are struck.

It is a Viterbi search for a frame for each chord. A chord earns its keys' evidence in that frame, or less of
that of wrong keys in their place. It pays for coming sooner or later than the tempo around it says, so one
that is not heard falls between its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybrid_umss.frames import FRAME_S

TOGETHER_S = 0.012  # Notes that are written this close together are one chord.
FAINTEST, CLEAREST = -4.0, 3.0  # Logits count between these.
NEIGHBOURS = 2  # semitones within which a key is taken for a wrong note, rather than for an extra one
WRONG_SHARE = 0.5  # A chord earns this share of such a key's evidence.
APART = 4  # frames within which one key is not struck twice
SLIP, RUBATO = 1.5, 0.6  # The deviation of a gap of n frames is about `SLIP + RUBATO * sqrt(n)` frames.
HURRIED = 0.35  # No gap is shorter than this share of what is expected.
PACE_S = (3.0, 1.0)  # In each pass, the tempo is measured over so many of the score's seconds on each side.
SECOND_REACH = 25  # frames by which the second pass may move a chord
EARLY, LATE = 5, 14  # frames by which a note may leave its chord, which is late if the chord is rolled
EARLY_COST, LATE_COST = 0.5, 0.4  # logits for each of those frames


@dataclass(frozen=True, eq=False)
class WrittenKeys:
    """The notes of one passage of a part, in order of time. Every array is (note,).

    Attributes:
        keys: Indices from `LOWEST_NOTE`, on Cerberus's grid.
        score_s: When each starts in the score.
        rough_s: When each starts in the recording, roughly.
    """

    keys: np.ndarray
    score_s: np.ndarray
    rough_s: np.ndarray


def chord_frames(logits: np.ndarray, written: WrittenKeys, reach_s: float) -> np.ndarray:
    """Return the frame of each note's chord, near its rough time. It may lie outside the recording."""
    firsts = np.flatnonzero(np.diff(written.score_s, prepend=-np.inf) > TOGETHER_S)
    chords, score_s = np.split(written.keys, firsts[1:]), written.score_s[firsts]
    frames = written.rough_s[firsts] / FRAME_S
    for pace_s, reach in zip(PACE_S, (round(reach_s / FRAME_S), SECOND_REACH), strict=True):
        gaps = np.diff(score_s) * _paces(score_s, frames, pace_s)
        frames = _best_path(logits, chords, gaps, frames.round().astype(int), reach)
    return np.repeat(frames, list(map(len, chords)))


def own_frames(logits: np.ndarray, keys: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame near its chord in which each key is likeliest struck, and its logit less the cost."""
    # Two voices may share a strike. This also sorts the strikes by key, and then by time.
    (keys, frames), of_note = np.unique(np.stack([keys, frames]), axis=1, return_inverse=True)
    moves, of_note = np.arange(-EARLY, LATE + 1), of_note.ravel()
    near = (frames[:, None] + moves).clip(0, len(logits) - 1)
    scores = logits[near, keys[:, None]] - move_costs(moves)
    # A note may not reach the strike of the same key's note before or after it.
    earlier = np.flatnonzero(keys[1:] == keys[:-1])
    between = (frames[earlier] + frames[earlier + 1])[:, None] / 2
    scores[earlier] -= 100 * (near[earlier] >= between)
    scores[earlier + 1] -= 100 * (near[earlier + 1] < between)
    return near[of_note, scores.argmax(1)[of_note]], scores.max(1)[of_note]


def move_costs(moves: np.ndarray) -> np.ndarray:
    """Return the logits that a note pays for being so many frames later than its chord."""
    return np.maximum(-EARLY_COST * moves, LATE_COST * moves)


def _paces(score_s: np.ndarray, frames: np.ndarray, around_s: float) -> np.ndarray:
    """Return the frames for each of the score's seconds, around each gap between chords."""
    before = np.maximum(score_s[:-1] - around_s, score_s[0])
    after = np.minimum(score_s[1:] + around_s, score_s[-1])
    return (np.interp(after, score_s, frames) - np.interp(before, score_s, frames)).clip(1) / (after - before)


def _best_path(
    logits: np.ndarray, chords: list[np.ndarray], gaps: np.ndarray, centres: np.ndarray, reach: int
) -> np.ndarray:
    firsts, stops = centres - reach, centres + reach + 1
    totals, origins = np.zeros(stops[0] - firsts[0]), []
    for index, keys in enumerate(chords):
        frames = np.arange(firsts[index], stops[index])
        if index:
            lags = np.arange(frames[0] - stops[index - 1] + 1, frames[-1] - firsts[index - 1] + 1)
            costs = _gap_costs(lags, gaps[index - 1], not set(keys).isdisjoint(chords[index - 1]))
            options = totals - sliding_window_view(costs, len(totals))[:, ::-1]
            origins.append(options.argmax(1).astype(np.int16))
            totals = options.max(1)
        earned = _earned(logits[frames.clip(0, len(logits) - 1)], keys)
        totals = totals + earned * (frames >= 0) * (frames < len(logits))
    path = [int(totals.argmax())]
    for origin in reversed(origins):
        path.append(int(origin[path[-1]]))
    return firsts + path[::-1]


def _earned(logits: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return what a chord earns in each frame of (frame, note)."""
    near = (keys[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)).clip(0, logits.shape[1] - 1)
    shares = np.where(near == keys[:, None], 1, WRONG_SHARE * ~np.isin(near, keys))
    return (shares * np.logaddexp(0, logits[:, near].clip(max=CLEAREST) - FAINTEST)).max(2).sum(1)


def _gap_costs(lags: np.ndarray, expected: float, repeats: bool) -> np.ndarray:
    """Return the cost of each gap, by Student's distribution, whose long tail allows for a fermata.

    Chords in which a key `repeats` keep apart, or both would earn one strike.
    """
    shortest = max(HURRIED * expected, repeats * min(APART + 1, expected))
    deviations = (lags - expected) / (SLIP + RUBATO * np.sqrt(expected))
    return 4 * np.log1p(deviations**2 / 7) + 100 * (lags < np.floor(shortest))
