"""A session's uploads and exports: each in a temporary folder of its own, under the user's name for it."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hybrid_umss.errors import InputError
from hybrid_umss.io.names import safe_name


class Scratch:
    def __init__(self) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="hybrid-umss-", ignore_cleanup_errors=True)
        self.attached: dict[str, Path] = {}

    def file(self, name: str) -> Path:
        """Return a path for a file of this name, in a new folder."""
        stem, suffix = os.path.splitext(name)  # noqa: PTH122 (a name from the page is no path)
        extension = f".{safe_name(suffix)}" if suffix else ""
        return Path(tempfile.mkdtemp(dir=self.folder.name), safe_name(stem) + extension)

    def attach(self, path: Path) -> str:
        """Keep a score or a query for a fit, and return the id by which the page names it."""
        self.attached[key := secrets.token_hex(4)] = path
        return key

    def attachment(self, key: str) -> Path:
        if key not in self.attached:
            raise InputError("the studio does not have that score or clip; choose it again")
        return self.attached[key]

    def discard_attached(self) -> None:
        while self.attached:
            discard(self.attached.popitem()[1])


def discard(path: Path) -> None:
    shutil.rmtree(path.parent, ignore_errors=True)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """If work on a scratch file fails, remove it, and call it by the name that the user knows."""
    try:
        yield
    except BaseException as error:
        discard(path)
        if isinstance(error, InputError):
            raise InputError(by_name(str(error), path)) from error
        raise


def by_name(text: str, *paths: Path) -> str:
    """Return `text` without the folders of these scratch files."""
    for path in paths:
        text = text.replace(f"{path.parent}{os.sep}", "")
    return text
