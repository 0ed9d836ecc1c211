"""A synthesized accompaniment whose truth is known: a piano, a guitar, drums, and a hum in the rest."""

from dataclasses import replace

import numpy as np
from edit_helpers import SECONDS, hz, made_result

from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Note, Source
from hybrid_umss.io.results.record import Origin

RATE = 16_000
TIMES = np.arange(SECONDS * RATE) / RATE
# A note is (start, end, key), and its number is its place from 1. The first three are a chord.
PIANO = [(0.5, 1.4, 48), (0.505, 1.4, 64), (0.51, 1.4, 67), (1.5, 2.1, 64), (2.2, 3.0, 65), (3.5, 4.5, 59)]
GUITAR = [(1.0, 1.8, 45), (4.0, 4.6, 57)]
DRUMS = [(0.5, 0.6, 36), (1.5, 1.6, 38), (2.5, 2.6, 36)]


def struck(start_s, end_s, key):
    """Return (sample, 1): decaying partials, which are damped at the note's end."""
    age = (TIMES - start_s).clip(0)
    envelope = (1 - np.exp(-age / 0.003)) * np.exp(-1.5 * age - (TIMES - end_s).clip(0) / 0.03)
    partials = sum(np.sin(2 * np.pi * k * hz(key) * age) / k**1.5 for k in range(1, 7))
    return np.float32(0.05 * envelope * partials)[:, None]


def numbered(rows):
    return tuple(Note(*row, 80, number, 0.9) for number, row in enumerate(rows, 1))


def struck_source(name, program, rows):
    return Source(name, program, numbered(rows), sum(struck(*row) for row in rows), "chords")


def band_result(command="fit", players=False, unheard=()):
    """Return a result of the band, with the duet of `edit_helpers` if `players`.

    The `unheard` notes sound in the rest stem, and no source has them.
    """
    noise = np.random.default_rng(0).normal(0, 0.02, (len(TIMES), 1))
    hits = sum(np.exp(-(TIMES - start_s).clip(0) / 0.03) * (start_s <= TIMES) for start_s, *_ in DRUMS)
    drums = Source("drums", 0, numbered(DRUMS), np.float32(noise * hits[:, None]), "drums")
    band = struck_source("piano", 0, PIANO), struck_source("guitar", 25, GUITAR), drums
    analysis, _, _, decoder = made_result() if players else (Analysis((), 440.0), None, None, None)
    analysis = replace(analysis, sources=(*analysis.sources, *band))
    rest = np.float32(0.002 * np.sin(2 * np.pi * 50 * TIMES))[:, None] + sum(struck(*row) for row in unheard)
    recording = Recording(rest + sum(source.stem for source in analysis.sources), RATE)
    return Result.of(analysis, recording, Origin(command), decoder)


def rows(result, source="piano"):
    """Return (start, end, key) by the number of each note."""
    return {note.number: (note.start_s, note.end_s, note.midi) for note in result.notes(source)}
