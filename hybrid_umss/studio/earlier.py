"""The results that the start page lists. The page names one by its `id`, never by a path."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybrid_umss.errors import InputError
from hybrid_umss.io.names import shown_name
from hybrid_umss.io.results.folders import MANIFEST, own_manifest

MOST_LISTED = 50


class EarlierResults:
    """The results in `parent`, and those that are `added`."""

    def __init__(self, parent: Path) -> None:
        self._parent = parent
        self.added: set[Path] = set()

    def describe(self) -> list[dict[str, Any]]:
        """Return a row for each result, with the latest first."""
        rows: list[dict[str, Any]] = []
        for changed, folder in sorted(self._folders(), reverse=True):
            if len(rows) < MOST_LISTED and (facts := _facts(folder)):
                rows.append({"id": _id(folder), "name": shown_name(folder), "changed": changed, **facts})
        return rows

    def folder(self, wanted: str) -> Path:
        for _, folder in self._folders():
            if _id(folder) == wanted:
                return folder
        raise InputError("that result is not there any more; reload the page")

    def _folders(self) -> list[tuple[float, Path]]:
        """Return each result's folder, with the time at which it was last edited."""
        found = []
        inside = {path.parent for path in self._parent.glob(f"[!.]*/{MANIFEST}")}
        for folder in self.added | {folder for folder in inside if not folder.is_symlink()}:
            with suppress(OSError):
                files = folder / MANIFEST, *folder.glob("controls/*.csv"), *folder.glob("edits/*.csv")
                found.append((max(path.stat().st_mtime for path in files), folder))
        return found


def _id(folder: Path) -> str:
    return hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]


def _facts(folder: Path) -> dict[str, Any] | None:
    """Return a result's sources and duration, or None unless it has a stem to edit."""
    manifest = own_manifest(folder / MANIFEST) or {}
    try:
        sources, audio = manifest["sources"], manifest["audio"]
        facts = {"sources": [str(s["name"]) for s in sources], "duration": audio["samples"] / audio["rate"]}
        return facts if sources and manifest["command"] != "transcribe" else None
    except (KeyError, TypeError, ArithmeticError):
        return None
