"""The length, tempo, metre, key and swing of a MusicXML score's bars, and their times in playing order."""

import bisect
import itertools
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from hybrid_umss.bars import Bar
from hybrid_umss.io import limits
from hybrid_umss.io.scores.musicxml_document import number, printed_text
from hybrid_umss.io.scores.musicxml_measures import NEAR, QUARTERS, Measure
from hybrid_umss.io.scores.repeats import Form

PLAIN_BPM = 120.0  # This holds until the score gives a tempo, as in MIDI.
NUMBER = r"(\d+(?:[.,]\d+)?)"
NUMBER_OR_RANGE = re.compile(rf"{NUMBER}(?:\s*(?:[-\u2010-\u2015~/]|to|bis|à|a|or)\s*{NUMBER})?")
MARK_IN_WORDS = re.compile("([♩♪\U0001d15e\U0001d15f\U0001d160])\\s*(\\.?)\\s*[=≈](.*)")
SYMBOLS = {"♩": 1.0, "♪": 0.5, "\U0001d15e": 2.0, "\U0001d15f": 1.0, "\U0001d160": 0.5}
STRAIGHT = 0.5, 1.0  # `Bar.swing` and `Bar.swing_quarters`
SWUNG = re.compile(r"\W*(?:\w+ ){0,2}(?:swing|swung|shuffle)\b")
EVEN = re.compile(r"\W*(?:straight(?! mute)|even (?:eighths|8ths|quavers)|no swing)\b")


class Timeline:
    """The bars as they are played, and the time of any place in them."""

    def __init__(self, parts: list[list[Measure]], form: Form, name: object) -> None:
        """`name` is what error messages call the score."""
        self._stacks = [
            [measure for measure in column if measure] for column in itertools.zip_longest(*parts)
        ]
        # A bar of rests is as long as its metre says, even where the others have only an upbeat.
        lengths = [max(m.quarters for m in [m for m in stack if m.plays] or stack) for stack in self._stacks]
        tempos, swings = list(_tempos(self._stacks)), list(_swings(self._stacks, form))
        self._bar_beats = [0.0, *itertools.accumulate(lengths[index] for index in form.order)]
        counts = [
            sum(c.strokes * (len(c.heads) or 1) for m in stack for c in m.chords) for stack in self._stacks
        ]
        limits.check_score_size(name, quarters=self._bar_beats[-1], notes=sum(counts[i] for i in form.order))
        self._beats, self._seconds, self._bpms = [0.0], [0.0], [PLAIN_BPM]
        self.bars: list[Bar] = []
        starts = [movement.start for movement in form.movements]
        for place, index in enumerate(form.order):
            stack, length, signs = self._stacks[index], lengths[index], form.signs[index]
            for offset, bpm in tempos[index]:
                self._seconds.append(self.seconds(place, min(offset, length)))
                self._beats.append(self._bar_beats[place] + min(offset, length))
                self._bpms.append(bpm)
            keys = (measure.key for measure in sorted(stack, key=lambda measure: measure.transposed))
            movement, full = bisect.bisect_right(starts, index) - 1, float(stack[0].metre.quarters)
            completes = index > 0 and abs(lengths[index - 1] + length - full) < NEAR
            leads_in = completes and 2 * length <= full and not signs.closed
            bar = Bar(
                stack[0].number,
                self.seconds(place, 0),
                self.seconds(place, length),
                quarters=length,
                metre=stack[0].metre,
                key=next(filter(None, keys), None),
                index=index,
                opens_repeat=signs.opens,
                closes_repeat=signs.times > 0,
                movement=movement,
                upbeat=(length < full and index == starts[movement]) or leads_in,
                swing=swings[index][0],
                swing_quarters=swings[index][1],
            )
            limits.check_score_size(name, seconds=bar.end_s)
            self.bars.append(bar)

    def seconds(self, place: int, offset: float) -> float:
        """Return the time that is `offset` quarter notes into the `place`th bar that is played."""
        beat = self._bar_beats[place] + offset
        i = max(0, bisect.bisect_right(self._beats, beat) - 1)
        return self._seconds[i] + (beat - self._beats[i]) * 60 / self._bpms[i]

    def beat(self, place: int, offset: float) -> float:
        """Return such a place's beat, where the downbeat is 1. A negative offset is in the bar before."""
        if offset < 0 and place:
            place, offset = place - 1, offset + self.bars[place - 1].quarters
        bar = self.bars[place]
        return 1 + (bar.missing + max(0, offset)) / float(bar.metre.beat)

    def pauses_s(self) -> tuple[tuple[float, float], ...]:
        """Return the spans that may take any time. Of those that end together, the shortest counts."""
        spans = [(b.start_s, b.start_s) for a, b in itertools.pairwise(self.bars) if a.movement != b.movement]
        for place, bar in enumerate(self.bars):
            own = sorted(
                (min(a, bar.quarters), min(b, bar.quarters))
                for m in self._stacks[bar.index]
                for a, b in m.pauses
            )
            latest = {(round(stop, 6), start < stop): start for start, stop in own}
            spans += [(self.seconds(place, a), self.seconds(place, b)) for (b, _), a in latest.items()]
        merged: list[tuple[float, float]] = []
        for start_s, end_s in sorted(spans):
            if merged and start_s <= merged[-1][1] + NEAR:
                merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
            else:
                merged.append((start_s, end_s))
        return tuple(merged)


