"""Walk through a MusicXML part, and place each bar's notes and directions in quarter notes."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from xml.etree.ElementTree import Element

from hybrid_umss.bars import Key, Metre
from hybrid_umss.io import limits
from hybrid_umss.io.names import safe_name
from hybrid_umss.io.scores.musicxml_document import number, printed_text

NOTE_TYPES = ["long", "breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th"]
QUARTERS = {name: 16 / 2**i for i, name in enumerate(NOTE_TYPES)}
STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
UNPITCHED = -1
NEAR = 1e-6  # Places and times that differ by less are the same.


@dataclass(eq=False)
class Head:
    """A written note at sounding pitch. The other fields become those of `ScoreNote`."""

    element: Element
    elements: tuple[int, ...]
    key: int
    staff: int
    optional: bool = False
    alternatives: set[int] = field(default_factory=set)
    ornament: set[int] = field(default_factory=set)

    @property
    def tie(self) -> Element | None:
        """The element that ties it to the next note, if there is one."""
        tie = self.element.find("tie[@type='start']")
        return self.element.find("notations/tied[@type='start']") if tie is None else tie


@dataclass(eq=False)
class Chord:
    """The notes on one stem, or a rest, which has none. Places and lengths are in quarter notes.

    Attributes:
        element: Its first `<note>`.
        start: Its place in the bar. A grace note before the bar line has a negative one.
        strokes, period: How many times it is played, each for `length`, and how far apart they start.
        stretch: How many times longer than its `length` it takes, as a note of a cadenza may.
    """

    element: Element
    voice: str
    start: float
    length: float
    heads: list[Head] = field(default_factory=list)
    strokes: int = 1
    period: float = 0.0
    stretch: float = 1.0
    free: bool = False
    fermata: bool = False

    @property
    def stop(self) -> float:
        return self.start + (self.strokes - 1) * self.period + self.length

    @property
    def grace(self) -> Element | None:
        return self.element.find("grace")

    @property
    def value(self) -> float:
        """The length of its printed note value, without dots, or 0 if it has none."""
        return QUARTERS.get((self.element.findtext("type") or "").strip(), 0.0)

    def overlaps(self, other: "Chord") -> bool:
        return self.start + NEAR < other.stop and other.start + NEAR < self.stop

    def find(self, path: str) -> Element | None:
        """Return the first match in the `<notations>` of any of its notes."""
        notes = [head.element for head in self.heads] or [self.element]
        found = (sign for note in notes for part in note.findall("notations") for sign in part.findall(path))
        return next(found, None)


@dataclass(frozen=True)
class Measure:
    """One part's bar.

    Attributes:
        unmetred: Whether it is marked as having no time signature.
        marks: Its directions and bar lines, by their places.
        pauses: The spans of it that may take any time.
    """

    number: str
    quarters: float
    metre: Metre
    key: Key | None
    transposed: bool
    unmetred: bool
    chords: list[Chord]
    marks: list[tuple[float, Element]]
    pauses: list[tuple[float, float]] = field(default_factory=list)

    @property
    def plays(self) -> bool:
        return any(chord.heads for chord in self.chords)

    def words(self) -> list[tuple[float, str]]:
        """Return its printed words in lower case, by their places."""
        return [(place, text) for place, mark in self.marks if (text := printed_text(mark).lower())]

    def voices(self) -> dict[str, list[Chord]]:
        """Return each voice's chords, with the first voice first."""
        ordered = sorted(self.chords, key=lambda chord: (len(chord.voice), chord.voice))
        return {voice: list(group) for voice, group in itertools.groupby(ordered, lambda chord: chord.voice)}


