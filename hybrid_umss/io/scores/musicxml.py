"""Read MusicXML as parts with times in seconds, at sounding pitch, with ties joined and repeats played."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from music21 import harmony, instrument, stream
from music21.musicxml.xmlToM21 import MusicXMLImporter

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.io.scores.midi_read import DRUM_CHANNEL, WrittenPart
from hybrid_umss.io.scores.musicxml_bars import Timeline
from hybrid_umss.io.scores.musicxml_document import musicxml_document

LONGEST_NAME = 200


def musicxml_parts(data: bytes, path: Path) -> tuple[list[WrittenPart], list[Bar]]:
    """Return a part for each staff, and the bars, from plain or compressed MusicXML."""
    root = musicxml_document(data, path)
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
