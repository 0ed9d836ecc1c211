"""Write into a MusicXML part what it leaves to the notation program, and an engraver does not work out.

Many files give only pitches and lengths, without clefs, note values, beams or accidentals.
"""

import itertools
from collections.abc import Container, Iterator, Sequence
from statistics import median
from xml.etree.ElementTree import Element, SubElement

from hybrid_umss.io.scores.musicxml_document import number
from hybrid_umss.io.scores.musicxml_excerpt import HELD, in_time
from hybrid_umss.notation.keys import LETTERS
from hybrid_umss.notation.values import beam_words

ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}
TYPES = ("breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th")
MOST_STAVES = 8
# The schema's order of a note's elements, from the first that is added to one.
NOTE_ORDER = (
    *("type", "dot", "accidental", "time-modification", "stem", "notehead", "notehead-text", "staff"),
    *("beam", "notations", "lyric", "play", "listen"),
)


def add_to_note(note: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    """Give a note a new element, in the place that the schema has for it."""
    later, added = NOTE_ORDER[NOTE_ORDER.index(tag) + 1 :], Element(tag, attributes)
    added.text = text
    note.insert(next((i for i, child in enumerate(note) if child.tag in later), len(note)), added)
    return added


def complete(part: Element) -> None:
    """Add the staves, clefs, note values, beams and accidentals that a part lacks."""
    _add_staves(part)
    beamed = part.find(".//beam") is not None or part.find(".//lyric") is not None  # Songs often have flags.
    divisions, beat = 1.0, 1.0
    for measure in part:
        for child in measure:
            divisions = number(child.findtext("divisions")) or divisions
            if unit := number(child.findtext("time/beat-type")):
                beat = 12 / unit if unit >= 8 and number(child.findtext("time/beats")) % 3 == 0 else 1
            if child.tag == "note" and child.find("type") is None:
                _add_value(child, number(child.findtext("duration")) / divisions)
        if not beamed:
            _add_beams(measure, beat * divisions)
    add_accidentals(part, {0})


def add_accidentals(part: Element, line_starts: Container[int]) -> bool:
    """Add each accidental without which a note would be misread, and return whether there was one.

    A note that is tied over a bar line needs one only in the bars at the positions `line_starts`.
    """
    keys: dict[str, float] = {}
    added = False
    for index, measure in enumerate(part):
        altered: dict[tuple[str, str, str], float] = {}
        for at, child in in_time(measure):
            for key in child.iterfind("key"):
                signature = {key.get("number", ""): number(key.findtext("fifths"))}
                keys = keys | signature if key.get("number") else signature
            step, staff = child.findtext("pitch/step", "").strip(), child.findtext("staff", "1")
            if step not in set(LETTERS) or child.get("print-object") == "no":
                continue
            line = staff, step, child.findtext("pitch/octave", "")
            alter = number(child.findtext("pitch/alter"))
            in_key = (keys.get(staff, keys.get("", 0)) + 6 - LETTERS.index(step)) // 7
            tied = any(child.find(f".//{tag}[@type='stop']") is not None for tag in ("tie", "tied"))
            needed = altered.get(line, in_key) != alter and (not tied or (index in line_starts and not at))
            if needed and child.find("accidental") is None and alter in ACCIDENTALS:
                add_to_note(child, "accidental", ACCIDENTALS[int(alter)])
                added = True
            if not tied:
                altered[line] = alter
    return added


def _add_staves(part: Element) -> None:
    named = (number(element.text) for tag in ("staff", "staves") for element in part.iter(tag))
    count = round(max([1, *named]))
    if count > MOST_STAVES:
        raise ValueError(f"a part has {count} staves")
    if (attributes := part[0].find("attributes")) is None:
        part[0].insert(0, attributes := Element("attributes"))
    attributes[:] = [child for child in attributes if child.tag != "staves"]
    SubElement(attributes, "staves").text = str(count)
    for staff in map(str, range(1, count + 1)):
        if all(clef.get("number", "1") != staff for clef in attributes.iterfind("clef")):
            notes = (note for note in part.iter("note") if note.findtext("staff", "1") == staff)
            low = median([number(octave.text) for note in notes for octave in note.iter("octave")] or [4]) < 4
            clef = SubElement(attributes, "clef", number=staff)
            SubElement(clef, "sign").text, SubElement(clef, "line").text = ("F", "4") if low else ("G", "2")
    attributes[:] = sorted(attributes, key=lambda child: (*HELD, child.tag).index(child.tag))


def _add_value(note: Element, quarters: float) -> None:
    """Give a note the value that is nearest to its length. A grace note is an eighth."""
    if note.find("rest[@measure='yes']") is not None:
        return
    actual, normal = (number(note.findtext(f"*/{n}-notes")) or 1 for n in ("actual", "normal"))
    shown = quarters * actual / normal or 0.5
    values = {(name, dots): 8 / 2**i * (2 - 0.5**dots) for i, name in enumerate(TYPES) for dots in range(3)}
    triplet = any(abs(1.5 * shown / value - 1) < 0.01 for (_, dots), value in values.items() if not dots)
    name, dots = min(values, key=lambda value: abs(values[value] - shown * (1.5 if triplet else 1)))
    add_to_note(note, "type", name)
    for _ in range(dots - len(note.findall("dot"))):
        add_to_note(note, "dot")


def _add_beams(measure: Element, beat: float) -> None:
    """Beam each voice's neighbouring notes within a beat, which is given in divisions."""
    for group in _beam_groups(measure, beat):
        for note, words in zip(group, beam_words(list(map(_flags, group))), strict=True):
            for level, word in enumerate(words, 1):
                add_to_note(note, "beam", word, number=str(level))


def _beam_groups(measure: Element, beat: float) -> Iterator[Sequence[Element]]:
    voices: dict[tuple[str | None, ...], list[tuple[float | None, Element]]] = {}
    for at, note in in_time(measure):
        if note.tag == "note" and note.find("chord") is None and note.find("grace") is None:
            voice = note.findtext("voice"), note.findtext("staff")
            voices.setdefault(voice, []).append((at // beat if _flags(note) else None, note))
    for notes in voices.values():
        for within, pairs in itertools.groupby(notes, key=lambda pair: pair[0]):
            if len(group := [note for _, note in pairs]) > 1 and within is not None:
                yield group


def _flags(note: Element) -> int:
    flagged, value = TYPES[TYPES.index("eighth") :], note.findtext("type", "")
    return flagged.index(value) + 1 if value in flagged and note.find("rest") is None else 0
