"""The joint search that assigns segments to tracks.

It is a Viterbi search whose state is each track's last segment, cut to a beam. Scores are in rough nats.
"""

import itertools

import numpy as np

from hybrid_umss.transcription.parameters import TrackingParameters
from hybrid_umss.transcription.segments import Segment

BEAM = 24  # states kept, for each track
WIDEST_LEAP = 16  # A leap of more semitones costs no more.
BREATH = 20  # frames. A track that stops for longer while others play has rested.


def track_options(tracks: int, most_in_unison: int) -> np.ndarray:
    """Return (option, track): a segment can go to no track, to one, to any two, or to more neighbours."""
    groups = [group for size in range(3) for group in itertools.combinations(range(tracks), size)]
    sizes = range(3, most_in_unison + 1)
    groups += [tuple(range(first, first + size)) for size in sizes for first in range(tracks - size + 1)]
    return np.array([[track in group for track in range(tracks)] for group in groups])


def assign(
    segments: list[Segment], affinity: np.ndarray, tracks: int, tuned: TrackingParameters
) -> tuple[np.ndarray, float]:
    """Return (segment, track), true where the track has the segment, and the score. Track 0 is highest.

    Args:
        segments: The segments, in order of their starts.
        affinity: (segment, option), what timbre, register and position add for each of `track_options`.
    """
    options = track_options(tracks, tuned.most_in_unison)
    players, order = options.sum(axis=1), np.sign(np.arange(tracks)[:, None] - np.arange(tracks))
    # The entry after the last stands for "has not played yet".
    stops = np.array([segment.stop for segment in segments] + [-(10**6)])
    pitches = np.array([segment.pitch for segment in segments] + [-1])
    rates = np.r_[[tuned.frame_weight * max(s.salience + tuned.salience_bias, 0.3) for s in segments], 0]

    last, scores, trail = np.full((1, tracks), len(segments)), np.zeros(1), []
    holding = np.zeros((1, tracks), bool)  # whether another track has just joined this one's note
    for index, segment in enumerate(segments):
        overlap, interval = stops[last] - segment.first, segment.pitch - pitches[last]  # (state, track)
        continues = (interval == 0) & (overlap == 0)
        entry = tuned.onset_weight * min(max(segment.onset, -4), 2) - tuned.note_cost
        gain = np.where(continues, max(entry, 0) + tuned.hand_over_cost * (segment.onset < 0), entry)
        gain += tuned.passing_bonus * (continues & holding)
        leap = tuned.leap_cost * np.minimum(np.abs(interval), WIDEST_LEAP)
        gain -= leap * np.exp(np.minimum(overlap, 0) / tuned.leap_memory)
        gain -= rates[last] * np.maximum(overlap - tuned.free_overlap, 0)
        if tuned.entry_cost:
            latest = np.minimum(overlap.max(axis=1, keepdims=True), 0)
            gain -= tuned.entry_cost * (overlap < latest - BREATH)
        together = np.minimum(np.maximum(overlap, 0), segment.frames)
        crossed = (order * np.sign(interval)[:, None] > 0) * together[:, None]  # (state, track, other track)
        gain -= tuned.crossing_cost * crossed.sum(axis=2)

        second = tuned.unison_weight * (segment.unison + tuned.unison_bias)
        further = [second - tuned.crowd_cost] * (tuned.most_in_unison - 2)
        evidence = np.cumsum([0, segment.salience + tuned.salience_bias, second, *further])
        suits = affinity[index] + tuned.frame_weight * segment.frames * evidence[players]
        totals = scores[:, None] + gain @ options.T + suits
        ranked = np.argsort(-totals.ravel(), kind="stable")[: 3 * BEAM * tracks]
        parent, option = np.divmod(ranked, len(options))
        states = np.where(options[option], index, last[parent])
        keys = np.ascontiguousarray(states).view(f"V{states.itemsize * tracks}").ravel()
        kept = np.sort(np.unique(keys, return_index=True)[1])[: BEAM * tracks]
        taken, held = options[option[kept]], continues[parent[kept]]
        joined = (taken & ~held).any(axis=1, keepdims=True)
        shared = taken.sum(axis=1, keepdims=True) > 1
        holding = np.where(taken, held & shared & (joined | holding[parent[kept]]), holding[parent[kept]])
        last, scores = states[kept], totals.ravel()[ranked[kept]]
        trail.append((parent[kept], option[kept]))

    plays, state = np.zeros((len(segments), tracks), bool), 0
    for index in reversed(range(len(segments))):
        parent, option = trail[index]
        plays[index], state = options[option[state]], parent[state]
    return plays, float(scores[0])
