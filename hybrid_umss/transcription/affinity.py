"""How well each segment suits each track, by register, timbre and position."""

import numpy as np

from hybrid_umss.transcription.activations import Activations, Query, unit
from hybrid_umss.transcription.parameters import TrackingParameters
from hybrid_umss.transcription.positions import channel_shares, delay_correlations
from hybrid_umss.transcription.segments import Segment

CLUSTERINGS, CLUSTER_ROUNDS = 6, 6
UNISON_MIXES = np.array([0.25, 0.5, 0.75])[:, None, None]  # where a unison may lie between its two players


class SegmentTable:
    """The segments as columns. Each `by_*` method returns how well they suit the tracks: (segment, track)."""

    def __init__(
        self, segments: list[Segment], activations: Activations, queries: list[int], tuned: TrackingParameters
    ) -> None:
        self.tuned, unknown = tuned, np.zeros(activations.positions.shape[-1])
        self.placed = np.array([segment.position is not None for segment in segments], bool)
        positions = [unknown if segment.position is None else segment.position for segment in segments]
        self.positions = np.reshape(positions, (len(segments), len(unknown)))
        self.pitches = np.array([segment.pitch for segment in segments], float)
        self.embeddings = np.reshape([s.embedding for s in segments], (-1, activations.embeddings.shape[-1]))
        self.claims = np.reshape([s.claims[queries] for s in segments], (len(segments), len(queries)))
        frames = np.array([segment.frames for segment in segments])
        self.presence = 1 / (1 + np.exp(-np.array([segment.salience for segment in segments])))
        self.weights = frames * self.presence
        self.trust = np.sqrt(frames)[:, None]

    def first_registers(self, count: int) -> np.ndarray:
        """Return evenly spaced quantiles of the pitches, highest first."""
        if not len(self.pitches):
            return np.zeros(count)
        order = self.pitches.argsort()
        shares = self.weights[order].cumsum() / self.weights.sum()
        return np.interp(1 - (np.arange(count) + 0.5) / count, shares, self.pitches[order])

    def clusters(self, count: int) -> list[Query]:
        """Return the sounds of `count` clusters of the embeddings, highest first, by k-means."""
        best, rng = (-np.inf, np.zeros((len(self.weights), count), bool)), np.random.default_rng(0)
        for _ in range(CLUSTERINGS if len(self.weights) >= count else 0):
            chosen = rng.choice(len(self.weights), count, replace=False, p=self.weights / self.weights.sum())
            cosines = self.embeddings @ self.embeddings[chosen].T
            for _ in range(CLUSTER_ROUNDS):
                members = cosines.argmax(axis=1)[:, None] == np.arange(count)
                cosines = self.embeddings @ unit(self.mean(members, self.embeddings)).T
            best = max(best, (self.weights @ cosines.max(axis=1), members), key=lambda found: found[0])
        return sorted(self.sounds(best[1]), key=lambda sound: -sound.register)

    def mean(self, plays: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return (track, column), the mean over each track's segments, or over all if it is silent."""
        weights = self._counts(plays)
        return weights.T @ values / (weights.sum(axis=0)[:, None] + 1e-12)

    def _counts(self, plays: np.ndarray) -> np.ndarray:
        alone = plays.sum(axis=1, keepdims=True) == 1
        return (plays * np.where(alone, 1, self.tuned.unison_share) + 1e-6) * self.weights[:, None]

    def sounds(self, plays: np.ndarray) -> list[Query]:
        embeddings = unit(self.mean(plays, self.embeddings))
        registers = self.mean(plays, self.pitches[:, None])[:, 0]
        return [Query(e.astype(np.float32), float(r)) for e, r in zip(embeddings, registers, strict=True)]

    def by_register(self, registers: np.ndarray) -> np.ndarray:
        distance = (self.pitches[:, None] - registers) / self.tuned.register_spread
        cost = self.tuned.register_weight * self.trust * np.minimum(distance**2, 9) / 2
        return cost.min(axis=1, keepdims=True) - cost

    def by_sound(self, sounds: list[Query]) -> np.ndarray:
        return self.trust * (self.embeddings @ np.stack([sound.embedding for sound in sounds]).T)

    def by_contrast(self, plays: np.ndarray) -> np.ndarray:
        """Score like `by_sound`, but let a small, consistent difference between two tracks count for much."""
        singles = np.eye(plays.shape[1], dtype=bool)
        return self.trust * _nearness(self.embeddings, self._counts(plays), singles, self.tuned.timbre_spread)

    def by_position(self, plays: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Return (segment, option) for `track_options`. It is 0 if the microphones tell nobody apart."""
        weights, scores = self._counts(plays) * self.placed[:, None], np.zeros((len(plays), len(options)))
        for part in (channel_shares, delay_correlations) if self.positions.size else ():
            scores[:, 1:] += _nearness(part(self.positions), weights, options[1:], self.tuned.position_spread)
        scores[:, 1:] = scores[:, 1:] - scores[:, 1:].max(axis=1, keepdims=True)
        return self.tuned.position_weight * self.trust * self.placed[:, None] * scores

    def by_claim(self) -> np.ndarray:
        return self.trust * (self.claims - 0.5)


def _nearness(
    points: np.ndarray, weights: np.ndarray, options: np.ndarray, least_spread: float
) -> np.ndarray:
    """Return (segment, option): a heavy-tailed log likelihood of each point under one track, or between two.

    Distances are measured along the directions in which the tracks' means differ, against the spread
    within the tracks.

    Args:
        points: (segment, dimension).
        weights: (segment, track), how much each point counts in each track.
        options: (option, track), true for one track or two.
    """
    if weights.shape[1] < 2 or not weights.any():
        return np.zeros((len(points), len(options)))
    means = weights.T @ points / weights.sum(axis=0)[:, None]
    axes = np.linalg.svd(means[1:] - means[0], full_matrices=False)[2]
    points, means = points @ axes.T, means @ axes.T
    spread = np.average(np.square(points[:, None] - means).sum(-1), weights=weights) + least_spread**2
    first, second = np.array([np.flatnonzero(option)[[0, -1]] for option in options]).T
    expected = UNISON_MIXES * means[first] + (1 - UNISON_MIXES) * means[second]  # (mix, option, axis)
    distances = np.square(points[:, None, None] - expected).sum(-1)
    return np.log(np.mean(1 / (1 + distances / (2 * spread)), axis=1))
