"""Open files and write them atomically, and report system errors as one-line messages."""

import errno
import os
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hybrid_umss.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
Stamp = tuple[int, int, int] | None
IN_USE = (5, 32)  # Windows' errors for replacing a file that is open


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a user's file. Raises `InputError` if it is missing, unreadable or empty."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save it as a file first")
        with path.open("rb") as file:
            if not os.fstat(file.fileno()).st_size:
                raise InputError(f"{path} is empty (0 bytes); copy or export it again")
            yield file
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist; check its name and folder") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its name and permissions") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report whatever stops the writing of `path`, or of something in it, as an `OutputError`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free some space and run again" if full else "choose another place"
        if getattr(error, "winerror", None) in IN_USE:
            remedy = "close any program that has it open and run again, or choose another place"
        raise OutputError(f"cannot write {path}: {error.strerror or error}; {remedy}") from error


def exists(path: Path) -> bool:
    """Return whether a path exists. Raise `OSError` if the name is too long or out of reach.

    From Python 3.14 on, `Path.exists` says False then, and the fault would show only after the work is done.
    """
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def stamp(path: Path) -> Stamp:
    """Return a value that changes when the file does, or None if the file is missing."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def disk_full() -> OSError:
    """Return the error to raise when a library reports a failed write without its cause."""
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def sync(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut cannot leave its name without its content."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def syncing() -> Iterator[Callable[[Path], object]]:
    """Yield a function that starts to `sync` a file in the background. Leaving the block waits for all."""
    with ThreadPoolExecutor(1) as disk:
        started: list[Future[None]] = []
        yield lambda path: started.append(disk.submit(sync, path))
        for future in started:
            future.result()


@contextmanager
def whole_file(path: Path, overwrite: bool = True, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` if the block succeeds, and is removed if not.

    A file that has a checksum and can be computed again need not be `durable` against a power cut.
    """
    scratch = path.parent / f".{secrets.token_hex(6)}.partial"
    with writing(path):
        check_file_destination(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if durable:
                sync(scratch)
            scratch.replace(path)
        finally:
            with suppress(OSError):
                scratch.unlink()


def check_file_destination(path: Path, overwrite: bool) -> None:
    with writing(path):
        if exists(path) and not path.is_file():
            raise OutputError(f"{path} is not a plain file; give a file's name")
        if path.exists() and not overwrite:
            raise OutputError(f"{path} exists; add --overwrite to replace it, or choose another name")
