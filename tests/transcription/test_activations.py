"""The network's windows in batches, and the cache of queries."""

import numpy as np
import pytest
import soundfile
from stand_in_gpu import GPU, StandInGpu

from hybrid_umss.audio import Recording
from hybrid_umss.devices import CPU
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.models import load_network
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.queries import built_in_query, query_from_clip


def note_model(device):
    return MsiNoteModel.of(load_network("msi-dis", device))


def signal_of(path, seconds, device=CPU):
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return Signal.of(Recording(audio[: round(seconds * rate)], rate), device)


def test_a_gpu_s_batches_give_what_single_windows_do(duet):
    model = note_model(CPU)
    query = built_in_query(model, "violin")
    single = model.analyse(signal_of(duet, 4), [query])
    with StandInGpu():
        batched = note_model(GPU).analyse(signal_of(duet, 4, GPU), [query])
    assert np.allclose(batched.salience, single.salience, atol=1e-2)
    assert np.abs(batched.transcriptions - single.transcriptions).mean() < 1e-2


def test_a_query_is_computed_once_for_each_clip(queries, monkeypatch):
    model = note_model(CPU)
    first = query_from_clip(model, signal_of(queries["violin"], 2.1))
    monkeypatch.setattr(MsiNoteModel, "analyse", lambda *_: 1 / 0)
    again = query_from_clip(model, signal_of(queries["violin"], 2.1))
    assert np.array_equal(again.embedding, first.embedding) and again.register == first.register
    with pytest.raises(ZeroDivisionError):
        query_from_clip(model, signal_of(queries["clarinet"], 2.1))


def test_a_cache_that_cannot_be_written_is_passed_over(queries, monkeypatch):
    monkeypatch.setattr("hybrid_umss.io.results.checkpoints.cache_folder", lambda: queries["violin"])
    assert query_from_clip(note_model(CPU), signal_of(queries["violin"], 2))
