"""The fit's inner loops in C. They are compiled on first use, and kept in the user's cache folder.

Each stands in for plain PyTorch code, which defines it, and which runs on a GPU or without a C compiler.
"""

import contextlib
import ctypes
import hashlib
import numbers
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from hybrid_umss.cache import cache_root

SWITCH = "HYBRID_UMSS_KERNELS"  # 0 turns them off
FLAGS = ["-O3", "-shared", "-fPIC", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
LONGEST_BUILD_S = 120

_building = threading.Lock()


def usable(*tensors: Tensor) -> bool:
    """Whether there are kernels, and these tensors are of the kind that they take."""
    if os.environ.get(SWITCH) == "0":
        return False
    if not all(t.is_cpu and t.dtype in (torch.float32, torch.complex64) and t.numel() for t in tensors):
        return False
    with _building:
        return _library() is not None


def run(name: str, *arguments: Tensor | int | float | None) -> None:
    """Call a kernel, without the interpreter's lock. Tensors to be written must be contiguous."""
    held = [a.resolve_conj().contiguous() if isinstance(a, Tensor) else a for a in arguments]
    if getattr(_library(), name)(*map(_as_c, held)):
        raise MemoryError


def _as_c(value: Tensor | int | float | None) -> object:
    if isinstance(value, Tensor):
        return ctypes.c_void_p(value.data_ptr())
    if value is None:
        return None
    return ctypes.c_int64(value) if isinstance(value, numbers.Integral) else ctypes.c_float(value)


@cache
def _library() -> ctypes.CDLL | None:
    files = sorted(Path(__file__).parent.glob("*.[ch]"))
    flags = FLAGS + ["-mavx2", "-mfma"] * torch.backends.cpu.get_cpu_capability().startswith("AVX")
    build = repr((flags, sys.platform, platform.machine(), [file.read_bytes() for file in files]))
    name = f"kernels-{hashlib.sha256(build.encode()).hexdigest()[:16]}.so"
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(cache_root() / name))
    compiler = _compiler()
    for folder in (cache_root(), None) if compiler else ():  # without a cache, they last for this process
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                path, sources = Path(scratch) / name, [str(file) for file in files if file.suffix == ".c"]
                command = [*compiler, *flags, *sources, "-o", str(path), "-lm"]
                subprocess.run(command, check=True, capture_output=True, timeout=LONGEST_BUILD_S)
                return ctypes.CDLL(str(path.replace(folder / name) if folder else path))
    return None


def _compiler() -> list[str]:
    """The command, if there is one. A Mac's `cc` without the developer tools would open a dialogue."""
    if sys.platform == "win32":
        return []
    if (
        sys.platform == "darwin"
        and subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode
    ):
        return []
    commands = shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]
    return next((command for command in commands if command and shutil.which(command[0])), [])
