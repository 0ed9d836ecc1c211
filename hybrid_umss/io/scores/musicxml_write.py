"""Write sources as MusicXML parts, at written pitch.

The XML is made here because music21's writer ties notes only at bar lines, and repeats a tied note's id.
"""

import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from hybrid_umss.bars import Bar, Key
from hybrid_umss.controls import Note, Source
from hybrid_umss.io.scores.midi_read import DRUM_CHANNEL
from hybrid_umss.io.scores.musicxml_implied import ACCIDENTALS
from hybrid_umss.notation.grid import QUARTER, ticks
from hybrid_umss.notation.keys import LETTERS, letter_and_alter, spell
from hybrid_umss.notation.parts import Part
from hybrid_umss.notation.rhythm import Rhythm
from hybrid_umss.notation.staves import Clef, choose_clefs, part_name, staves, transposition
from hybrid_umss.notation.values import VALUES, Symbol, set_out

SUFFIXES = ".musicxml", ".xml", ".mxl"
CONTAINER = '<container><rootfiles><rootfile full-path="score.musicxml"/></rootfiles></container>'
HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE score-partwise PUBLIC '
    '"-//Recordare//DTD MusicXML 4.0 Partwise//EN" "http://www.musicxml.org/dtds/partwise.dtd">\n'
)
DRUMS = {"F4": (35, 36), "A4": (41, 43), "D5": (45, 47), "E5": (48, 50), "C5": (37, 38, 39, 40)}
CYMBALS = {"G5": (42, 46), "D4": (44,), "F5": (51, 53, 59), "A5": (49, 52, 55, 57)}
NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


def musicxml_text(sources: Sequence[Source], rhythm: Rhythm, title: str = "") -> str:
    """Return a score of `sources`, in `rhythm`'s bars and their keys.

    Note 12's head has the id `n12`, and those tied to it `n12-2` and so on. In a score of several parts,
    the second's ids begin with `p2`.
    """
    root = Element("score-partwise", version="4.0")
    if title:
        _add(_add(root, "work"), "work-title", title)
    _add(_add(_add(root, "identification"), "encoding"), "software", "hybrid-umss")
    listed = _add(root, "part-list")
    for index, source in enumerate(sources, 1):
        _add(entry := _add(listed, "score-part", id=f"P{index}"), "part-name", part_name(source))
        _list_instruments(entry, source, f"P{index}")
        part = _add(root, "part", id=f"P{index}")
        writer = _PartWriter(source, f"p{index}" * (len(sources) > 1), f"P{index}")
        writer.write(part, Part.played(source, rhythm), rhythm.bpm if index == 1 else None)
        _add(_add(part[-1], "barline", location="right"), "bar-style", "light-heavy")
        if len(sources) == 1:
            _join_rests(part)
    return document_text(root)


def part_score(part: Part) -> Element:
    """Return a score of one part's bars, with the ids of `musicxml_text`, and with no title or tempo."""
    root = Element("score-partwise", version="4.0")
    entry = _add(_add(root, "part-list"), "score-part", id="P1")
    _add(entry, "part-name", part_name(part.source))
    _list_instruments(entry, part.source, "P1")
    _PartWriter(part.source, "", "P1").write(_add(root, "part", id="P1"), part, None)
    return root


def document_text(root: Element) -> str:
    """Return a partwise score as the text of a file."""
    ElementTree.indent(root)
    return HEAD + ElementTree.tostring(root, encoding="unicode") + "\n"


def written_key(bar: Bar, source: Source) -> Key:
    """Return the key signature that the source's player reads."""
    return _key(bar, source, transposition(source))[0]


def _key(bar: Bar, source: Source, shift: int) -> tuple[Key, int]:
    """Return the written key, and the number of scale steps by which the part is written above its sound."""
    key = bar.key if bar.key and source.texture != "drums" else Key()
    fifths = (7 * shift + 6) % 12 - 6
    if fifths and abs(key.fifths + fifths) > 6:  # Prefer D flat to C sharp.
        fifths -= 12 if key.fifths + fifths > 0 else -12
    return key._replace(fifths=key.fifths + fifths), (7 * shift - fifths) // 12


def musicxml_bytes(text: str, compressed: bool) -> bytes:
    """Return the content of a .musicxml file, or of an .mxl."""
    if not compressed:
        return text.encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # The entries are undated, so that the bytes never vary.
        archive.writestr(zipfile.ZipInfo("mimetype"), "application/vnd.recordare.musicxml")
        for name, content in (("META-INF/container.xml", CONTAINER), ("score.musicxml", text)):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _add(parent: Element, tag: str, text: object = None, /, **attributes: str) -> Element:
    child = ElementTree.SubElement(parent, tag, attributes)
    child.text = None if text is None else NOT_XML.sub("\ufffd", str(text))
    return child


