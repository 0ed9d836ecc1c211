"""The outcomes of finished steps, kept on disk so that an interrupted run can go on from them."""

import contextlib
import dataclasses
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from hybrid_umss.audio import LazySamples, spans
from hybrid_umss.cache import CODE_DIGEST, cache_folder
from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.io.paths import whole_file
from hybrid_umss.io.tensors import read_arrays, write_arrays

Outcome = TypeVar("Outcome")


def checkpointed(folder: Path | None, step: str, inputs: object, compute: Callable[[], Outcome]) -> Outcome:
    """Return `compute()`, or its outcome from `folder` if that has one for the same `inputs`.

    Inputs and outcome are made of the package's dataclasses, lists, tuples, dictionaries, arrays, tensors and
    plain values. Inputs may include models. Stored tensors come back on the CPU.
    """
    if folder is None:
        return compute()
    return _kept(folder / f"{step}.safetensors", digest(inputs), compute, contextlib.nullcontext())


def cached(kind: str, inputs: object, compute: Callable[[], Outcome]) -> Outcome:
    """Do as `checkpointed` does, in the cache folder that all runs share. It need not be writable."""
    key = digest(inputs)
    path = cache_folder() / kind / f"{key[:32]}.safetensors"
    return _kept(path, key, compute, contextlib.suppress(OutputError))


def _kept(
    path: Path, key: str, compute: Callable[[], Outcome], saving: contextlib.AbstractContextManager
) -> Outcome:
    try:
        arrays, header = read_arrays(path)
        if header["key"] == key:
            return _unpack(header["outcome"], arrays)
    except (InputError, LookupError, TypeError):
        pass  # The file is missing, damaged or from other code, so the outcome is computed again.
    outcome, arrays = compute(), {}
    header = {"key": key, "outcome": _pack(outcome, arrays)}
    with saving, whole_file(path, durable=False) as scratch:
        write_arrays(scratch, arrays, header)
    return outcome


def digest(inputs: object) -> str:
    """Return a hash that changes with any of the inputs of a step, and with the code."""
    arrays: dict[str, np.ndarray] = {}
    hashed = hashlib.sha256(repr((CODE_DIGEST, _pack(inputs, arrays))).encode())
    for values in arrays.values():
        hashed.update(repr((values.dtype, values.shape)).encode())
        hashed.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return hashed.hexdigest()


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return `value` as JSON, in pairs of a kind and a content, and put its arrays in `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, LazySamples):  # These are only ever an input, and are too long to hold.
        hashed = hashlib.sha256()
        for span in spans(len(value)):
            hashed.update(np.ascontiguousarray(value[span]).data)
        return ["samples", [value.shape, hashed.hexdigest()]]
    if isinstance(value, torch.Tensor | np.ndarray):
        name, tensor = str(len(arrays)), isinstance(value, torch.Tensor)
        arrays[name] = value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)
        return ["tensor" if tensor else "array", name]
    if isinstance(value, torch.nn.Module):
        return _pack(value.state_dict(), arrays)
    if isinstance(value, dict):
        return ["dict", [_pack(item, arrays) for item in value.items()]]
    for kind in (list, tuple, set):
        if isinstance(value, kind):
            return [kind.__name__, [_pack(item, arrays) for item in value]]
    content = {f.name: _pack(getattr(value, f.name), arrays) for f in dataclasses.fields(value) if f.init}
    return [f"{type(value).__module__}:{type(value).__name__}", content]


def _unpack(packed: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(packed, list):
        return packed
    kind, content = packed
    if kind in ("tensor", "array"):
        return torch.from_numpy(arrays[content]) if kind == "tensor" else arrays[content]
    containers: dict[str, Any] = {"dict": dict, "list": list, "tuple": tuple, "set": set}
    if kind in containers:
        return containers[kind](_unpack(item, arrays) for item in content)
    module, _, name = kind.partition(":")
    cls = vars(sys.modules[module])[name]
    if not (module.startswith("hybrid_umss.") and isinstance(cls, type) and dataclasses.is_dataclass(cls)):
        raise TypeError(f"{kind} is not one of the package's dataclasses")
    return cls(**{field: _unpack(item, arrays) for field, item in content.items()})
