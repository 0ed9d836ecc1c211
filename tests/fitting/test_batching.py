"""Chunks that descend in one batch, as on a GPU, end where each would alone."""

import copy

import numpy as np
import pytest
import torch
from scene import BRIGHT, HOLLOW, ideal_activations, line, perform, signal_of, snr_db
from stand_in_gpu import GPU, StandInGpu

from hybrid_umss import chunking, kernels
from hybrid_umss.audio import Recording
from hybrid_umss.ddsp.batching import MixtureBatch
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.fitting import descent
from hybrid_umss.fitting.chunk_fit import SourceContext, descend_chunks
from hybrid_umss.fitting.job import FitJob
from hybrid_umss.fitting.lines import fit_lines
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import RATE
from hybrid_umss.models import load_autoencoder
from hybrid_umss.transcription.curves import initial_controls


@pytest.fixture
def decoder():
    return load_autoencoder("ddsp", torch.device("cpu")).decoder


def duet_of(high, low, frames):
    """Return the starting controls and the (sample,) audio, with a little noise."""
    audio = (perform(high, BRIGHT, frames, cents=20)[2] + perform(low, HOLLOW, frames)[2])[:-1]
    audio = audio + 0.01 * torch.randn(len(audio), generator=torch.Generator().manual_seed(0))
    return initial_controls(ideal_activations([high, low], frames), [high, low], signal_of(audio)), audio


@pytest.mark.parametrize(("done", "accompanied"), [(0.0, False), (0.9, True)])
def test_a_batch_gives_each_chunk_its_own_gradient(decoder, monkeypatch, done, accompanied):
    """The chunks differ in length, notes and harmonics. Notes reach their ends, and one source is silent."""
    monkeypatch.setenv(kernels.SWITCH, "0")
    torch.manual_seed(0)
    chunks = [
        duet_of(line([50, None, 75], 15), line([12, 20, 43], 15), 45),
        duet_of(line([62, 62], 24), line([None, 40, 41], 16), 48),
        duet_of([], line([30], 20), 20),
    ]
    models, losses = [], []
    for starts, audio in chunks:
        share = torch.rand(-(-len(starts[0].note) // 2), 1025) if accompanied else None
        models.append(descent.build_model(decoder, starts, audio[None], share))
        for p, step, _ in models[-1].free():
            p.data += 3 * step * torch.randn(p.shape)
        losses.append(descent.spectrum_loss(audio[None])(models[-1], done))
    batch = MixtureBatch(models)
    together = descent.batch_loss([audio[None] for _, audio in chunks], batch.rows)(batch, done)
    parameters = [p for p, *_ in batch.free()]
    alone, batched = (
        (loss, *torch.autograd.grad(loss, parameters, materialize_grads=True))
        for loss in (sum(losses), together)
    )
    for index, (expected, found) in enumerate(zip(alone, batched, strict=True)):
        assert (found - expected).norm() <= 1e-4 * expected.norm(), index


def test_a_gpu_descends_in_batches_and_agrees_with_the_cpu(decoder, monkeypatch):
    """Of four chunks, the first is in unison, so the second waits for it."""
    monkeypatch.setattr(chunking, "LONGEST", 30)
    monkeypatch.setattr(chunking, "MARGIN", 10)
    starts, audio = duet_of(line([50, 52, 54, 55]), line([50, 41, 43, 45]), 120)
    sizes = []

    def counted(decoder, starts, *rest):
        sizes.append(len(starts))
        return descend_chunks(decoder, starts, *rest)

    def fitted(device):
        samples, placed = audio[:, None].numpy(), copy.deepcopy(decoder).to(device)
        job = FitJob(
            placed, Recording(samples, RATE), Signal(samples, 1.0, device), FitSettings("fast", steps=3)
        )
        return fit_lines(job, starts, [SourceContext()] * 2)

    monkeypatch.setattr("hybrid_umss.fitting.lines.descend_chunks", counted)
    here = fitted(torch.device("cpu"))
    with StandInGpu():
        there = fitted(GPU)
    assert sizes == [1, 1, 1, 1, 3, 1]  # The first four are the CPU's.
    for found, expected in zip(there, here, strict=True):
        assert np.abs(found.fitted.timbre - expected.fitted.timbre).max() < 1e-3
        assert snr_db(expected.stem, found.stem) > 60
