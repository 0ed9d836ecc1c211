"""The probability that each note is right, by logistic regression."""

import numpy as np

from hybrid_umss.controls import Controls, FrameNote, Melody
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.assignment import Assignment
from hybrid_umss.transcription.glides import note_numbers

# `python -m benchmarks confidence` fits these.
WEIGHTS = {
    "constant": -1.62,
    "salience": 0.41,  # its mean logit
    "onset": 0.12,  # the logit at its start
    "length": 0.2,  # the logarithm of its frames
    "level": -1.14,  # in tens of decibels under its source's usual level
    "likeness": 2.44,  # the cosine of its embedding to its source's other notes
    "margin": 0.83,  # by how much that exceeds the cosine to any other source
    "near_margin": 0.9,  # the same, for the notes before and after it: wrong notes come in runs
    "query_margin": 1.44,  # the same, by the sources' queries
    "doubled": -0.18,  # the share of it in which another source has the same key
    "unison": -0.04,  # that share, times the logit of a unison
    "overtone": 0.34,  # the share of it in which it is an overtone of another source's note
    "leaps": -0.48,  # in octaves, from the note before and to the note after
    "register": 0.25,  # in octaves, from its source's mean pitch
}
WHOSE = ("margin", "near_margin", "query_margin")  # what a score settles
CLEAR_MARGIN = 0.4  # in cosines: beyond it a note is no more often its own player's
SURE = 5.0  # logits count up to here
OVERTONES = (12, 19, 24)


def note_confidences(assignment: Assignment, controls: list[Controls]) -> list[dict[int, float]]:
    """For each source, by note number: the chance that this player played this note."""
    return [
        {
            number: round(1 / (1 + float(np.exp(-sum(WEIGHTS[name] * x for name, x in row.items())))), 3)
            for number, row in rows.items()
        }
        for rows in evidence(assignment, controls)
    ]


def evidence(assignment: Assignment, controls: list[Controls]) -> list[dict[int, dict[str, float]]]:
    """For each source, by note number: the quantities that `WEIGHTS` names."""
    activations, lines = assignment.activations, [source.line for source in assignment.sources]
    pitches = np.full((len(lines), len(activations.salience)), -NOTES)
    for row, line in zip(pitches, lines, strict=True):
        for note in line:
            row[note.span] = note.pitch
    totals = np.array([_embeddings(activations, line).sum(axis=0) for line in lines])
    queries = np.array([source.query.embedding for source in assignment.sources])
    tables = []
    for index, (source, own) in enumerate(zip(assignment.sources, controls, strict=True)):
        by_length = sorted(
            zip(note_numbers(activations, source.line), source.line, strict=True), key=lambda n: n[1].frames
        )
        notes = dict(sorted(dict(by_length).items()))  # each note's longest entry stands for it
        line, rivals = list(notes.values()), [bool(other) and i != index for i, other in enumerate(lines)]
        columns = _timbre_columns(
            _embeddings(activations, line), totals, queries, index, rivals
        ) | _line_columns(line, own)
        if source.scored:
            columns |= {name: np.full(len(line), CLEAR_MARGIN) for name in WHOSE}
        tables.append(
            {
                number: _note_evidence(activations, note, pitches[rivals])
                | {name: float(column[i]) for name, column in columns.items()}
                for i, (number, note) in enumerate(notes.items())
            }
        )
    return tables


def _note_evidence(activations: Activations, note: FrameNote, others: np.ndarray) -> dict[str, float]:
    """`others` is (source, frame), the other sources' pitches."""
    if not 0 <= note.pitch < NOTES:
        return {"constant": 1.0, "salience": -SURE}
    above = note.pitch - others[:, note.span]
    doubled = float((above == 0).any(axis=0).mean())
    return {
        "constant": 1.0,
        "salience": float(activations.salience[note.span, note.pitch].clip(-SURE, SURE).mean()),
        "onset": float(
            activations.onset[max(0, note.first - 2) : note.first + 4, note.pitch].max().clip(-SURE, SURE)
        ),
        "length": float(np.log(note.frames)),
        "doubled": doubled,
        "unison": doubled * float(activations.unison[note.span, note.pitch].clip(-SURE, SURE).mean()),
        "overtone": float(np.isin(above, OVERTONES).any(axis=0).mean()),
    }


def _timbre_columns(
    embeddings: np.ndarray, totals: np.ndarray, queries: np.ndarray, index: int, rivals: list[bool]
) -> dict[str, np.ndarray]:
    """`embeddings` is (note, embedding) of the source `index`. `totals` and `queries` have a row a source."""
    units = _unit(embeddings)
    likeness = (units * _unit(totals[index] - 0.99 * embeddings)).sum(axis=1)
    margin, query_margin = (
        np.minimum(own - (units @ _unit(theirs[rivals]).T).max(axis=1, initial=-1), CLEAR_MARGIN)
        for own, theirs in ((likeness, totals), (units @ queries[index], queries))
    )
    around = np.pad(margin, 1, constant_values=CLEAR_MARGIN)
    near_margin = (around[:-2] + around[2:]) / 2
    return {"likeness": likeness, "margin": margin, "near_margin": near_margin, "query_margin": query_margin}


def _line_columns(line: Melody, controls: Controls) -> dict[str, np.ndarray]:
    if not line:
        return {}
    octaves = np.array([note.pitch for note in line]) / 12
    steps = np.pad(np.minimum(np.abs(np.diff(octaves)), 1), 1)
    levels = np.array([controls.loudness_db[note.span].max() for note in line])
    return {
        "level": np.clip((np.median(levels) - levels) / 10, 0, 3),
        "leaps": steps[:-1] + steps[1:],
        "register": np.abs(octaves - octaves.mean()),
    }


def _embeddings(activations: Activations, line: Melody) -> np.ndarray:
    """(note, embedding): the sum over each note."""
    sums = [activations.along(activations.embeddings, note).sum(axis=0) for note in line]
    return np.reshape(sums, (-1, activations.embeddings.shape[-1]))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9)
