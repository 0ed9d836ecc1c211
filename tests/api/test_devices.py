"""Tests of GPUs and of a lack of memory, with stand-ins for both."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch
from stand_in_gpu import GPU, StandInGpu

import hybrid_umss
from hybrid_umss import SetupError, devices, models
from hybrid_umss.networks.cerberus_bodies import NoteBody, SpectrumBody
from hybrid_umss.networks.timbre_vae import TimbreVae

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might"
FULL = "MPS backend out of memory (MPS allocated: 9.00 GiB, other allocations: 464.00 KiB)"


@pytest.fixture(autouse=True)
def a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    caches = devices._first_working, devices._fault, models._build
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def failing(operation, message):
    def fault(name, outcome):
        if name == operation:
            raise RuntimeError(message)
        return outcome

    return StandInGpu(fault)


def test_the_stand_in_refuses_what_a_gpu_would():
    with StandInGpu():
        there = torch.ones(3, device=GPU)
        assert (there * torch.tensor(2.0)).device == GPU and there.cpu().numpy().sum() == 3
        for mistake in (lambda: there + torch.ones(3), there.numpy, there.double):
            with pytest.raises((RuntimeError, TypeError)):
                mistake()


def test_a_whole_fit_on_a_gpu_agrees_with_the_cpu(duet_parts, queries, tmp_path):
    mix = np.stack(list(duet_parts.values()), 1)[:44_100] @ np.array([[1, 0.6], [0.6, 1]], np.float32)
    clip = soundfile.read(queries["violin"], 44_100)
    arguments = {"queries": {"violin": clip}, "sources": 2, "steps": 4}
    with StandInGpu() as gpu:
        there = hybrid_umss.fit(mix, 22_050, device="mps", output=tmp_path, **arguments)
    here = hybrid_umss.fit(mix, 22_050, device="cpu", **arguments)
    assert gpu.operations > 5000
    assert np.std(there.stems["violin"][:] - here.stems["violin"][:]) < 0.01 * np.std(here.stems["violin"][:])


@pytest.mark.parametrize(
    ("gpu", "cause"),
    [
        (failing("mul", NO_KERNEL), "no kernel image is available for execution on the device)"),
        (StandInGpu(lambda name, outcome: outcome.zero_() if name == "bmm" else outcome), "results differ"),
    ],
)
def test_auto_passes_over_a_broken_gpu_with_one_line(gpu, cause, caplog):
    with gpu:
        assert [devices.choose_device("auto").type for _ in range(2)] == ["cpu", "cpu"]
        with pytest.raises(SetupError, match="use --device cpu"):
            devices.choose_device("mps")
    [line] = caplog.messages
    assert cause in line and "\n" not in line


def test_a_gpu_that_fills_up_hands_over_to_the_cpu_unless_it_was_asked_for(duet, caplog):
    with failing("topk", FULL):
        result = hybrid_umss.transcribe(duet, instruments=iter(["violin"]), end_s=2)
        with pytest.raises(SetupError, match="the mps device is out of memory; use --device cpu"):
            hybrid_umss.transcribe(duet, device="mps", end_s=2)
    assert result.notes("violin")
    assert caplog.messages == ["Warning: the mps device failed (it is out of memory), so the CPU takes over"]


@pytest.mark.parametrize("place", ["api.fit_recording", "result.folder.read_result"])
def test_a_lack_of_memory_is_one_line(place, duet, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(f"hybrid_umss.{place}", lambda *_, **__: torch.empty(2**60, dtype=torch.uint8))
    command = ("fit", duet, "--device", "cpu") if "fit" in place else ("render", tmp_path)
    outcome = cli(*command, "-o", tmp_path / "out.wav", "-q")
    assert outcome.exit_code == 2 and outcome.stderr.startswith("Error: out of memory; close other")
    assert outcome.stderr.count("\n") == 1


def test_mps_trains_in_full_precision():
    assert not devices.has_bfloat16(GPU)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="AVX2 is Intel's and AMD's")
def test_a_processor_with_only_avx2_trains_in_full_precision():
    ask = "import torch; from hybrid_umss.devices import *; print(has_bfloat16(torch.device('cpu')))"
    settings = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2", "ATEN_CPU_CAPABILITY": "avx2"}
    assert subprocess.check_output([sys.executable, "-c", ask], env=settings, text=True).strip() == "False"


@pytest.mark.parametrize("fails", [False, True])
def test_a_processor_trains_in_bfloat16_only_if_an_lstms_gradient_works(fails, monkeypatch):
    def backward(*_):
        if fails:
            raise RuntimeError("DNNL does not support bf16/f16 backward on the platform with avx2_vnni_2")

    monkeypatch.setattr(torch.backends.mkldnn, "is_available", lambda: True)
    monkeypatch.setattr(torch.ops.mkldnn, "_is_mkldnn_bf16_supported", lambda: True, raising=False)
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # The plain LSTM takes bfloat16 anywhere.
    monkeypatch.setattr(torch.Tensor, "backward", backward)
    assert devices._cpu_has_bfloat16.__wrapped__() != fails


@pytest.mark.parametrize("build", [TimbreVae, lambda: NoteBody(2, 8, 1), lambda: SpectrumBody(2, 8, 1)])
def test_lstms_on_a_gpu_are_left_out_of_autocast(build):
    seen = []

    def watch(name, outcome):
        if name == "lstm":
            seen.append((torch.is_autocast_enabled("mps"), outcome[0].dtype))
        return outcome

    with StandInGpu(watch):
        layers = [layer for layer in build().to(GPU).modules() if isinstance(layer, torch.nn.LSTM)]
        with torch.autocast("mps", torch.float16):
            assert torch.is_autocast_enabled("mps")
            for layer in layers:
                layer(torch.ones(2, 2, layer.input_size, dtype=torch.bfloat16).to(GPU))
    assert layers and seen == [(False, torch.float32)] * len(layers)
