"""How far each note can be trusted."""

import numpy as np

from hybrid_umss.fitting.casting import Casting
from hybrid_umss.fitting.listening import Heard
from hybrid_umss.fitting.segments import SURE
from hybrid_umss.fitting.tracking import Line
from hybrid_umss.frames import NOTES

# On the columns of `evidence`: between the logistic regressions that `scripts/bench_confidence.py` finds
# on real recordings and on unseen timbres.
WEIGHTS = np.array([1.2, 3.3, -0.7])
CLEAR_MARGIN = 0.5  # in cosines: beyond it a note is no more often its own player's


def evidence(heard: Heard, lines: list[Line]) -> list[np.ndarray]:
    """For each line, (note, 3): salience, how much more it sounds like this line than another, and 1."""
    sums = [
        np.reshape([_sound(heard, *note) for note in line], (-1, heard.embeddings.shape[-1]))
        for line in lines
    ]
    sounds = _unit(np.array([own.sum(axis=0) for own in sums]))
    tables = []
    for index, (line, own) in enumerate(zip(lines, sums, strict=True)):
        cosines = _unit(own) @ sounds.T
        rivals = cosines[:, [other != index and bool(lines[other]) for other in range(len(lines))]]
        margin = np.minimum(cosines[:, index] - rivals.max(axis=1, initial=-1), CLEAR_MARGIN)
        salience = [_salience(heard, *note) for note in line]
        tables.append(np.stack([salience, margin, np.ones(len(line))], axis=1))
    return tables


def note_confidences(casting: Casting) -> list[dict[int, float]]:
    """For each role, by note number: the chance that this player played this note."""
    found = []
    tables = evidence(casting.heard, [role.line for role in casting.roles])
    for role, table in zip(casting.roles, tables, strict=True):
        if role.scored:  # the score says whose note it is
            table[:, 1] = CLEAR_MARGIN
        chances = 1 / (1 + np.exp(-table @ WEIGHTS))
        found.append(dict(enumerate(chances.round(2).tolist(), 1)))
    return found


def _sound(heard: Heard, first: int, stop: int, note: int) -> np.ndarray:
    return heard.along(heard.embeddings, first, stop, note).sum(axis=0)


def _salience(heard: Heard, first: int, stop: int, note: int) -> float:
    return float(heard.salience[first:stop, note].clip(-SURE, SURE).mean()) if 0 <= note < NOTES else -SURE


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9)