def _add_all(parent: Element, **texts: object) -> None:
    """Add a child element for each text that is not None."""
    for tag, text in texts.items():
        if text is not None:
            _add(parent, tag.replace("_", "-"), text)


def _list_instruments(entry: Element, source: Source, part_id: str) -> None:
    """Declare a part's instruments. Each drum needs one, since its line of the staff names no MIDI key.

    MusicXML counts channels, programs and drum keys from 1.
    """
    drums = source.texture == "drums"
    keys: Sequence[int | None] = sorted({note.midi for note in source.notes if drums}) or [None]
    for key in keys:
        name = source.name if key is None else f"{source.name}, key {key}"
        _add(_add(entry, "score-instrument", id=_instrument_id(part_id, key)), "instrument-name", name)
    for key in keys:
        _add_all(
            _add(entry, "midi-instrument", id=_instrument_id(part_id, key)),
            midi_channel=DRUM_CHANNEL + 1 if drums else None,
            midi_program=source.program + 1,
            midi_unpitched=None if key is None else key + 1,
        )


def _join_rests(part: Element) -> None:
    """Print each run of empty bars as one multi-bar rest. A new key, metre or clef begins another."""
    runs: list[list[Element]] = [[]]
    for measure in part:
        empty = all(note.find("rest[@measure='yes']") is not None for note in measure.iterfind("note"))
        empty &= measure.get("implicit") is None
        if not empty or measure.find("attributes") is not None:
            runs.append([])
        if empty:
            runs[-1].append(measure)
    for run in (run for run in runs if len(run) > 1):
        if (attributes := run[0].find("attributes")) is None:
            run[0].insert(0, attributes := Element("attributes"))
        _add(_add(attributes, "measure-style"), "multiple-rest", len(run))


def _instrument_id(part_id: str, drum_key: int | None) -> str:
    return f"{part_id}-I{'' if drum_key is None else drum_key + 1}"


