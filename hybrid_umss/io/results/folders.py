"""Writing a folder atomically, as `io.paths.whole_file` does a file. Only a result folder is replaced.

Everything is first written in a stage, in the folder's hidden work folder and under its lock. One rename, of
the stage to `READY`, commits it. A new folder then arrives by a second rename. An existing one stays where it
is, with any files of the user's own: if there is a new manifest, the old one goes first and the new one comes
last. Whoever next opens the folder completes an exchange that a kill cut short.
"""

import errno
import json
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hybrid_umss.errors import OutputError
from hybrid_umss.io.names import is_plain_file_name
from hybrid_umss.io.paths import exists, sync, whole_file, writing
from hybrid_umss.io.results import locking
from hybrid_umss.io.results.locking import CHECKPOINTS, INNER_WORK, READY, BusyError, locked, work_folder
from hybrid_umss.io.results.stem_reader import release

MANIFEST, REPORT = "fit.json", "report.html"
FORMAT = "hybrid-umss"
CLUTTER = {INNER_WORK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def own_manifest(path: Path) -> dict[str, Any] | None:
    """Return the content of a manifest that this product wrote, or None for any other file."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) and content.get("format") == FORMAT else None


def write_manifest(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", errors="replace")


def listed_files(manifest: Path) -> list[str]:
    """Return the files that belong to a result, by their paths within its folder."""
    files = (own_manifest(manifest) or {}).get("files")
    return list(map(str, files)) if isinstance(files, list) else []


def is_listed(path: Path, folder: Path) -> bool:
    """Return whether replacing the result in `folder` would remove the file at `path`."""
    listed = [os.path.realpath(folder / name) for name in listed_files(folder / MANIFEST)]
    return os.path.realpath(path) in listed


def check_none_is_foreign(folder: Path, names: Iterable[str], manifest: str = MANIFEST) -> None:
    """Refuse to write any of these files over one that the manifest does not list, and so is the user's."""
    listed = [path for name in listed_files(folder / manifest) if exists(path := folder / name)]
    for path in (folder / name for name in names):
        if exists(path) and not any(map(path.samefile, listed)):  # A disk may ignore case.
            raise OutputError(f"{path} was not written by hybrid-umss, and would be lost; move it away first")


def check_destination(folder: Path, overwrite: bool, manifest: str = MANIFEST) -> None:
    """Refuse a destination that is a file, another program's folder, or without `overwrite` a result."""
    with writing(folder):
        if exists(folder) and not folder.is_dir():
            raise OutputError(f"{folder} is a file; choose another folder with -o")
        if not folder.exists() or all(entry.name in CLUTTER for entry in folder.iterdir()):
            return
    if own_manifest(folder / manifest) is None:
        raise OutputError(
            f"{folder} is not empty and is not a result folder, so it is kept; choose another with -o"
        )
    if not overwrite:
        raise OutputError(f"{folder} holds a result; add --overwrite to replace it and its edits, or use -o")


@contextmanager
def claim(folder: Path, overwrite: bool, manifest: str = MANIFEST, wait: bool = False) -> Iterator[Path]:
    """Reserve `folder` for a job, which may keep files in the work folder that this yields.

    What it puts in `CHECKPOINTS` there outlives a failure. A claim may be nested in one on the same folder.
    """
    with writing(folder):
        if not work_folder(folder).exists():
            check_destination(folder, overwrite, manifest)
    with locked(folder, wait) as work:
        with writing(folder):
            _install(work, folder, manifest)
        check_destination(folder, overwrite, manifest)
        yield work


@contextmanager
def staged(
    folder: Path,
    overwrite: bool,
    content: dict[str, Any],
    manifest: str = MANIFEST,
    kept: Iterable[str] = (),
    committed: Callable[[], object] = lambda: None,
) -> Iterator[Path]:
    """Yield a folder to fill, with `content` as its manifest. If the block succeeds, it becomes `folder`.

    Args:
        kept: Files of an earlier result there, which stay unless the block writes them.
        committed: This is called once the change is certain to stand, whatever happens next.
    """
    kept = set(kept)

    def finished() -> None:
        committed()
        if not kept:
            shutil.rmtree(work / CHECKPOINTS, ignore_errors=True)

    with claim(folder, overwrite, manifest) as work, _stage(work, folder, manifest, finished) as stage:
        write_manifest(stage / manifest, {"format": FORMAT, **content})
        yield stage
        files = sorted((kept | _names(stage)) - {manifest})
        write_manifest(stage / manifest, {"format": FORMAT, **content, "files": files})
        check_destination(folder, overwrite, manifest)


@contextmanager
def amended(
    folder: Path, entries: dict[str, Any], committed: Callable[[], object] = lambda: None
) -> Iterator[Path]:
    """Stage some files of a result. The manifest is rewritten only for new files or changed `entries`."""
    with claim(folder, overwrite=True) as work, _stage(work, folder, MANIFEST, committed) as stage:
        yield stage
        content, listed = own_manifest(folder / MANIFEST), set(listed_files(folder / MANIFEST))
        if content is None:
            raise OutputError(f"{folder} is no longer a result folder, so nothing is saved; put it back")
        if _names(stage) - listed or any(content.get(key) != value for key, value in entries.items()):
            write_manifest(stage / MANIFEST, content | entries | {"files": sorted(listed | _names(stage))})


def is_changing(folder: Path) -> bool:
    """Return whether a committed change is not yet wholly in place."""
    return os.path.exists(work_folder(folder) / READY)  # noqa: PTH110


def settle(folder: Path, manifest: str = MANIFEST) -> bool:
    """Wait for an exchange, or complete one that was cut short. Return whether a run is unfinished."""
    deadline = time.monotonic() + locking.WAIT_S
    while is_changing(folder):
        try:
            with locked(folder) as work, writing(folder):
                _install(work, folder, manifest)
            break
        except BusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(locking.POLL_S)
    return os.path.exists(work_folder(folder))  # noqa: PTH110


@contextmanager
def _stage(work: Path, folder: Path, manifest: str, committed: Callable[[], object]) -> Iterator[Path]:
    stage = work / "stage"
    with writing(folder):
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
            for path in _files(stage):
                sync(path)
            release(folder)
            _check_replaceable(folder, _names(stage))
            with _uninterrupted():
                stage.rename(work / READY)
                committed()
                try:
                    _install(work, folder, manifest)
                except OSError as error:
                    raise OutputError(
                        f"the change is saved, but is not yet in place in {folder}: {error.strerror}; "
                        "do not repeat it, as the next opening of the result completes it"
                    ) from error
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def _check_replaceable(folder: Path, names: Iterable[str]) -> None:
    """Raise what would stop the exchange, while the change can still be given up."""
    for target in (folder / name for name in names):
        parent = next(parent for parent in target.absolute().parents if parent.exists())
        if target.is_dir() or not parent.is_dir():
            raise OSError(errno.EEXIST, f"{target if target.is_dir() else parent} is in the way")
        if not os.access(parent, os.W_OK | os.X_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        if target.exists():
            target.rename(target)  # This changes nothing, but Windows refuses it for a file that is open.


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Only the main thread is ever interrupted."""
    handler, arrived = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: arrived.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if arrived:
        handler(*arrived[0])


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _names(folder: Path) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in _files(folder)}


def _install(work: Path, folder: Path, manifest: str) -> None:
    """Move committed files, if there are any, into place. Cut short at any point, it can be run again."""
    ready, previous, folder = work / READY, work / "previous.json", Path(os.path.realpath(folder))
    if (ready / manifest).exists() and not folder.exists():
        ready.rename(folder)
    elif (ready / manifest).exists():
        if (folder / manifest).exists():
            _move(folder / manifest, previous)
        _remove_listed(folder, {*listed_files(previous)} - {*listed_files(ready / manifest)})
        previous.unlink(missing_ok=True)
    for path in sorted(_files(ready), key=lambda path: path == ready / manifest):
        _move(path, folder / path.relative_to(ready))
    shutil.rmtree(ready, ignore_errors=True)


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with whole_file(target) as scratch:  # A link or a mount leads to another disk.
            shutil.copyfile(path, scratch)
        path.unlink()


def _remove_listed(folder: Path, files: Iterable[str]) -> None:
    for name in files:
        path = folder / name
        plain = all(map(is_plain_file_name, name.split("/")))
        if plain and path.parent.resolve().is_relative_to(folder):
            with suppress(FileNotFoundError, IsADirectoryError):
                path.unlink()
            if path.parent != folder:
                with suppress(OSError):  # The folder still has other files.
                    path.parent.rmdir()
