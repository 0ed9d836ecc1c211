"""Source names that are safe as file names, in MIDI, in CSV and in pages."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

REST = "rest"
LONGEST_BYTES = 100  # This leaves room for a number and an extension within a file system's 255 bytes.
WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³])(?= *(\.|$))", re.IGNORECASE)


def safe_name(text: str) -> str:
    """Replace any character that is special in a path, a page or a spreadsheet. All alphabets are kept."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" or c in " -_.,()+#'♭♯" else "_" for c in text)
    kept = kept.lstrip(" .-+_'").encode()[:LONGEST_BYTES].decode(errors="ignore").rstrip(" ._")
    return WINDOWS_DEVICES.sub(r"\1-1", kept, count=1) if WINDOWS_DEVICES.match(kept) else kept or "source"


def distinct_names(wanted: Iterable[str]) -> list[str]:
    """Return safe names that differ from each other and from `rest`, even if case is ignored."""
    names = [safe_name(text) for text in wanted]
    asked_for, taken = {name.casefold() for name in names}, {REST}
    for index, name in enumerate(names):
        number = 1
        while (key := names[index].casefold()) in taken or (number > 1 and key in asked_for):
            number += 1
            names[index] = f"{name}-{number}"
        taken.add(key)
    return names


def shown_name(path: Path) -> str:
    """Return a file's name as valid Unicode, whatever its bytes."""
    return os.fsencode(path.name).decode(errors="replace")


def is_plain_file_name(name: str) -> bool:
    """Return whether a stored name stays inside its folder."""
    return bool(name) and not name.startswith(".") and not re.search(r"[/\\:\x00-\x1f]", name)
