"""Share work among cores. Each worker takes a whole item, and computes it on one thread.

A fit's operations are too small for PyTorch's own threads, which wait for each other, and whose number
changes how sums are rounded. Here the items are the same on every machine and are collected in order, so a
result depends neither on timing nor on the number of cores.

PyTorch is imported when work starts, so that a module can use `single_threaded` and still load quickly.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import ThreadpoolController

from hybrid_umss.resources import memory_bytes, usable_cores

if TYPE_CHECKING:
    import torch

MEMORY_SHARE = 0.4  # of the machine's memory, for all the items in progress
SMALL_BYTES = 60e6  # the default for the memory that one item needs
POLL_S = 0.1

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Report = Callable[[float], None]
"""A callback that takes the share of the work that is done. It raises if the work has been cancelled."""

_thread = threading.local()  # Its `cores` is the number of cores that this thread may share work among.
_lock = threading.Lock()
_saved_threads: list[int] = []  # PyTorch's original thread count, once for each open `single_threaded`


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep PyTorch and NumPy to one thread. `share_out` then uses as many cores as PyTorch would have."""
    import torch

    if hasattr(_thread, "cores"):
        yield
        return
    with _lock:
        threads = _saved_threads[0] if _saved_threads else torch.get_num_threads()
        _saved_threads.append(threads)
    _thread.cores = min(threads, usable_cores())
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        del _thread.cores
        with _lock:
            torch.set_num_threads(_saved_threads.pop())


@single_threaded()
def share_out(
    work: Callable[[Item, Report], Outcome],
    items: Sequence[Item],
    take: Callable[[Outcome], object],
    progress: Report = lambda done: None,
    device: "torch.device | None" = None,
    bytes_each: float = SMALL_BYTES,
) -> None:
    """Do `work` on every item, and `take` the outcomes in order while later ones are worked on.

    `take` and `progress` are called on the caller's thread. If anything raises, the other workers stop at
    their next report. Work on a GPU is done an item at a time. `bytes_each` is the memory that one item
    needs, which limits the number of workers.
    """
    workers = min(_thread.cores, len(items), int(MEMORY_SHARE * memory_bytes() // bytes_each))
    if workers > 1 and (device is None or device.type == "cpu"):
        _in_threads(work, items, take, progress, workers)
        return
    for index, item in enumerate(items):
        take(work(item, lambda done, index=index: progress((index + done) / len(items))))  # type: ignore[misc]
        progress((index + 1) / len(items))


def mapped(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    device: "torch.device | None" = None,
    progress: Report = lambda done: None,
    bytes_each: float = SMALL_BYTES,
) -> list[Outcome]:
    """Return the outcome of `work` for each item, computed by `share_out`."""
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
    import torch

    shares, stopped, told = [0.0] * len(items), threading.Event(), 0.0
    gradients, spare = torch.is_grad_enabled(), _thread.cores // workers

    def report(index: int, done: float) -> None:
        if stopped.is_set():
            raise CancelledError
        shares[index] = done

    def tell() -> None:
        nonlocal told
        if (done := sum(shares) / len(items)) > told:
            progress(told := done)

    def run(index: int) -> Outcome:
        _thread.cores = spare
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