class _PartWriter:
    """Writes one source's bars. Each drum note names its instrument in the part list."""

    def __init__(self, source: Source, prefix: str, part_id: str) -> None:
        self._part_id = part_id
        self._source, self._prefix, self._shift = source, prefix, transposition(source)
        self._staves, self._heads = staves(source), Counter[int]()
        line = source.notes if source.texture == "line" else ()
        self._following = {a: b.midi + self._shift for a, b in itertools.pairwise(line)}

    def write(self, part: Element, music: Part, bpm: float | None) -> None:
        symbols = [set_out(chords, music.bars) for chords in music.chords]
        clefs = [
            choose_clefs([self._written_keys(bar) for bar in bars], staff.clefs)
            for staff, bars in zip(self._staves, symbols, strict=True)
        ]
        before: dict[str, object] = {}
        for index, bar in enumerate(music.bars):
            measure = _add(part, "measure", number=bar.number)
            if ticks(bar.quarters) < ticks(float(bar.metre.quarters)):
                measure.set("implicit", "yes")
            key = self._attributes(measure, bar, [by_bar[index] for by_bar in clefs], before)
            if bpm and not index:
                _tempo(measure, bar, bpm)
            for staff, bars in enumerate(symbols, 1):
                if staff > 1:
                    _add(_add(measure, "backup"), "duration", sum(symbol.length for symbol in bars[index]))
                altered: dict[tuple[str, int], int] = {}
                for symbol in bars[index]:
                    self._symbol(measure, symbol, staff, key, altered)

    def _written_keys(self, bar: list[Symbol]) -> list[int]:
        return [note.midi + self._shift for symbol in bar if symbol.chord for note in symbol.chord.notes]

    def _attributes(self, measure: Element, bar: Bar, clefs: list[Clef], before: dict[str, object]) -> Key:
        """Write the attributes that differ from `before`, update that, and return the written key."""
        key, steps = _key(bar, self._source, self._shift)
        first, attributes = not before, Element("attributes")
        now: dict[str, object] = {"key": key.fifths, "metre": bar.metre, "steps": steps}
        now |= {str(staff): clef for staff, clef in enumerate(clefs, 1)}
        changed = {name for name in now if before.get(name) != now[name]}
        before |= now
        _add_all(attributes, divisions=QUARTER if first else None)
        if "key" in changed:
            _add_all(_add(attributes, "key"), fifths=key.fifths, mode="minor" if key.minor else "major")
        if "metre" in changed:
            _add_all(_add(attributes, "time"), beats=bar.metre.upper, beat_type=bar.metre.lower)
        _add_all(attributes, staves=len(clefs) if first and len(clefs) > 1 else None)
        for staff, clef in enumerate(clefs, 1):
            if str(staff) in changed:
                element = _add(attributes, "clef", number=str(staff))
                _add_all(element, sign=clef.sign, line=clef.line, clef_octave_change=clef.octave or None)
        if self._shift and "steps" in changed:
            octaves = int(self._shift / 12)
            down = {"diatonic": 7 * octaves - steps, "chromatic": 12 * octaves - self._shift}
            _add_all(_add(attributes, "transpose"), **down, octave_change=-octaves or None)
        if len(attributes):
            measure.append(attributes)
        return key

    def _symbol(
        self, measure: Element, symbol: Symbol, staff: int, key: Key, altered: dict[tuple[str, int], int]
    ) -> None:
        """Write a symbol's notes or rest. `altered` has the bar's accidentals, by letter and octave."""
        heads: Sequence[Note | None] = symbol.chord.notes if symbol.chord else [None]
        ties = ["stop"] * symbol.tied_from + ["start"] * symbol.tied_on
        for place, head in enumerate(heads):
            note, accidental, shape = _add(measure, "note"), None, None
            if not symbol.length:
                _add(note, "grace", slash="yes")
            if place:
                _add(note, "chord")
            if head is None:
                _add(note, "rest", **({} if symbol.value else {"measure": "yes"}))
            elif self._source.texture == "drums":
                line = next((name for name, keys in (DRUMS | CYMBALS).items() if head.midi in keys), "B4")
                _add_all(_add(note, "unpitched"), display_step=line[0], display_octave=line[1])
                shape = "x" if line in CYMBALS else None
            else:
                accidental = self._pitch(note, head, key, None if symbol.tied_from else altered)
            if head is not None:
                self._heads[head.number] += 1
                count = self._heads[head.number]
                note.set("id", f"{self._prefix}n{head.number}" + f"-{count}" * (count > 1))
            _add_all(note, duration=symbol.length or None)
            for tie in ties:
                _add(note, "tie", type=tie)
            if head is not None and self._source.texture == "drums":
                _add(note, "instrument", id=_instrument_id(self._part_id, head.midi))
            _add_all(note, voice=staff, type=symbol.value or None, dot="" if symbol.dotted else None)
            _add_all(note, accidental=accidental)
            if symbol.triplet:
                _add_all(_add(note, "time-modification"), actual_notes=3, normal_notes=2)
            _add_all(note, notehead=shape, staff=staff if len(self._staves) > 1 else None)
            for level, word in enumerate(() if place else symbol.beams, 1):
                _add(note, "beam", word, number=str(level))
            _notations(note, symbol, ties, first_head=not place)

    def _pitch(
        self, note: Element, head: Note, key: Key, altered: dict[tuple[str, int], int] | None
    ) -> str | None:
        """Write the pitch, and return the accidental that it needs. A tied note has no `altered`."""
        midi = head.midi + self._shift
        letter, alter = letter_and_alter(spell(midi, key, self._following.get(head)))
        octave = (midi - alter) // 12 - 1
        _add_all(_add(note, "pitch"), step=letter, alter=alter or None, octave=min(max(octave, 0), 9))
        in_key = (key.fifths + 6 - LETTERS.index(letter)) // 7
        if altered is None or altered.get((letter, octave), in_key) == alter:
            return None
        altered[letter, octave] = alter
        return ACCIDENTALS[alter]


def _notations(note: Element, symbol: Symbol, ties: list[str], first_head: bool) -> None:
    notations = Element("notations")
    for tie in ties:
        _add(notations, "tied", type=tie)
    if first_head and symbol.triplet and symbol.triplet[0] == symbol.start:
        _add(notations, "tuplet", type="start")
    if first_head and symbol.triplet and symbol.triplet[1] == symbol.start + symbol.length:
        _add(notations, "tuplet", type="stop")
    if first_head and symbol.chord and symbol.chord.staccato and not ties:
        _add(_add(notations, "articulations"), "staccato")
    if len(notations):
        note.append(notations)


def _tempo(measure: Element, bar: Bar, bpm: float) -> None:
    beat = ticks(float(bar.metre.beat))
    beat = beat if beat in VALUES else QUARTER
    direction, (value, dotted) = _add(measure, "direction", placement="above"), VALUES[beat]
    mark = _add(_add(direction, "direction-type"), "metronome")
    per_minute = round(bpm * QUARTER / beat)
    _add_all(mark, beat_unit=value, beat_unit_dot="" if dotted else None, per_minute=per_minute)
    _add(direction, "sound", tempo=f"{bpm:g}")
