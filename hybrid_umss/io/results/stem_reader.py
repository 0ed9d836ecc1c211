"""Reading a stem's file as it was when it was opened, though the result is saved over it meanwhile.

Undo needs that. On most systems an open file keeps its content when its name is given to another. Windows
instead forbids replacing an open file, so there it is open only during a read, and is copied before a save.
"""

import os
import shutil
import sys
import tempfile
import threading
import weakref
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from hybrid_umss.errors import InputError
from hybrid_umss.io.audio.decoders import cut_off, sndfile_name
from hybrid_umss.io.paths import opened, stamp

REPLACES_OPEN_FILES = sys.platform != "win32"

_by_name: "weakref.WeakSet[StemReader]" = weakref.WeakSet()
_registry_lock = threading.Lock()


class StemReader:
    """A reader of one lossless file. `form` is the file's rate, channels and length."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._real_path, self._stamp = Path(os.path.realpath(path)), stamp(path)
        self._held = ExitStack()
        weakref.finalize(self, self._held.close)
        self._file = self._held.enter_context(_open(path))
        self.form = self._file.samplerate, self._file.channels, self._file.frames
        if not REPLACES_OPEN_FILES:
            self._file.close()
            with _registry_lock:
                _by_name.add(self)

    def read(self, first: int, stop: int) -> np.ndarray:
        """Return samples `first` to `stop`, as (sample, channel)."""
        with self._lock, ExitStack() as stack:
            if self._file.closed and stamp(self._real_path) != self._stamp:
                raise InputError(f"{self.path} was replaced by another program; open the result again")
            file = stack.enter_context(_open(self._real_path)) if self._file.closed else self._file
            try:
                file.seek(first)
                values = file.read(stop - first, "float32", always_2d=True)
            except soundfile.SoundFileError as error:
                raise cut_off(self.path) from error
        if len(values) < stop - first or not np.isfinite(values).all():
            raise cut_off(self.path)
        return values

    def leave(self, folder: Path) -> None:
        """If the file is in `folder`, read from a temporary copy of it from now on."""
        with self._lock:
            inside = self._real_path.is_relative_to(folder)
            if inside and self._file.closed and stamp(self._real_path) == self._stamp:
                copy = self._held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                with self._real_path.open("rb") as file:
                    shutil.copyfileobj(file, copy)
                copy.seek(0)
                self._file = self._held.enter_context(soundfile.SoundFile(copy, "r"))


def release(folder: Path) -> None:
    """Make this process's readers independent of the files in `folder`, which are about to be replaced."""
    with _registry_lock:
        readers = list(_by_name)
    for reader in readers:
        reader.leave(Path(os.path.realpath(folder)))


def _open(path: Path) -> soundfile.SoundFile:
    with opened(path):
        try:
            return soundfile.SoundFile(sndfile_name(path))
        except soundfile.SoundFileError as error:
            raise cut_off(path) from error
