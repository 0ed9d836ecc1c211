"""A network whose logits have another scale gives the same notes, if its file says what that scale is."""

import numpy as np
import pytest
import torch

import hybrid_umss
from hybrid_umss.devices import CPU
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.inputs import read_recording
from hybrid_umss.io.weights import Weights, read_weights, write_weights
from hybrid_umss.models import load_network
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.queries import query_from_clip

# These are in the order of the trunk's heads.
CALIBRATION = {"salience": (4.0, 6.0), "onset": (0.5, -3.0), "unison": (2.0, -5.0)}


def rescaled(path, calibration):
    """Write the shipped network with the logits that `CALIBRATION` restores, and with this in its header."""
    shipped = read_weights("msi-dis", "msi")
    a, b = torch.tensor([*CALIBRATION.values(), (1, 0)]).repeat_interleave(SUBFRAMES, 0).T
    weight, bias = (shipped.tensors[f"analysis.trunk.head.{name}"].float() for name in ("weight", "bias"))
    head = {
        "analysis.trunk.head.weight": weight / a[:, None],
        "analysis.trunk.head.bias": (bias - b) / a,
    }
    layout = shipped.layout | ({"calibration": calibration} if calibration else {})
    write_weights(path, Weights("msi", layout, shipped.tensors | head))
    return path


def notes_of(result):
    return {
        s.name: [(n.start_s, n.end_s, n.midi, round(n.confidence, 2)) for n in s.notes]
        for s in result.sources
    }


@pytest.mark.parametrize("given", ["nothing", "queries", "score"])
def test_rescaled_logits_give_the_same_notes_with_their_calibration(duet, queries, examples, tmp_path, given):
    stated = {"nothing": {}, "queries": {"queries": queries}, "score": {"score": examples / "duet.mid"}}[
        given
    ]
    expected = notes_of(hybrid_umss.transcribe(duet, **stated))
    assert len(expected) == 2 and all(len(notes) > 2 for notes in expected.values())
    calibrated = rescaled(tmp_path / "calibrated.safetensors", CALIBRATION)
    assert notes_of(hybrid_umss.transcribe(duet, model=calibrated, **stated)) == expected


def test_without_the_calibration_the_notes_differ_and_no_query_is_shared(duet, queries, tmp_path):
    calibrated = rescaled(tmp_path / "calibrated.safetensors", CALIBRATION)
    models = [
        MsiNoteModel.of(load_network(path, CPU)) for path in (calibrated, rescaled(tmp_path / "raw", None))
    ]
    solo = Signal.of(read_recording(queries["violin"]), CPU)
    assert len({query_from_clip(model, solo).register for model in models}) == 2
    assert notes_of(hybrid_umss.transcribe(duet, model=tmp_path / "raw")) != notes_of(
        hybrid_umss.transcribe(duet)
    )


def test_a_calibration_leaves_the_transcriptor_the_logits_that_it_was_trained_on(queries):
    network, solo = load_network("msi-dis", CPU), Signal.of(read_recording(queries["violin"]), CPU)
    asked = [query_from_clip(MsiNoteModel.of(network), solo)]
    raw, calibrated = (MsiNoteModel(network, scales).analyse(solo, asked) for scales in ({}, CALIBRATION))
    for head, (a, b) in CALIBRATION.items():
        np.testing.assert_allclose(getattr(calibrated, head), a * getattr(raw, head) + b, atol=1e-4)
    np.testing.assert_array_equal(calibrated.transcriptions, raw.transcriptions)


def test_a_fit_with_a_calibrated_network_gives_the_same_notes(duet, queries, result, tmp_path):
    calibrated = rescaled(tmp_path / "calibrated.safetensors", CALIBRATION)
    assert notes_of(hybrid_umss.fit(duet, queries=queries, model=calibrated, device="cpu")) == notes_of(
        result
    )


@pytest.mark.parametrize(
    "calibration", [{"detuning": (1, 0)}, {"onset": (-1, 0)}, {"onset": 2}, {"onset": (1, "a")}]
)
def test_a_senseless_calibration_is_refused(duet, tmp_path, calibration):
    with pytest.raises(hybrid_umss.InputError, match="layout"):
        hybrid_umss.transcribe(duet, model=rescaled(tmp_path / "wrong.safetensors", calibration))
