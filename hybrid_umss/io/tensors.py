"""Large NumPy arrays in safetensors files, with a checksum, and without a second copy in memory."""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from hybrid_umss.errors import InputError
from hybrid_umss.io.paths import disk_full, opened

HEADER_KEY = "hybrid-umss"


def _checksum(arrays: dict[str, np.ndarray]) -> int:
    total = 0
    for name in sorted(arrays):
        total = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, total)
    return total


def write_arrays(path: Path, arrays: dict[str, np.ndarray], header: Any = None) -> None:
    """Write straight to `path`, with any JSON value as `header`. Failures are raised as `OSError`."""
    arrays = {name: np.asarray(values, order="C") for name, values in arrays.items()}
    path.touch()
    mode = path.stat().st_mode
    metadata = {HEADER_KEY: json.dumps({"crc32": _checksum(arrays), "header": header})}
    try:
        safetensors.numpy.save_file(arrays, path, metadata)
    except safetensors.SafetensorError as error:
        raise disk_full() from error
    path.chmod(mode)  # safetensors makes a file that only its owner can read.


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], Any]:
    """Return the arrays and the header that `write_arrays` wrote, after verifying the checksum."""
    with opened(path):
        try:
            with safetensors.safe_open(path, "np") as file:
                names, metadata = file.keys(), json.loads((file.metadata() or {})[HEADER_KEY])
            arrays = {}
            for name in names:  # A single mapping of the whole file would stay resident beside its copy.
                with safetensors.safe_open(path, "np") as file:
                    arrays[name] = file.get_tensor(name)
            if _checksum(arrays) == metadata["crc32"]:
                return arrays, metadata["header"]
        except (KeyError, TypeError, ValueError, safetensors.SafetensorError):
            pass
    raise InputError(f"{path} is cut off or altered")


def stored_checksum(path: Path) -> int | None:
    """Return the checksum in a file's header without reading its arrays, or None if it has none."""
    try:
        with safetensors.safe_open(path, "np") as file:
            return int(json.loads((file.metadata() or {})[HEADER_KEY])["crc32"])
    except (OSError, KeyError, TypeError, ValueError, safetensors.SafetensorError):
        return None
