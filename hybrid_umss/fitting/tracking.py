"""From what the network heard to one line of notes for each player."""

import itertools
from dataclasses import dataclass

import numpy as np

from hybrid_umss.fitting.beam import assign
from hybrid_umss.fitting.listening import Heard, Query
from hybrid_umss.fitting.segments import SHORTEST, Segment, find_segments

MOST_SOURCES = 6
PRESENT_SHARE = 0.12  # of the sounding time, in which n notes sound at once if there are n players
ROUNDS = 3
TIMBRE_WEIGHT = 1.0  # on the cosine to a voice's own mean embedding, times the root of the frames
QUERY_WEIGHT = 0.3  # the same, for its query's
CLAIM_WEIGHT = 0.3  # the same, for the transcriptor's probability
REGISTER_WEIGHT, REGISTER_SPREAD = 0.15, 7.0  # spread in semitones
MATCH_REGISTER = 22.0  # semitones of distance in register that weigh as much as a wholly unlike sound
MATCH_CLAIM = 0.5
NEW_NOTE_ONSET = 0.0  # logit above which a repeated pitch is a new note

Line = list[tuple[int, int, int]]
"""One player's notes in order, never overlapping: (first frame, stop frame, note index)."""


@dataclass(frozen=True, eq=False)
class Voice:
    """One player's line, and how it sounds on average."""

    notes: Line
    sound: Query


def count_sources(heard: Heard) -> int:
    """How many players there seem to be: the most that often sound together."""
    polyphony = (heard.salience > 0.5).sum(axis=1)
    sounding = max(1, np.count_nonzero(polyphony))
    shares = [np.count_nonzero(polyphony >= n) / sounding for n in range(2, MOST_SOURCES + 1)]
    return 1 + sum(share > PRESENT_SHARE for share in shares)


def track(heard: Heard, queries: list[Query], count: int) -> list[Voice]:
    """`count` voices: those of the queries first, in their order, and then the others, highest first.

    The voices are found by continuity and by their own timbres, and only then matched to the queries,
    because a query is another player in another room.
    """
    segments = find_segments(heard)
    if not segments:
        silent = Query(np.zeros(heard.embeddings.shape[-1], np.float32), 40.0)
        return [Voice([], sound) for sound in (queries + [silent] * count)[:count]]
    table = _Table(segments)
    plays, _ = assign(segments, table.by_register(table.first_registers(count)))
    owners = np.zeros(0, int)
    for round_ in range(ROUNDS):
        sounds = table.sounds(plays)
        affinity = table.by_register(np.array([sound.register for sound in sounds]))
        affinity += TIMBRE_WEIGHT * table.by_sound(sounds)
        owners = _match(sounds, queries, table.mean(plays, table.claims))
        if round_ and queries:
            affinity[:, owners] += QUERY_WEIGHT * table.by_sound(queries) + CLAIM_WEIGHT * table.by_claim()
        plays, _ = assign(segments, affinity - affinity.max(axis=1, keepdims=True))
    sounds = table.sounds(plays)
    others = sorted(set(range(count)) - set(owners.tolist()), key=lambda voice: -sounds[voice].register)
    return [
        Voice(_join(list(itertools.compress(segments, plays[:, voice]))), sounds[voice])
        for voice in [*owners.tolist(), *others]
    ]


class _Table:
    """The segments as columns, and how well each suits a voice: `by_*` give (segment, voice)."""

    def __init__(self, segments: list[Segment]) -> None:
        self.notes = np.array([segment.note for segment in segments], float)
        self.embeddings = np.stack([segment.embedding for segment in segments])
        self.claims = np.stack([segment.claims for segment in segments])
        frames = np.array([segment.frames for segment in segments])
        self.weights = frames / (1 + np.exp(-np.array([segment.salience for segment in segments])))
        self.trust = np.sqrt(frames)[:, None]

    def first_registers(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles of the pitches heard, highest first."""
        order = self.notes.argsort()
        shares = self.weights[order].cumsum() / self.weights.sum()
        return np.interp(1 - (np.arange(count) + 0.5) / count, shares, self.notes[order])

    def mean(self, plays: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(voice, column) over each voice's own segments. A silent voice gets the mean of them all."""
        weights = (plays * (plays.sum(axis=1, keepdims=True) == 1) + 1e-6) * self.weights[:, None]
        return weights.T @ values / weights.sum(axis=0)[:, None]

    def sounds(self, plays: np.ndarray) -> list[Query]:
        embeddings, registers = self.mean(plays, self.embeddings), self.mean(plays, self.notes[:, None])[:, 0]
        embeddings /= np.linalg.norm(embeddings, axis=1, keepdims=True) + 1e-9
        return [Query(e.astype(np.float32), float(r)) for e, r in zip(embeddings, registers, strict=True)]

    def by_register(self, registers: np.ndarray) -> np.ndarray:
        distance = (self.notes[:, None] - registers) / REGISTER_SPREAD
        cost = REGISTER_WEIGHT * self.trust * np.minimum(distance**2, 9) / 2
        return cost.min(axis=1, keepdims=True) - cost

    def by_sound(self, sounds: list[Query]) -> np.ndarray:
        return self.trust * (self.embeddings @ np.stack([sound.embedding for sound in sounds]).T)

    def by_claim(self) -> np.ndarray:
        return self.trust * (self.claims - 0.5)


def _match(sounds: list[Query], queries: list[Query], claims: np.ndarray) -> np.ndarray:
    """The voice of each query. `claims` is (voice, query)."""
    likeness = MATCH_CLAIM * claims
    for (v, sound), (q, query) in itertools.product(enumerate(sounds), enumerate(queries)):
        likeness[v, q] += (
            sound.embedding @ query.embedding - ((sound.register - query.register) / MATCH_REGISTER) ** 2
        )
    pairings = itertools.permutations(range(len(sounds)), len(queries))
    return np.array(max(pairings, key=lambda voices: sum(likeness[v, q] for q, v in enumerate(voices))), int)


def _join(segments: list[Segment]) -> Line:
    """One voice's segments as notes: pieces of a held note are joined, and a new note ends the last."""
    notes: Line = []
    for segment in segments:
        first = segment.first
        if notes:
            start, stop, note = notes.pop()
            if note == segment.note and first - stop <= SHORTEST and segment.onset < NEW_NOTE_ONSET:
                first = start
            elif min(stop, first) - start >= SHORTEST:
                notes.append((start, min(stop, first), note))
        notes.append((first, segment.stop, segment.note))
    return notes
