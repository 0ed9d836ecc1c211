"""The length, tempo, metre and key of a MusicXML score's bars, and their times in playing order.

music21 leaves `<forward>` out of a bar's length and drops a metronome mark that is not a plain number, so
these are read from the XML. That is also quick enough to refuse a score that is too large.
"""

import bisect
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from xml.etree.ElementTree import Element

from hybrid_umss.bars import Bar, Key, Metre
from hybrid_umss.io import limits
from hybrid_umss.io.names import safe_name
from hybrid_umss.io.scores.repeats import bar_signs, playing_order

PLAIN_BPM = 120.0  # This holds until the score gives a tempo, as in MIDI.
NOTE_TYPES = ["long", "breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th"]
QUARTERS = {name: 16 / 2**i for i, name in enumerate(NOTE_TYPES)}
NUMBER = r"(\d+(?:[.,]\d+)?)"
NUMBER_OR_RANGE = re.compile(rf"{NUMBER}(?:\s*(?:[-\u2010-\u2015~/]|to|bis|à|a|or)\s*{NUMBER})?")
MARK_IN_WORDS = re.compile("([♩♪\U0001d15e\U0001d15f\U0001d160])\\s*(\\.?)\\s*[=≈](.*)")
SYMBOLS = {"♩": 1.0, "♪": 0.5, "\U0001d15e": 2.0, "\U0001d15f": 1.0, "\U0001d160": 0.5}


@dataclass(frozen=True)
class _Measure:
    """One part's bar. `marks` are the elements that may set a tempo, by quarter notes into the bar."""

    number: str
    quarters: float
    plays: bool
    metre: Metre
    key: Key | None
    transposed: bool
    notes: int
    marks: list[tuple[float, Element]]


class Timeline:
    """The bars as they are played, and the time of any place in them."""

    def __init__(self, score: Element, name: object) -> None:
        """`name` is what error messages call the score."""
        order = playing_order(score, name)
        columns = itertools.zip_longest(*(_measures(part, name) for part in score.iterfind("part")))
        stacks = [[measure for measure in column if measure] for column in columns]
        # A bar of rests is as long as its metre says, even where the others have only an upbeat.
        lengths = [max(m.quarters for m in [m for m in stack if m.plays] or stack) for stack in stacks]
        tempos, signs = list(_tempos(stacks)), bar_signs(score)
        self._bar_beats = [0.0, *itertools.accumulate(lengths[index] for index in order)]
        notes = sum(measure.notes for index in order for measure in stacks[index])
        limits.check_score_size(name, quarters=self._bar_beats[-1], notes=notes)
        self._beats, self._seconds, self._bpms = [0.0], [0.0], [PLAIN_BPM]
        self.bars: list[Bar] = []
        for place, index in enumerate(order):
            stack, length = stacks[index], lengths[index]
            for offset, bpm in tempos[index]:
                self._seconds.append(self.seconds(place, min(offset, length)))
                self._beats.append(self._bar_beats[place] + min(offset, length))
                self._bpms.append(bpm)
            keys = (measure.key for measure in sorted(stack, key=lambda measure: measure.transposed))
            bar = Bar(
                stack[0].number,
                self.seconds(place, 0),
                self.seconds(place, length),
                quarters=length,
                metre=stack[0].metre,
                key=next(filter(None, keys), None),
                index=index,
                opens_repeat=signs[index].opens,
                closes_repeat=signs[index].times > 0,
            )
            limits.check_score_size(name, seconds=bar.end_s)
            self.bars.append(bar)

    def seconds(self, place: int, offset: float) -> float:
        """Return the time that is `offset` quarter notes into the `place`th bar that is played."""
        beat = self._bar_beats[place] + offset
        i = max(0, bisect.bisect_right(self._beats, beat) - 1)
        return self._seconds[i] + (beat - self._beats[i]) * 60 / self._bpms[i]


