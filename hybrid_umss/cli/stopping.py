"""Stopping a server cleanly when the system asks it to, or its terminal is closed."""

import os
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # Each system has only some of these.
POLL_S = 0.1


@contextmanager
def stop_requests() -> Iterator[Callable[[], None]]:
    """Give a function that waits for one of `SIGNALS`. None of them interrupts the block, which can save.

    A signal that the process was started to ignore, as by `nohup`, is still ignored.
    """
    arrived: list[int] = []

    def note(number: int, _: object) -> None:
        arrived.append(number)
        if signal.Signals(number).name == "SIGHUP":
            _drop_output()

    def wait() -> None:
        while not arrived:
            time.sleep(POLL_S)

    numbers = [getattr(signal, name) for name in SIGNALS if hasattr(signal, name)]
    before = {n: signal.signal(n, note) for n in numbers if signal.getsignal(n) is not signal.SIG_IGN}
    try:
        yield wait
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _drop_output() -> None:
    """Discard output, which would fail on a closed terminal, or on a pipe whose reader went with it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                os.dup2(nowhere.fileno(), stream.fileno())
