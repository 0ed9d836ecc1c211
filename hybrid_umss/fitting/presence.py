"""Whether the instrument of each query plays at all."""

import numpy as np

from hybrid_umss.fitting.listening import Heard, Query
from hybrid_umss.fitting.tracking import Tracker, Voice

STRANGER = 0.2  # a voice whose cosine to its query is lower is some other instrument
USURPED = (
    0.2  # with more queries than players heard at once: by how much another query must suit a voice better
)


def track_present(
    heard: Heard, queries: list[Query], players: int, stated: bool
) -> tuple[Tracker | None, list[int]]:
    """Track at least `players` voices, and one for each query that is present.

    A query that gets somebody else's part is set aside, and the tracking is done again. If the user has
    `stated` the number of players and named them all, that is taken at their word.

    Returns:
        The tracker, unless there is nobody to track, and the indices of the queries that it has.
    """
    present = list(range(len(queries)))
    while present or players:
        tracker = Tracker(heard, {index: queries[index] for index in present}, max(players, len(present)))
        if not present or (stated and players == len(queries)):
            return tracker, present
        doubts = _doubts(tracker.voices(), tracker.queries, crowded=len(present) > players)
        if doubts.max() <= 0:
            return tracker, present
        del present[int(doubts.argmax())]
    return None, []


def _doubts(voices: list[Voice], queries: list[Query], crowded: bool) -> np.ndarray:
    """(query,): positive for one that is absent."""
    cosines = np.array([[v.sound.embedding @ q.embedding for q in queries] for v in voices[: len(queries)]])
    doubts = STRANGER - cosines.diagonal()
    if crowded:
        doubts = np.maximum(doubts, cosines.max(axis=1) - cosines.diagonal() - USURPED)
    return doubts
