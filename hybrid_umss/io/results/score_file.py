"""A result's copy of the MusicXML score that it followed, from which its marked pages are engraved."""

import hashlib
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from hybrid_umss.io.limits import LARGEST_SCORE_BYTES
from hybrid_umss.io.scores.musicxml_write import HEAD

SCORE_FILE = "followed-score.mxl"  # A user may well keep a `score.mxl` of their own in the folder.


def score_text(document: Element | None) -> str:
    """Return the text to keep of a parsed score. There is none for MIDI, or if it is nested too deeply."""
    with suppress(RecursionError):
        return "" if document is None else HEAD + tostring(document, encoding="unicode")
    return ""


def digest(file: bytes) -> str | None:
    return hashlib.sha256(file).hexdigest() if file else None


def read_score_file(folder: Path, expected: object) -> bytes:
    """Return the copy, or nothing if it is missing or its digest is not the `expected` one."""
    path = folder / SCORE_FILE
    try:
        if not (expected and path.is_file() and path.stat().st_size <= LARGEST_SCORE_BYTES):
            return b""
        file = path.read_bytes()
    except OSError:
        return b""
    return file if digest(file) == expected else b""
