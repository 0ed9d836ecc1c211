"""The lock that every writer of a folder holds, and the hidden work folder that it lives in.

The system releases the lock when its process ends, so a kill leaves nothing to clear by hand.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from hybrid_umss.errors import OutputError
from hybrid_umss.io.paths import writing

INNER_WORK = ".unfinished"
LOCK, CHECKPOINTS, READY = "lock", "checkpoints", "ready"  # in the work folder
WAIT_S = 60.0  # A writer waits this long for another program's save to end.
POLL_S = 0.05


class BusyError(OutputError):
    """Another thread or process holds the folder's lock."""


def work_folder(folder: Path) -> Path:
    """Return a hidden folder beside `folder`, or inside it if it is a mount point or its parent read-only."""
    folder = Path(os.path.realpath(folder))
    if os.path.isdir(folder) and (os.path.ismount(folder) or not os.access(folder.parent, os.W_OK)):  # noqa: PTH112
        return folder / INNER_WORK
    raw = os.fsencode(folder.name)
    name = folder.name if len(raw) < 200 else hashlib.sha256(raw).hexdigest()
    return folder.parent / f".{name}{INNER_WORK}"


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[Path]:
    """Hold the lock of `folder`, and yield its work folder. A thread may take a lock that it holds already.

    The work folder is removed afterwards, unless it has `CHECKPOINTS` or files that are `READY`.

    Raises:
        BusyError: If the lock is taken; with `wait`, if it still is after `WAIT_S`.
    """
    work, deadline = work_folder(folder), time.monotonic() + WAIT_S * wait
    with writing(folder):
        made = [parent for parent in work.parents if not parent.exists()]
        work.parent.mkdir(parents=True, exist_ok=True)
        while (lock := _acquire(work)) is None:
            if time.monotonic() >= deadline:
                raise BusyError(f"another run is writing {folder}; wait for it to end, and try again")
            time.sleep(POLL_S)
    try:
        yield work
    finally:
        if lock.lock_counter > 1 or any((work / name).exists() for name in (CHECKPOINTS, READY)):
            lock.release()
        else:
            _clear_and_release(work, lock)
            for empty in (work, *made):
                with suppress(OSError):  # The next writer is in it already.
                    empty.rmdir()


def is_busy(folder: Path) -> bool:
    """Return whether another writer holds the lock at this moment."""
    try:
        with locked(folder):
            return False
    except OutputError as error:
        return isinstance(error, BusyError)


def _acquire(work: Path, attempts: int = 10) -> filelock.BaseFileLock | None:
    """Return the lock, or None if another writer holds it."""
    try:
        work.mkdir(exist_ok=True)
        lock = filelock.FileLock(work / LOCK, is_singleton=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    except (FileNotFoundError, FileExistsError):  # The last writer may just have removed the work folder.
        if attempts == 1:
            raise
        return _acquire(work, attempts - 1)
    return lock


def _clear_and_release(work: Path, lock: filelock.BaseFileLock) -> None:
    """Empty the work folder while the lock is still held, since the next writer's files go there at once.

    `filelock` does not accept a lock on a file that has been removed. Windows removes no open file, so there
    the lock's file goes after the release, unless the next writer has it open.
    """
    try:
        for entry in (entry for entry in work.iterdir() if entry.name != LOCK):
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)
            else:
                with suppress(OSError):
                    entry.unlink()
        (work / LOCK).unlink()
    except OSError:
        lock.release()
        with suppress(OSError):
            (work / LOCK).unlink()
    finally:
        lock.release()