def read_measures(part: Element, positions: dict[Element, int], name: object) -> Iterator[Measure]:
    """Yield a part's bars. `positions` numbers the document's notes, and `name` is for error messages."""
    divisions, metre, key, unmetred = Fraction(1), Metre(), None, False
    shifts = {0: 0}  # the semitones from written to sounding pitch, by staff, where 0 stands for all
    for index, measure in enumerate(part.iterfind("measure")):
        label = measure.get("number") or str(index + 1)
        at = written = skipped = Fraction(0)
        chords, marks = list[Chord](), []
        for child in measure:
            length = Fraction(max(0, number(child.findtext("duration")))) / divisions
            if child.tag == "attributes":
                divisions = Fraction(max(0, number(child.findtext("divisions")))) or divisions
                metre, key = _metre(child.find("time")) or metre, _key(child.find("key")) or key
                if child.find("time") is not None:
                    unmetred = child.find("time/senza-misura") is not None
                for transpose in child.iterfind("transpose"):
                    staff = round(number(transpose.get("number")))
                    shifts = (shifts if staff else {}) | {staff: _semitones(transpose)}
            elif child.tag == "note":
                if child.find("chord") is None or not chords:
                    length *= child.find("grace") is None
                    voice = (child.findtext("voice") or "1").strip()
                    chords.append(Chord(child, voice, _place(at), _place(length)))
                    at += length
                    written = max(written, at)
                if child.find("rest") is None:
                    chords[-1].heads.append(_head(child, positions[child], shifts))
            elif child.tag == "forward":
                at += length
                skipped = max(skipped, min(at, metre.quarters))
            elif child.tag == "backup":
                at = max(Fraction(0), at - length)
            elif child.tag in ("direction", "sound", "barline"):
                paths = "sound/offset", "offset" if child.tag == "sound" else "offset[@sound='yes']"
                offset = number(child.findtext(paths[0]) or child.findtext(paths[1]))
                marks.append((_place(at + Fraction(offset) / divisions), child))
        quarters = max(written, skipped) or metre.quarters
        limits.check_bar(name, safe_name(label), metre, quarters)
        fifths = (7 * shifts.get(1, shifts[0]) + 6) % 12 - 6
        sounding = key and key._replace(fifths=_in_range(key.fifths + fifths))
        yield Measure(label, float(quarters), metre, sounding, fifths != 0, unmetred, chords, marks)


def _place(quarters: Fraction) -> float:
    return 0.0 if quarters < 0 else float(min(quarters, Fraction(limits.LONGEST_BAR_QUARTERS)))


def _head(note: Element, position: int, shifts: dict[int, int]) -> Head:
    staff, key = max(1, round(number(note.findtext("staff")))), UNPITCHED
    if (pitch := note.find("pitch")) is not None:
        step, octave = (pitch.findtext("step") or "").strip().upper(), int(pitch.findtext("octave") or 4)
        if step not in STEPS:
            raise ValueError("a note's step is not a letter from A to G")
        key = 12 * (octave + 1) + STEPS[step] + math.floor(number(pitch.findtext("alter")) + 0.5)
        key += shifts.get(staff, shifts[0])
        key = key if 0 <= key <= 127 else key % 12 + 108 * (key > 0)
    return Head(note, (position,), key, staff)


def _semitones(transpose: Element) -> int:
    return round(number(transpose.findtext("chromatic"))) + 12 * round(
        number(transpose.findtext("octave-change"))
    )


def _in_range(fifths: int) -> int:
    return fifths if abs(fifths) <= 7 else (fifths + 6) % 12 - 6


def _metre(time: Element | None) -> Metre | None:
    """Parse a time signature. Composite ones, such as 3+2/8 and 2/4 + 3/8, are added up."""
    if time is None:
        return None
    uppers = [sum(map(int, re.findall(r"\d{1,9}", beats.text or ""))) for beats in time.iterfind("beats")]
    lowers = [round(number(unit.text)) for unit in time.iterfind("beat-type")]
    if not uppers or len(uppers) != len(lowers) or min(uppers + lowers) < 1:
        return None
    lower = math.lcm(*lowers)
    return Metre(sum(count * lower // unit for count, unit in zip(uppers, lowers, strict=True)), lower)


def _key(key: Element | None) -> Key | None:
    if key is None or key.find("fifths") is None:
        return None
    return Key(round(number(key.findtext("fifths"))), key.findtext("mode") in ("minor", "aeolian"))
