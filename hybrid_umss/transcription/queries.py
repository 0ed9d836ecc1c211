"""Queries, from solo clips and from the built-in instruments."""

from functools import partial

import numpy as np

from hybrid_umss.audio import spans
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import HOP, LOWEST_NOTE
from hybrid_umss.instruments import INSTRUMENTS, LEARNED, PLACES
from hybrid_umss.io.results.checkpoints import cached
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.transcription.activations import SOUNDING, NoteModel, Query

LEAD_FRAMES, QUERY_FRAMES = 24, 3750  # A query is at most a minute, from just before a loud sound.


def query_excerpt(signal: Signal) -> Signal:
    """Return the part of a solo that a query uses."""
    loud = (
        span.start + np.flatnonzero(np.abs(signal.samples[span]).max(axis=1) > signal.rms / 2)
        for span in spans(len(signal.samples))
    )
    first = max(0, next((int(samples[0]) for samples in loud if len(samples)), 0) // HOP - LEAD_FRAMES)
    return signal.during(first, first + QUERY_FRAMES)


def query_from_clip(model: NoteModel, signal: Signal) -> Query | None:
    """Return the query for a solo, or None if it has no note. The answer is kept in the cache folder."""
    clip = query_excerpt(signal)
    inputs = model, clip.samples, clip.rms, clip.device.type
    return cached("queries", inputs, partial(_query_of, model, clip))


def _query_of(model: NoteModel, clip: Signal) -> Query | None:
    activations = model.analyse(clip)
    sounding = np.flatnonzero(activations.salience[::SUBFRAMES].max(axis=1) > SOUNDING)
    if len(sounding) < 2:
        return None
    mean = activations.embeddings[sounding, 0].mean(axis=0)
    register = float(activations.candidates[sounding, 0].mean())
    return Query(mean / np.linalg.norm(mean), register, activations.timbres[sounding, 0].mean(axis=0))


def built_in_query(model: NoteModel, instrument: str, register: float | None = None) -> Query:
    """Return the query that training learned for one of `INSTRUMENTS`, around this key or its usual one."""
    embedding = model.instruments[PLACES[instrument]]
    return Query(embedding, (register or INSTRUMENTS[instrument].register) - LOWEST_NOTE)


def instrument_distances(model: NoteModel, query: Query) -> dict[str, float]:
    """Return how far a query is from each of `LEARNED`, by sound and by register, nearest first."""

    def distance(name: str) -> float:
        other = built_in_query(model, name)
        by_register = 2 * ((other.register - query.register) / 30) ** 2
        return float(np.sum((other.embedding - query.embedding) ** 2) + by_register) ** 0.5

    return {name: distance(name) for name in sorted(LEARNED, key=distance)}
