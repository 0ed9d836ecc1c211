"""Whether the instrument of each query plays at all."""

import itertools
from dataclasses import replace

import numpy as np

from hybrid_umss.fitting.listening import Heard, Query
from hybrid_umss.fitting.tracking import Tracker, count_sources

# Resemblance is a cosine, less a little for the distance in register.
STRANGER = 0.15  # under this, a voice is some other instrument. It is low, because a wrong silence is worse
STRANGER_AMONG_NAMED = 0.05  # lower still if there are just as many queries as players
STRANGER_IN_UNISON = -0.25  # and for one line from two players, where the louder hides the other
UNLIKE = 0.3  # under this, the user is warned
UNSURE = 0.45  # under this, a player beyond those that are heard at once is not believed
REGISTER = 40.0  # semitones that cost as much as a wholly unlike sound
TAKES_TURNS = 0.05  # by how much such a player's voice has to prefer its own query
# The median unison logit is near -2 for two players on one line, and -5 for one. A cello's vibrato can reach
# -2 as well, so this is believed only when a second player is named.
IN_UNISON = -2.6
UNISON_BOOST = 4.0  # logits: once it is believed, it holds for nearly every note


def resemblance(sound: Query, query: Query) -> float:
    return float(sound.embedding @ query.embedding) - ((sound.register - query.register) / REGISTER) ** 2


def track_present(
    heard: Heard, queries: list[Query], players: int, stated: bool
) -> tuple[Tracker | None, list[int]]:
    """Track at least `players` voices, and one for each query that is present.

    A query that gets somebody else's part is set aside, and the tracking is done again. If the user has
    `stated` the number of players and named them all, that is taken at their word.

    Returns:
        The tracker, unless there is nobody to track, and the indices of the queries that it has.
    """
    present, sounding = list(range(len(queries))), heard.unison[heard.salience > 0.5]
    in_unison = players > 0 and len(sounding) > 0 and np.median(sounding) > IN_UNISON
    room = max(players, 2) if in_unison else players
    while present or players:
        count = max(players, len(present))
        doubled = in_unison and count == 2 and count_sources(heard) == 1
        evidence = replace(heard, unison=heard.unison + UNISON_BOOST) if doubled else heard
        tracker = Tracker(evidence, {index: queries[index] for index in present}, count)
        if not present or (stated and players == len(queries)):
            return tracker, present
        voices = tracker.voices()[: len(present)]
        table = np.array([[resemblance(v.sound, query) for query in tracker.queries] for v in voices])
        if len(present) > room:
            doubts = _doubts_when_crowded(heard, tracker.queries, table, room)
        else:
            least = STRANGER_AMONG_NAMED if len(present) == players > 1 else STRANGER
            least = STRANGER_IN_UNISON if doubled and len(present) == 2 else least
            doubts = least - table.diagonal()
        if doubts.max() <= 0:
            return tracker, present
        del present[int(doubts.argmax())]
    return None, []


def _doubts_when_crowded(heard: Heard, queries: list[Query], table: np.ndarray, players: int) -> np.ndarray:
    """(query,), positive for one that is absent, when there are more queries than players heard at once.

    Those that best suit so many voices stay. Another may be taking turns with them, but then its voice has to
    be like it, and more like it than like any other query. `table` is the resemblance (voice, query).
    """
    rivals = np.where(np.eye(len(queries), dtype=bool), -np.inf, table).max(axis=1)
    doubts = np.maximum(UNSURE, rivals + TAKES_TURNS) - table.diagonal()
    if players:
        voices = Tracker(heard, {}, players).voices()
        suits = np.array([[resemblance(voice.sound, query) for query in queries] for voice in voices])
        choices = map(list, itertools.permutations(range(len(queries)), players))
        doubts[max(choices, key=lambda choice: suits[range(players), choice].sum())] = 0
    return doubts
