"""Errors that a user can correct. Each message is one line: the cause, then the remedy."""

import errno
import numbers

NO_MEMORY = "out of memory; close other programs, or take a passage with --from and --to"
# PyTorch raises a plain RuntimeError for most of these, and so does Python for a thread's stack.
MEMORY_WORDS = (
    "out of memory",
    "not enough memory",
    "can't allocate memory",
    "bad_alloc",
    "alloc_failed",
    "can't start new thread",
)


class UmssError(Exception):
    """The base class. The command line prints these errors without a traceback, and exits with status 2."""


class InputError(UmssError):
    """A file, array or option cannot be used."""


class OutputError(UmssError):
    """Something cannot be written where it was asked for."""


class SetupError(UmssError):
    """A dependency, a device or the shipped weights are missing or broken."""


class OutOfMemoryError(SetupError, MemoryError):
    """The machine or the GPU has too little memory left."""


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an error from Python, the system or PyTorch means that memory has run out."""
    said = isinstance(error, RuntimeError) and any(words in str(error).lower() for words in MEMORY_WORDS)
    return said or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def check_number(name: str, value: object, lowest: float, highest: float, whole: bool = False) -> None:
    """Raise `InputError` unless a user's `value` is a number in this range."""
    if not isinstance(value, numbers.Real) or value < lowest or not value <= highest or (whole and value % 1):
        raise InputError(f"{name} is {value}; give a {'whole ' * whole}number from {lowest:g} to {highest:g}")
