"""The folder for files that can be computed again, and the digest of the code that computes them."""

import contextlib
import hashlib
import os
import shutil
import time
from functools import cache
from importlib import metadata
from pathlib import Path

from platformdirs import user_cache_path

NAME = "hybrid-umss"
SUFFIXES = {".py", ".c", ".h", ".safetensors"}
FRONT_ENDS = {"cli", "report", "studio"}  # These packages compute nothing that is cached.
LIBRARIES = ("music21", "numpy", "pretty_midi", "scipy", "soundfile", "soxr", "torch", "torchcrepe")
UNUSED_S = 30 * 24 * 3600  # Another version's cache is removed when it has been unused for this long.


def _code_digest() -> str:
    package, hashed = Path(__file__).parent, hashlib.sha256()
    for path in sorted(path for path in package.rglob("*") if path.suffix in SUFFIXES):
        if (name := path.relative_to(package)).parts[0] not in FRONT_ENDS:
            with contextlib.suppress(OSError):  # An editor's lock file can be a broken link.
                hashed.update(os.fsencode(name.as_posix()) + hashlib.sha256(path.read_bytes()).digest())
    for library in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            hashed.update(f"{library} {metadata.version(library)}".encode())
    return hashed.hexdigest()[:16]


CODE_DIGEST = _code_digest()
"""It changes with the package's code and weights, and with the versions of the libraries that compute.

It is taken on import, so that a studio which outlasts an upgrade does not fill the new code's cache.
"""


def cache_root() -> Path:
    """Return this package's cache folder, which may not exist yet. `XDG_CACHE_HOME` sets its parent."""
    parent = os.environ.get("XDG_CACHE_HOME")  # platformdirs does not read it on every system
    return Path(parent) / NAME if parent else user_cache_path(NAME, appauthor=False)


def cache_folder() -> Path:
    """Return the folder in `cache_root` for this exact version of the code. It may not exist yet."""
    folder = cache_root() / f"code-{CODE_DIGEST}"
    _remove_unused(folder)
    return folder


@cache
def _remove_unused(current: Path) -> None:
    """Mark this code's folder as used, and remove those of other code that have long been unused."""
    with contextlib.suppress(OSError):
        os.utime(current)
    with contextlib.suppress(OSError):
        for folder in current.parent.glob("code-*"):
            if folder != current and time.time() - folder.stat().st_mtime > UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)
