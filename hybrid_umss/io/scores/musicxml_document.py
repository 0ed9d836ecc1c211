"""Parse a MusicXML file, plain or compressed, as a partwise document, and read its values."""

import io
import math
import re
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

from hybrid_umss.errors import InputError
from hybrid_umss.io import limits

ZIP_ERRORS = zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, StopIteration, RuntimeError
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
LONGEST_TEXT = 200
SIGNS = {  # Unicode's and SMuFL's characters
    **dict.fromkeys(map(ord, "\U0001d10b\ue047\ue04a\ue04b"), " segno "),
    **dict.fromkeys(map(ord, "\U0001d10c\ue048\ue049\u2295\u2316"), " coda "),
    **dict.fromkeys(map(ord, "\U0001d109\ue045"), " D.S. "),
    **dict.fromkeys(map(ord, "\U0001d10a\ue046"), " D.C. "),
}


def musicxml_document(data: bytes, path: Path) -> ElementTree.Element:
    """Return the `<score-partwise>` element of a file's bytes. `path` is what error messages call it."""
    return _root(_unzipped(data, path) if data.startswith(b"PK") else data, path)


def number(text: str | None) -> float:
    """Parse a finite number, or return 0."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def printed_text(direction: ElementTree.Element) -> str:
    """Return the start of a direction's words, on one line, with any segno or coda sign spelt out."""
    pieces = (
        child.tag if child.tag in ("segno", "coda") else child.text or ""
        for child in direction.iter()
        if child.tag in ("words", "symbol", "rehearsal", "segno", "coda")
    )
    return one_line(re.sub("</?sym>", " ", " ".join(pieces)).translate(SIGNS))


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())[:LONGEST_TEXT]


def _unzipped(data: bytes, path: Path) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:

            def read(name: str) -> bytes:
                if archive.getinfo(name).file_size > limits.LARGEST_SCORE_BYTES:
                    raise InputError(f"{path} is too large for a score; export one movement")
                return archive.read(name)

            index = ElementTree.fromstring(read("META-INF/container.xml"))
            return read(next(index.iterfind(".//{*}rootfile")).attrib["full-path"])
    except ZIP_ERRORS as error:
        raise InputError(f"{path} is cut off, or is not compressed MusicXML; export it again") from error


def _root(data: bytes, path: Path) -> ElementTree.Element:
    declared = DECLARED_ENCODING.match(data)
    encoding = declared[1].decode() if declared else "utf-8-sig"
    if b"\0" in data[:4]:
        encoding = "utf-16" if data[0] > 0xFD else "utf-16-le" if data[0] else "utf-16-be"
    elif encoding.lower().startswith("utf-16"):  # An editor saved it as UTF-8, and kept the declaration.
        encoding = "utf-8"
    try:
        root = ElementTree.fromstring(data.decode(encoding).lstrip())
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path} is not in the encoding that it declares; export it again") from error
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is cut off, or is not valid XML ({error}); export it again") from error
    if root.tag == "score-timewise":
        return _partwise(root)
    if root.tag != "score-partwise":
        raise InputError(f"{path} is XML, but not MusicXML; export it as MusicXML or MIDI")
    return root


def _partwise(timewise: ElementTree.Element) -> ElementTree.Element:
    root, parts = ElementTree.Element("score-partwise"), dict[str | None, ElementTree.Element]()
    root.extend(child for child in timewise if child.tag != "measure")
    for measure in timewise.iterfind("measure"):
        for part in measure.iterfind("part"):
            if part.get("id") not in parts:
                parts[part.get("id")] = ElementTree.SubElement(root, "part", part.attrib)
            ElementTree.SubElement(parts[part.get("id")], "measure", measure.attrib).extend(part)
    return root
