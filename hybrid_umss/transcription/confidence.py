"""The probability that each note is right, by logistic regression."""

import numpy as np

from hybrid_umss.controls import Controls, FrameNote, Melody
from hybrid_umss.transcription.activations import Activations, unit
from hybrid_umss.transcription.assignment import Assignment
from hybrid_umss.transcription.glides import note_numbers
from hybrid_umss.transcription.melodies import pitch_rows

# `python -m benchmarks confidence` fits these.
WEIGHTS = {
    "constant": -1.62,
    "salience": 0.41,  # the note's mean logit
    "onset": 0.12,  # the logit at its start
    "length": 0.2,  # the logarithm of its frames
    "level": -1.14,  # tens of decibels under its line's usual level
    "likeness": 2.44,  # the cosine of its embedding to its line's other notes
    "margin": 0.83,  # by how much that exceeds the cosine to any other source
    "near_margin": 0.9,  # the mean margin of the notes before and after it, since wrong notes come in runs
    "query_margin": 1.44,  # the margin, measured against the sources' queries
    "doubled": -0.18,  # the share of it in which another source has the same key
    "unison": -0.04,  # that share, times the logit of a unison
    "overtone": 0.34,  # the share of it in which it is an overtone of another source's note
    "leaps": -0.48,  # octaves from the note before, and to the note after
    "register": 0.25,  # octaves from its line's mean pitch
}
WHOSE = ("margin", "near_margin", "query_margin")  # These say whose note it is, which a score settles.
CLEAR_MARGIN = 0.4  # A greater margin does not make a note more likely to be right.
SURE = 5.0  # Logits are clipped to this.
OVERTONES = (12, 19, 24)


def note_confidences(assignment: Assignment, controls: list[Controls]) -> list[dict[int, float]]:
    """Return for each of the assignment's lines, by note number, the chance that the note is right."""
    return [
        {
            number: round(1 / (1 + float(np.exp(-sum(WEIGHTS[name] * x for name, x in row.items())))), 3)
            for number, row in rows.items()
        }
        for rows in evidence(assignment, controls)
    ]


def evidence(assignment: Assignment, controls: list[Controls]) -> list[dict[int, dict[str, float]]]:
    """Return for each line, by note number, what `WEIGHTS` names. Its rivals are the others' first lines."""
    activations, firsts = assignment.activations, [source.lines[0] for source in assignment.sources]
    pitches = pitch_rows(firsts, activations.frames)
    totals = np.array([activations.summed_embeddings(line).sum(axis=0) for line in firsts])
    queries = np.array([source.query.embedding for source in assignment.sources])
    tables = []
    for (index, entries), curves in zip(assignment.lines(), controls, strict=True):
        numbered = zip(note_numbers(activations, entries), entries, strict=True)
        # Where several entries glide into one note, the longest stands for it.
        notes = dict(sorted(dict(sorted(numbered, key=lambda entry: entry[1].frames)).items()))
        line, rivals = list(notes.values()), [bool(other) and i != index for i, other in enumerate(firsts)]
        totals_here = totals.copy()
        totals_here[index] = activations.summed_embeddings(entries).sum(axis=0)
        columns = _timbre_columns(activations.summed_embeddings(line), totals_here, queries, index, rivals)
        columns |= _line_columns(line, curves)
        if assignment.sources[index].scored:
            columns |= {name: np.full(len(line), CLEAR_MARGIN) for name in WHOSE}
        others, table = pitches[rivals], {}
        for i, (number, note) in enumerate(notes.items()):
            in_line = {name: float(column[i]) for name, column in columns.items()}
            table[number] = _note_evidence(activations, note, others) | in_line
        tables.append(table)
    return tables


def _note_evidence(activations: Activations, note: FrameNote, others: np.ndarray) -> dict[str, float]:
    """`others` is (source, frame), the other sources' pitches."""
    above = note.pitch - others[:, note.span]
    doubled = float((above == 0).any(axis=0).mean())
    onsets = activations.onset[max(0, note.first - 2) : note.first + 4, note.pitch]
    return {
        "constant": 1.0,
        "salience": float(activations.salience[note.span, note.pitch].clip(-SURE, SURE).mean()),
        "onset": float(onsets.max().clip(-SURE, SURE)),
        "length": float(np.log(note.frames)),
        "doubled": doubled,
        "unison": doubled * float(activations.unison[note.span, note.pitch].clip(-SURE, SURE).mean()),
        "overtone": float(np.isin(above, OVERTONES).any(axis=0).mean()),
    }


def _timbre_columns(
    embeddings: np.ndarray, totals: np.ndarray, queries: np.ndarray, index: int, rivals: list[bool]
) -> dict[str, np.ndarray]:
    """`embeddings` has a row for each note of source `index`, and `totals` and `queries` for each source."""
    units = unit(embeddings)
    likeness = (units * unit(totals[index] - 0.99 * embeddings)).sum(axis=1)
    margin, query_margin = (
        np.minimum(ours - (units @ unit(theirs[rivals]).T).max(axis=1, initial=-1), CLEAR_MARGIN)
        for ours, theirs in ((likeness, totals), (units @ queries[index], queries))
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
