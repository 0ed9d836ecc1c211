"""Synthetic recordings whose truth is known, and the activations that a perfect network would give."""

import numpy as np
import torch

from hybrid_umss.controls import FrameNote
from hybrid_umss.ddsp.partials import BANDS, Partials
from hybrid_umss.ddsp.synth import harmonic_bank
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.fitting.chunk_fit import Excerpt, descend_chunks, finish_chunk
from hybrid_umss.frames import LOWEST_NOTE, NOTES, RATE
from hybrid_umss.transcription.activations import Activations, Query

BRIGHT = [1 / h**0.5 for h in range(1, 13)]
HOLLOW = [1.6 * (h % 2 + 0.02) / h for h in range(1, 13)]
EMBEDDINGS = np.eye(4, dtype=np.float32)


def line(notes, length=30, first=0):
    """Return notes of equal length from their indices. None is a rest."""
    starts = range(first, first + len(notes) * length, length)
    return [FrameNote(at, at + length, n) for at, n in zip(starts, notes, strict=True) if n is not None]


def query(embedding, register=45.0):
    return Query(EMBEDDINGS[embedding], register)


def ideal_activations(lines, frames, embeddings=None, queries=0, salience=5.0):
    """Return activations in which line `i` has `EMBEDDINGS[embeddings[i]]`, by default `EMBEDDINGS[i]`."""
    activations = Activations(
        **{name: np.full((frames, NOTES), -8, np.float32) for name in ("salience", "onset", "unison")},
        detuning=np.zeros((frames, NOTES), np.float32),
        candidates=np.zeros((frames // 2 + 1, 6), int),
        embeddings=np.zeros((frames // 2 + 1, 6, 4), np.float32),
        timbres=np.zeros((frames // 2 + 1, 6, 8), np.float32),
        positions=np.zeros((frames // 2 + 1, 6, 0), np.float16),
        transcriptions=np.full((frames, queries, NOTES + 1), np.log(0.5), np.float32),
        instruments=EMBEDDINGS,
    )
    for i, notes in enumerate(lines):
        for first, stop, note in notes:
            activations.unison[first:stop, note] = np.where(activations.salience[first:stop, note] > 0, 4, -8)
            activations.salience[first:stop, note], activations.onset[first, note] = salience, 3
            activations.candidates[first // 2 : stop // 2, i] = note
            activations.embeddings[first // 2 : stop // 2, i] = EMBEDDINGS[embeddings[i] if embeddings else i]
    return activations


def perform(notes, amplitudes, frames, cents=0.0):
    """Return the partials of a line, its note numbers, and its sound."""
    pitch, number = torch.full((frames,), 60.0), torch.zeros(frames, dtype=torch.long)
    for i, (first, stop, note) in enumerate(notes, 1):
        pitch[first:], number[first:stop] = LOWEST_NOTE + note + cents / 100, i
    levels = 0.5 * torch.tensor(amplitudes) * (number > 0)[:, None]
    partials = Partials(midi_to_hz(pitch), levels, torch.zeros(frames, BANDS))
    return partials, number, harmonic_bank(partials)


def signal_of(audio):
    """Wrap (sample,) or (channel, sample) as a signal, without changing its level."""
    return Signal(torch.atleast_2d(audio).T.numpy(), 1.0, torch.device("cpu"))


def snr_db(reference, estimate):
    """Return the signal-to-noise ratio of arrays or tensors."""
    return float(10 * np.log10(float((reference**2).sum() / (((reference - estimate) ** 2).sum() + 1e-30))))


def fit_chunk(decoder, starts, known, audio, settings):
    """Run both steps of the fit on (channel, sample) at the analysis rate."""
    excerpt = Excerpt(audio, RATE)
    [found] = descend_chunks(decoder, [starts], [excerpt], settings, lambda done: None)
    return finish_chunk(decoder, found, known, excerpt, settings)
