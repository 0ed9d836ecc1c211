"""Choose a device that works, and fall back to the CPU when a GPU fails."""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import torch
from torch import Tensor

from hybrid_umss.ddsp.partials import BANDS, Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import WINDOW, power_spectrogram
from hybrid_umss.dsp.stft import istft, power, stft
from hybrid_umss.errors import NO_MEMORY, InputError, OutOfMemoryError, SetupError, is_out_of_memory

CPU = torch.device("cpu")
GPUS = ("cuda", "mps")
TOLERANCE = 0.02  # of a trial's largest value. CUDA's TF32 stays within it, and a wrong kernel does not.
TRIAL_SAMPLES = 2**16 + 2**12  # Some versions of MPS pad wrongly beyond 2**16 samples.

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def choose_device(name: str) -> torch.device:
    """Return the named device. `auto` is the first of CUDA and MPS that passes a trial, or else the CPU."""
    if name not in ("auto", "cpu", *GPUS):
        raise InputError(f"there is no device {name!r}; choose from auto, cpu, cuda, mps")
    if name == "auto":
        return torch.device(_first_working())
    if name != "cpu" and not _present(name):
        raise SetupError(f"PyTorch finds no {name} device on this machine; use --device cpu")
    if name != "cpu" and (fault := _fault(name)):
        raise SetupError(f"the {name} device does not work ({fault}); use --device cpu")
    return torch.device(name)


def has_bfloat16(device: torch.device) -> bool:
    """Return whether mixed precision is safe. It is untested in MPS's LSTMs, and older cards emulate it."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and _cpu_has_bfloat16()


@cache
@torch.enable_grad()
def _cpu_has_bfloat16() -> bool:
    """Return whether oneDNN can train in bfloat16 here.

    Without it, as on AVX2, an LSTM fails and a matrix product takes many times as long. Some processors have
    it for the forward pass only, so an LSTM is tried both ways.
    """
    if not (torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()):
        return False
    try:
        with torch.random.fork_rng(devices=[]), torch.autocast("cpu", torch.bfloat16):
            total = torch.nn.LSTM(4, 4)(torch.ones(2, 2, 4))[0].sum()
        total.backward()
    except RuntimeError:
        return False
    return True


def falls_back(command: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Run a command again on the CPU if `device="auto"` chose a GPU, and PyTorch then failed.

    Any other lack of memory becomes an `OutOfMemoryError`.
    """

    @wraps(command)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        # A second run must find the same queries and instruments.
        kwargs.update({key: list(value) for key, value in kwargs.items() if isinstance(value, Iterator)})
        name = str(kwargs.get("device", "auto"))
        try:
            return command(*args, **kwargs)
        except (RuntimeError, TypeError, MemoryError) as error:  # MPS raises TypeError for some dtypes.
            used = _first_working() if name == "auto" else name
            if used == "cpu" or name != "auto":
                if not is_out_of_memory(error):
                    raise
                full = f"the {used} device is out of memory; use --device cpu"
                raise OutOfMemoryError(NO_MEMORY if used == "cpu" else full) from error
            _warn(f"the {used} device failed ({_cause(error)}), so the CPU takes over")
        kwargs["device"] = "cpu"
        return run(*args, **kwargs)

    return run


def _present(kind: str) -> bool:
    with warnings.catch_warnings(action="ignore"):  # PyTorch warns at length about an old driver.
        return torch.cuda.is_available() if kind == "cuda" else torch.backends.mps.is_available()


@cache
def _first_working() -> str:
    for kind in filter(_present, GPUS):
        if not (fault := _fault(kind)):
            return kind
        _warn(f"the {kind} device does not work ({fault}), so the CPU is used")
    return "cpu"


@cache
def _fault(kind: str) -> str | None:
    """Return why a device is unusable, or None. PyTorch calls a card available even if it lacks kernels."""
    expected = _trial(CPU)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = [values.cpu() for values in _trial(torch.device(kind))]
    except Exception as error:
        return _cause(error)
    errors = [((a - b).abs().max(), a.abs().max()) for a, b in zip(expected, found, strict=True)]
    agree = all(error <= TOLERANCE * largest for error, largest in errors)
    return None if agree else "its results differ from the CPU's"


@torch.enable_grad()
def _trial(device: torch.device) -> list[Tensor]:
    """Run each kind of operation that the commands rely on, on a little data, and return the results."""
    generator = torch.Generator().manual_seed(0)

    def noise(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator).to(device)

    spectrum = stft(noise(2, TRIAL_SAMPLES) - 0.5, WINDOW, WINDOW // 4)
    amplitudes = noise(40, 8).requires_grad_()
    sound = Partials(220 + noise(40), amplitudes, noise(40, BANDS))
    model = power_spectrogram(sound, Reverberation(-10 * noise(6), 1 + noise(6)))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        recurrent = torch.nn.LSTM(4, 4, bidirectional=True).to(device)
    return [
        power(spectrum),
        istft(spectrum, WINDOW, WINDOW // 4, TRIAL_SAMPLES),
        model.detach(),
        torch.autograd.grad(model.sum(), amplitudes)[0],
        recurrent(noise(9, 2, 4))[0].detach(),
    ]


def _cause(error: Exception) -> str:
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return "it is out of memory" if is_out_of_memory(error) else lines[0][:120].rstrip(".")


def _warn(line: str) -> None:
    logging.getLogger(__name__).warning("Warning: %s", line)
