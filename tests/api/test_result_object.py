"""A result behaves as a plain Python object, with methods that describe themselves truly."""

import inspect
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Self, get_type_hints

import numpy as np
import pytest
import torch
from edit_helpers import made_result, new_result

from hybrid_umss import InputError, Result
from hybrid_umss.controls import Source
from hybrid_umss.editing.rendering import synthesizer
from hybrid_umss.written import Difference


def test_a_result_in_memory_can_be_sent_to_another_process():
    result = new_result().edit("high", note=1, transpose=2)
    audio = result.render(end_s=1)
    received = pickle.loads(pickle.dumps(result))
    assert np.array_equal(received.render(end_s=1), audio)
    received.undo()
    assert received.notes("high")[0].midi == 69


@pytest.mark.parametrize(
    ("method", "returned"),
    [(Result.edit, Self), (Result.refit, Self), (Result.add_note, int), (Result.to_score, list[Difference])],
)
def test_a_method_declares_what_it_returns(method, returned):
    assert inspect.signature(method).return_annotation == get_type_hints(method)["return"] == returned


def test_threads_share_one_decoder_and_leave_the_random_state_alone(monkeypatch):
    result, build, both = new_result(), synthesizer.Decoder, threading.Barrier(2)

    def build_together(*sizes):
        decoder = build(*sizes)
        with suppress(threading.BrokenBarrierError):
            both.wait(0.5)
        return decoder

    monkeypatch.setattr(synthesizer, "Decoder", build_together)
    before = torch.get_rng_state()
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda copy: copy.decoder, [result, result.copy()])
    assert one is other and torch.equal(torch.get_rng_state(), before)


def test_a_result_that_cannot_play_a_score_says_so_before_it_reads_one():
    analysis, recording, origin, _ = made_result()
    stems = tuple(Source(s.name, s.program, s.notes, s.stem) for s in analysis.sources)
    result = Result.of(replace(analysis, sources=stems), recording, replace(origin, command="separate"))
    with pytest.raises(InputError, match="has no controls"):
        result.render(score="missing.mid")
