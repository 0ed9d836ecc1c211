"""A GPU for machines that have none. It computes on the CPU, calls itself `mps`, and refuses what one would.

Only calls from Python are seen, so the backward pass is not checked.
"""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

GPU = torch.device("mps")
MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__"}


def on_gpu(value):
    return isinstance(value, Tensor) and getattr(value.untyped_storage(), "on_gpu", False)


def kind_of(value):
    """Return the type of device that an argument names, if it names one."""
    if isinstance(value, torch.device):
        return value.type
    return value if isinstance(value, str) and value in ("cpu", "mps") else None


class StandInGpu(TorchFunctionMode):
    """This calls `fault` with each GPU operation's name and outcome. It may raise, or alter the outcome."""

    def __init__(self, fault=lambda name, outcome: outcome):
        super().__init__()
        self.fault, self.operations = fault, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        if name == "_parse_to":
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__ in (Tensor.device, Tensor.is_cpu) and on_gpu(args[0]):
            return GPU if function.__self__ is Tensor.device else False
        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, Tensor)]
        target = "cpu" if name == "cpu" else next(filter(None, map(kind_of, leaves)), None)
        if name == "to" and len(tensors) > 1:
            target = "mps" if on_gpu(tensors[1]) else "cpu"
        if name == "device" or (target != "mps" and not any(map(on_gpu, tensors))):
            return function(*args, **kwargs)
        if not target:
            self._check(name, args, tensors)
        args, kwargs = tree_map(lambda leaf: "cpu" if kind_of(leaf) else leaf, (args, kwargs))
        outcome = function(*args, **kwargs)
        if target and isinstance(outcome, Tensor):  # Moving a tensor copies it.
            moved = not tensors or on_gpu(tensors[0]) != (target == "mps")
            outcome = outcome.clone() if moved and not (outcome.requires_grad and not tensors) else outcome
        if target == "cpu" or name in MAY_MIX:
            return outcome
        for made in tree_leaves(outcome):
            if isinstance(made, Tensor):
                if made.dtype in (torch.float64, torch.complex128):
                    raise TypeError(f"{name}: MPS has no 64-bit floats")
                made.untyped_storage().on_gpu = True
        self.operations += 1
        return self.fault(name, outcome)

    def _check(self, name, args, tensors):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert a tensor on the GPU to NumPy")
        if name in ("__getitem__", "__setitem__") and on_gpu(args[0]):
            tensors = [leaf for leaf in args[2:] if isinstance(leaf, Tensor)]  # Indices may be anywhere.
        if name not in MAY_MIX and any(tensor.dim() and not on_gpu(tensor) for tensor in tensors):
            raise RuntimeError(f"{name}: expected all tensors to be on the same device")
        if name == "pad" and args[0].shape[-1] > 2**16:
            raise RuntimeError("MPS pads this many samples wrongly")
        if name == "bmm" and any(len(tensor) > 1 and not tensor.stride(0) for tensor in tensors):
            raise RuntimeError("MPS can abort on a product of expanded tensors")
