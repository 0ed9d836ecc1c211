"""Distributed training under `torchrun`. In a single process these functions do nothing."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

TIMEOUT = timedelta(hours=6)  # The others wait while the leader prepares the data, which CREPE makes slow.


def is_leader() -> bool:
    """Return whether this is the process that writes files and reports."""
    return int(os.environ.get("RANK", 0)) == 0 or not _launched()


def _launched() -> bool:
    return all(name in os.environ for name in ("RANK", "LOCAL_RANK", "WORLD_SIZE", "MASTER_ADDR"))


@contextmanager
def joined(device: torch.device) -> Iterator[torch.device]:
    """Join the process group, and yield this process's device."""
    if not _launched():
        yield device
        return
    if device.type == "cuda":
        device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=TIMEOUT)
    try:
        yield device
    finally:
        distributed.destroy_process_group()


@contextmanager
def leader_first() -> Iterator[None]:
    """Run the block in the leader first, so that the other processes find the files that it wrote."""
    if distributed.is_initialized() and not is_leader():
        distributed.barrier()
    yield
    if distributed.is_initialized() and is_leader():
        distributed.barrier()


def in_leader(write: Callable[..., None], *arguments: Any) -> None:
    """Call `write` in the leader alone, while the other processes wait."""
    with leader_first():
        if is_leader():
            write(*arguments)