def _measures(part: Element, name: object) -> Iterator[_Measure]:
    divisions, metre, key, shift = Fraction(1), Metre(), None, 0
    for index, measure in enumerate(part.iterfind("measure")):
        number = measure.get("number") or str(index + 1)
        at = written = skipped = Fraction(0)
        marks = []
        for child in measure:
            length = Fraction(_number(child.findtext("duration"))) / divisions
            if child.tag == "attributes":
                divisions = Fraction(_number(child.findtext("divisions"))) or divisions
                metre, key = _metre(child.find("time")) or metre, _key(child.find("key")) or key
                if (transpose := child.find("transpose")) is not None:
                    shift = (7 * round(_number(transpose.findtext("chromatic"))) + 6) % 12 - 6
            elif child.tag == "note" and child.find("chord") is None and child.find("grace") is None:
                at += length
                written = max(written, at)
            elif child.tag == "forward":
                at += length
                skipped = max(skipped, min(at, metre.quarters))
            elif child.tag == "backup":
                at = max(Fraction(0), at - length)
            elif child.tag in ("direction", "sound"):
                paths = "sound/offset", "offset" if child.tag == "sound" else "offset[@sound='yes']"
                offset = _number(child.findtext(paths[0]) or child.findtext(paths[1]))
                marks.append((at + Fraction(offset) / divisions, child))
        plays = measure.find("note/pitch") is not None or measure.find("note/unpitched") is not None
        quarters = max(written, skipped) or metre.quarters
        limits.check_bar(name, safe_name(number), metre, quarters)
        latest = Fraction(limits.LONGEST_BAR_QUARTERS)
        places = [(float(min(max(Fraction(0), place), latest)), mark) for place, mark in marks]
        sounding = key and key._replace(fifths=_in_range(key.fifths + shift))
        notes = len(measure.findall("note"))
        yield _Measure(number, float(quarters), plays, metre, sounding, shift != 0, notes, places)


def _in_range(fifths: int) -> int:
    return fifths if abs(fifths) <= 7 else (fifths + 6) % 12 - 6


def _number(text: str | None) -> float:
    """Parse a finite number, or return 0."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def _metre(time: Element | None) -> Metre | None:
    """Parse a time signature. Composite ones, such as 3+2/8 and 2/4 + 3/8, are added up."""
    if time is None:
        return None
    uppers = [sum(map(int, re.findall(r"\d{1,9}", beats.text or ""))) for beats in time.iterfind("beats")]
    lowers = [round(_number(unit.text)) for unit in time.iterfind("beat-type")]
    if not uppers or len(uppers) != len(lowers) or min(uppers + lowers) < 1:
        return None
    lower = math.lcm(*lowers)
    return Metre(sum(count * lower // unit for count, unit in zip(uppers, lowers, strict=True)), lower)


def _key(key: Element | None) -> Key | None:
    if key is None or key.find("fifths") is None:
        return None
    return Key(round(_number(key.findtext("fifths"))), key.findtext("mode") in ("minor", "aeolian"))


def _tempos(stacks: list[list[_Measure]]) -> Iterator[list[tuple[float, float]]]:
    """Yield each bar's tempos, as (offset, quarter notes a minute). `<sound>` overrules what is printed."""
    bpm = PLAIN_BPM
    for stack in stacks:
        changes = {0.0: bpm}
        marks = sorted((mark for measure in stack for mark in measure.marks), key=lambda mark: mark[0])
        for offset, group in itertools.groupby(marks, key=lambda mark: mark[0]):
            elements = [element for _, element in group]
            found = [_number(sound.get("tempo")) for element in elements for sound in element.iter("sound")]
            found += [_printed(element, bpm) for element in elements]
            changes[offset] = bpm = next((tempo for tempo in found if tempo > 0), bpm)
        yield sorted(changes.items())


def _printed(direction: Element, before: float) -> float:
    """Return a metronome mark's quarter notes a minute, or 0. Equating two notes scales `before`."""
    for metronome in direction.iter("metronome"):
        units = _beat_units(metronome)
        if len(units) == 2 and all(units):
            return before * units[1] / units[0]
        if units:
            return units[0] * _per_minute(metronome.findtext("per-minute") or "")
    mark = MARK_IN_WORDS.search("".join(words.text or "" for words in direction.iter("words")))
    return SYMBOLS[mark[1]] * (1.5 if mark[2] else 1) * _per_minute(mark[3]) if mark else 0.0


def _beat_units(metronome: Element) -> list[float]:
    units, value = list[float](), 0.0
    for child in metronome:
        if child.tag == "beat-unit":
            units.append(value := QUARTERS.get((child.text or "").strip(), 0.0))
        elif child.tag == "beat-unit-dot" and units:
            units[-1] += (value := value / 2)
        elif child.tag == "beat-unit-tied" and units:
            units[-1] += sum(_beat_units(child))
    return units


def _per_minute(text: str) -> float:
    """Return the number in text such as "c. 60", the middle of a range such as "56-64", or else 0."""
    found = NUMBER_OR_RANGE.search(text)
    numbers = [float(number.replace(",", ".")) for number in found.groups() if number] if found else [0.0]
    return sum(numbers) / len(numbers)
