"""The one way that work is shared among cores: a worker takes a whole piece of it, on one thread.

A fit's operations are too small for PyTorch's own threads, which wait for each other, and whose number
changes how sums are rounded. Here the pieces are the same on every machine and are collected in order, so a
result depends neither on timing nor on the number of cores.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import cache, partial
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from hybrid_umss.resources import memory_bytes, usable_cores

MEMORY_SHARE = 0.4  # of what the process may use, for the pieces in hand
SMALL_BYTES = 60e6  # what a piece needs, unless it says otherwise
POLL_S = 0.1
CPU = torch.device("cpu")

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Report = Callable[[float], None]
"""Called with the share of some work that is done. It raises if that work is no longer wanted."""

_own = threading.local()  # `cores`: how many this thread may share work among
_lock = threading.Lock()
_usual: list[int] = []  # PyTorch's number of threads, once for each thread that has lowered it for now


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep PyTorch and NumPy to one thread. `share_out` then uses as many cores as PyTorch would have."""
    if hasattr(_own, "cores"):
        yield
        return
    with _lock:
        threads = _usual[0] if _usual else torch.get_num_threads()
        _usual.append(threads)
    _own.cores = min(threads, usable_cores())
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        del _own.cores
        with _lock:
            torch.set_num_threads(_usual.pop())


@single_threaded()
def share_out(
    work: Callable[[Item, Report], Outcome],
    items: Sequence[Item],
    take: Callable[[Outcome], object],
    progress: Report = lambda done: None,
    device: torch.device = CPU,
    bytes_each: float = SMALL_BYTES,
) -> None:
    """Do `work` on every item, and `take` the outcomes in order while later ones are worked on.

    `take` and `progress` are called on the caller's thread. If anything raises, the other workers stop at
    their next report. Work on a GPU is done an item at a time.

    Args:
        bytes_each: The memory that one item needs, which limits how many are in hand.
    """
    workers = min(_own.cores, len(items), int(MEMORY_SHARE * memory_bytes() // bytes_each))
    if workers > 1 and device.type == "cpu":
        _in_threads(work, items, take, progress, workers)
        return
    for index, item in enumerate(items):
        take(work(item, lambda done, index=index: progress((index + done) / len(items))))  # type: ignore[misc]
        progress((index + 1) / len(items))


def mapped(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    device: torch.device = CPU,
    progress: Report = lambda done: None,
    bytes_each: float = SMALL_BYTES,
) -> list[Outcome]:
    """`share_out` for work that makes no reports, and whose outcomes are all kept."""
    outcomes: list[Outcome] = []
    share_out(lambda item, _: work(item), items, outcomes.append, progress, device, bytes_each)
    return outcomes


def _in_threads(
    work: Callable[[Item, Report], Outcome],
    items: Sequence[Item],
    take: Callable[[Outcome], object],
    progress: Report,
    workers: int,
) -> None:
    shares, stopped, told = [0.0] * len(items), threading.Event(), 0.0
    gradients, spare = torch.is_grad_enabled(), _own.cores // workers

    def report(index: int, done: float) -> None:
        if stopped.is_set():
            raise CancelledError
        shares[index] = done

    def tell() -> None:
        nonlocal told
        if (done := sum(shares) / len(items)) > told:
            progress(told := done)

    def run(index: int) -> Outcome:
        _own.cores = spare
        torch.set_num_threads(1)
        with torch.set_grad_enabled(gradients):
            return work(items[index], partial(report, index))

    pool, futures = ThreadPoolExecutor(workers), dict[int, Future[Outcome]]()
    try:
        for index in range(len(items)):
            for ahead in range(index + len(futures), min(index + 2 * workers, len(items))):
                futures[ahead] = pool.submit(run, ahead)
            while not wait([futures[index]], POLL_S).done:
                tell()
            take(futures.pop(index).result())
            shares[index] = 1.0
            tell()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