def _swings(stacks: list[list[Measure]], form: Form) -> Iterator[tuple[float, float]]:
    """Yield each bar's `swing` and `swing_quarters`. `<swing>` overrules the words."""
    for movement in form.movements:
        swing = STRAIGHT
        for stack in stacks[movement.start : movement.stop]:
            marks = [mark for measure in stack for _, mark in measure.marks]
            for text in (printed_text(mark).lower() for mark in marks):
                if EVEN.match(text):
                    swing = STRAIGHT
                elif SWUNG.match(text):
                    swing = 2 / 3, 0.5 if re.search("16|sixteenth|semiquaver", text) else 1.0
            if any(mark.find(".//metronome-note/metronome-tuplet") is not None for mark in marks):
                swing = 2 / 3, 1.0  # It prints that two eighths are played as a triplet's quarter and eighth.
            for sign in (sign for mark in marks for sign in mark.iter("swing")):
                first, second = number(sign.findtext("first")), number(sign.findtext("second"))
                pair = 0.5 if sign.findtext("swing-type") == "16th" else 1.0
                swing = (1 / (1 + second / first), pair) if min(first, second) > 0 else STRAIGHT
            yield swing


def _tempos(stacks: list[list[Measure]]) -> Iterator[list[tuple[float, float]]]:
    """Yield each bar's tempos, as (offset, quarter notes a minute). `<sound>` overrules what is printed."""
    bpm = PLAIN_BPM
    for stack in stacks:
        changes = {0.0: bpm}
        marks = sorted((mark for measure in stack for mark in measure.marks), key=lambda mark: mark[0])
        for offset, group in itertools.groupby(marks, key=lambda mark: mark[0]):
            elements = [element for _, element in group]
            found = [number(sound.get("tempo")) for element in elements for sound in element.iter("sound")]
            found += [_printed(element, bpm) for element in elements]
            changes[offset] = bpm = next((tempo for tempo in found if tempo > 0), bpm)
        yield _stretched(sorted(changes.items()), stack)


def _stretched(changes: list[tuple[float, float]], stack: list[Measure]) -> list[tuple[float, float]]:
    """Slow a bar's tempos under the notes that make their own time."""
    slow = [chord for measure in stack for chord in measure.chords if chord.stretch > 1]
    if not slow:
        return changes
    start, stop = min(chord.start for chord in slow), max(chord.stop for chord in slow)
    stretch = max(chord.stretch for chord in slow)
    places = sorted({start, stop, *(place for place, _ in changes)})
    bpms = (changes[bisect.bisect_right(changes, place, key=lambda c: c[0]) - 1][1] for place in places)
    return [(p, bpm / stretch if start <= p < stop else bpm) for p, bpm in zip(places, bpms, strict=True)]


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
