"""The network's windows in batches, and the cache of queries."""

import numpy as np
import pytest
import soundfile
from stand_in_gpu import GPU, StandInGpu

from hybrid_umss.audio import Recording
from hybrid_umss.devices import CPU
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.models import load_network
from hybrid_umss.transcription import activations


def signal_of(path, seconds, device=CPU):
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return Signal.of(Recording(audio[: round(seconds * rate)], rate), device)


def test_a_gpu_s_batches_give_what_single_windows_do(duet):
    network = load_network("msi-dis", CPU)
    query = activations.built_in_query(network, "violin")
    single = activations.analyse(network, signal_of(duet, 4), [query])
    with StandInGpu():
        batched = activations.analyse(load_network("msi-dis", GPU), signal_of(duet, 4, GPU), [query])
    assert np.allclose(batched.salience, single.salience, atol=1e-2)
    assert np.abs(batched.transcriptions - single.transcriptions).mean() < 1e-2


def test_a_query_is_computed_once_for_each_clip(queries, monkeypatch):
    network = load_network("msi-dis", CPU)
    first = activations.query_from_clip(network, signal_of(queries["violin"], 2.1))
    monkeypatch.setattr(activations, "analyse", lambda *_: 1 / 0)
    again = activations.query_from_clip(network, signal_of(queries["violin"], 2.1))
    assert np.array_equal(again.embedding, first.embedding) and again.register == first.register
    with pytest.raises(ZeroDivisionError):
        activations.query_from_clip(network, signal_of(queries["clarinet"], 2.1))


def test_a_cache_that_cannot_be_written_is_passed_over(queries, monkeypatch):
    monkeypatch.setattr("hybrid_umss.io.results.checkpoints.cache_folder", lambda: queries["violin"])
    assert activations.query_from_clip(load_network("msi-dis", CPU), signal_of(queries["violin"], 2))
