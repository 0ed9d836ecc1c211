"""Read MusicXML as parts with times in seconds, at sounding pitch, with ties joined and repeats played."""

import io
import re
import warnings
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from music21 import harmony, instrument, stream
from music21.musicxml.xmlToM21 import MusicXMLImporter

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.io import limits
from hybrid_umss.io.scores.midi_read import DRUM_CHANNEL, WrittenPart
from hybrid_umss.io.scores.musicxml_bars import Timeline

ZIP_ERRORS = zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, StopIteration, RuntimeError
LONGEST_NAME = 200
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


def musicxml_parts(data: bytes, path: Path) -> tuple[list[WrittenPart], list[Bar]]:
    """Return a part for each staff, and the bars, from plain or compressed MusicXML."""
    root = _root(_unzipped(data, path) if data.startswith(b"PK") else data, path)
    _silence_cues(root)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            timeline = Timeline(root, path)
            staves = list(_imported(root).parts)
        except InputError:
            raise
        except Exception as error:  # music21 raises many kinds of error on a score that breaks the schema.
            remedy = "export it again, or as MIDI"
            raise InputError(f"{path} is not valid MusicXML ({error}); {remedy}") from error
    return [_part(staff, timeline) for staff in staves], timeline.bars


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


def _silence_cues(root: ElementTree.Element) -> None:
    """Turn another player's notes, which are printed small, into rests."""
    for note in root.iterfind(".//note[cue]"):
        if (pitch := note.find("pitch")) is not None:
            pitch.clear()
            pitch.tag = "rest"
    for measure in root.iterfind(".//measure"):
        for note in measure.findall("note[chord][rest]"):
            measure.remove(note)


def _imported(root: ElementTree.Element) -> Any:
    """Parse the notes with music21, after removing the repeats and long metres, which `Timeline` has read.

    They would be slow: music21 makes an object for each beat of a metre and each number of an ending. Long
    instrument names are cut too, because it looks up every run of words in them.
    """
    for measure in root.iterfind("part/measure"):
        measure[:] = [child for child in measure if child.tag != "barline"]
        for time in measure.iterfind("attributes/time"):
            if not re.fullmatch(r"1?\d", "+".join(beats.text or "" for beats in time.iter("beats"))):
                time[:] = ElementTree.fromstring("<time><beats>4</beats><beat-type>4</beat-type></time>")
    for name in root.iter("instrument-name"):
        name.text = (name.text or "")[:LONGEST_NAME]
    importer = MusicXMLImporter()
    importer.xmlRootToScore(root, importer.stream)
    for staff in importer.stream.parts:
        if staff.atSoundingPitch is False:
            staff.toSoundingPitch(inPlace=True)
    return importer.stream


def _part(staff: Any, timeline: Timeline) -> WrittenPart:
    bars = [list(bar.flatten().notes) for bar in staff.getElementsByClass(stream.Measure)]
    player = staff.getInstrument(returnDefault=True)
    drums = isinstance(player, instrument.UnpitchedPercussion) or player.midiChannel == DRUM_CHANNEL
    notes: list[Note] = []
    tied: dict[int, int] = {}  # by key, the index of the note that a tie leads on from
    for place, bar in enumerate(timeline.bars):
        for event in bars[bar.index] if bar.index < len(bars) else []:
            if isinstance(event, harmony.Harmony) or not event.quarterLength:  # chord symbols and grace notes
                continue
            offset = float(event.offset)
            start_s = timeline.seconds(place, offset)
            end_s = timeline.seconds(place, offset + float(event.quarterLength))
            for head in getattr(event, "notes", [event]):
                key = head.pitch.midi if hasattr(head, "pitch") else -1
                held = tied.pop(key, None)
                if held is not None and abs(notes[held].end_s - start_s) < 1e-6:
                    notes[held] = replace(notes[held], end_s=end_s)
                else:
                    held = len(notes)
                    notes.append(Note(start_s, end_s, key))
                if head.tie is not None and head.tie.type in ("start", "continue"):
                    tied[key] = held
    pitched = [note for note in notes if note.midi >= 0]
    name = staff.partName or player.instrumentName or ""
    staff_of = str(staff.id).rpartition("-Staff")[0] if isinstance(staff, stream.PartStaff) else ""
    program = player.midiProgram or 0
    return WrittenPart(name, program, pitched or notes, drums or not pitched, staff_of=staff_of)
