"""The folder for files that can be computed again."""

import os
from pathlib import Path

from platformdirs import user_cache_path

NAME = "hybrid-umss"


def cache_folder() -> Path:
    """Return this package's cache folder, which may not exist yet. `XDG_CACHE_HOME` sets its parent."""
    parent = os.environ.get("XDG_CACHE_HOME")  # platformdirs does not read it on every system
    return Path(parent) / NAME if parent else user_cache_path(NAME, appauthor=False)
