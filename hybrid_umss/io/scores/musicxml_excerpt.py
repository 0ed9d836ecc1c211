"""Cut some bars of some parts out of a MusicXML score, so that they read as they do in their place."""

import copy
from collections.abc import Collection, Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement

from hybrid_umss.io.scores.musicxml_document import number

# The attributes that hold until they are changed, in the order of the schema.
HELD = ("divisions", "key", "time", "staves", "part-symbol", "clef", "staff-details", "transpose")
LINES = ("octave-shift", "wedge", "dashes", "bracket", "pedal")  # directions that have a start and a stop
OPENING = {"start", "sostenuto", "up", "down", "crescendo", "diminuendo"}
# These concern every player, but a full score prints them over its top staff only.
FOR_ALL = (".//metronome", ".//rehearsal", ".//segno", ".//coda", ".[@system='only-top']")
SOUNDS_FOR_ALL = {"tempo", "dacapo", "dalsegno", "fine", "tocoda"}

Sign = tuple[str, str]  # an element's tag and its `number`


def in_time(measure: Element) -> list[tuple[float, Element]]:
    """Return a bar's elements in order of time, each with its place in divisions."""
    at, start, placed = 0.0, 0.0, []
    for child in measure:
        length = number(child.findtext("duration"))
        if child.find("chord") is None:
            start = at
            at = max(0.0, at + {"note": length, "forward": length, "backup": -length}.get(child.tag, 0))
        placed.append((start, child))
    return sorted(placed, key=lambda pair: pair[0])


def excerpt(score: Element, parts: Collection[int], indices: Sequence[int]) -> Element:
    """Return a new score of the parts and the bars at these positions. The bars are in rising order.

    After each cut, the clefs, key and metre are stated, and slurs, hairpins and octave lines go on.
    """
    every = score.findall("part")
    root = Element("score-partwise", version=score.get("version", "4.0"))
    header = ("work", "movement-number", "movement-title", "identification", "defaults", "part-list")
    root.extend(copy.deepcopy(child) for child in score if child.tag in header)
    for position in sorted(parts):
        part = SubElement(root, "part", id=every[position].get("id", ""))
        part.extend(_bars(every[position].findall("measure"), indices))
        if position and position == min(parts):
            _add_signs_for_all(part, every[0].findall("measure"), indices)
        _close_endings(part)
    if len(parts) < len(every):  # The full score's layout does not suit a part.
        names = {part.get("id") for part in root.iterfind("part")}
        for listed in root.iterfind("part-list"):
            listed[:] = [entry for entry in listed.iterfind("score-part") if entry.get("id") in names]
        remove(root, ("print", "defaults"))
        for measure in root.iterfind("part/measure"):
            measure.attrib.pop("width", None)
    return root


def remove(root: Element, tags: Collection[str]) -> None:
    """Remove every element that has one of these tags."""
    for parent in list(root.iter()):
        if any(child.tag in tags for child in parent):
            parent[:] = [child for child in parent if child.tag not in tags]


class _InForce:
    """What a part's bars so far leave in force: attributes, and the lines and slurs that have not stopped."""

    def __init__(self) -> None:
        self.attributes: dict[Sign, Element] = {}
        self.open: dict[Sign, tuple[Element, Element]] = {}  # each sign, and its direction or note

    def read(self, measure: Element) -> None:
        for _, child in in_time(measure):
            if child.tag == "attributes":
                self.state(child)
            signs = [*child.iterfind("direction-type/*"), *child.iterfind("notations/slur")]
            for sign in sorted(signs, key=lambda sign: sign.get("type") != "stop"):
                if sign.tag in (*LINES, "slur") and sign.get("type") in OPENING:
                    self.open[sign.tag, sign.get("number", "1")] = sign, child
                elif sign.get("type") in ("stop", "discontinue"):
                    self.open.pop((sign.tag, sign.get("number", "1")), None)

    def state(self, attributes: Iterable[Element]) -> None:
        for element in (element for element in attributes if element.tag in HELD):
            staff = element.get("number", "1" if element.tag == "clef" else "")
            if not staff:  # It is for every staff.
                self.attributes = {key: e for key, e in self.attributes.items() if key[0] != element.tag}
            self.attributes[element.tag, staff] = element


def _bars(measures: list[Element], indices: Sequence[int]) -> list[Element]:
    force, wanted, bars = _InForce(), set(indices), []
    shown: dict[Sign, Element] = {}
    for index in range(indices[-1] + 1):
        measure = measures[index] if index < len(measures) else Element("measure", number="")
        if index in wanted:
            bars.append(copy.deepcopy(measure))
            if index - 1 not in wanted:
                _resume(bars[-1], force, shown)
            for rests in bars[-1].iterfind("attributes/measure-style/multiple-rest"):
                most = round(number(rests.text) or 1)
                rests.text = str(
                    next((count for count in range(1, most) if index + count not in wanted), most)
                )
        force.read(measure)
        if index in wanted and index + 1 not in wanted:
            shown = dict(force.attributes)
            _break_off(bars[-1], force)
    return bars


def _resume(bar: Element, force: _InForce, shown: dict[Sign, Element]) -> None:
    """Begin a bar with what is in force. Attributes that are still as they were last `shown` are left out."""
    stated = _InForce()
    stated.state(element for key, element in force.attributes.items() if shown.get(key) is not element)
    opening = next((i for i, child in enumerate(bar) if child.tag in ("note", "forward")), len(bar))
    own = [child for child in bar[:opening] if child.tag == "attributes"]
    for child in own:
        stated.state(child)
        bar.remove(child)
    attributes = Element("attributes")
    attributes.extend(map(copy.deepcopy, sorted(stated.attributes.values(), key=lambda e: HELD.index(e.tag))))
    attributes.extend(style for child in own for style in child.iterfind("measure-style"))
    added = [attributes] * bool(len(attributes))
    for sign, holder in force.open.values():
        if sign.tag != "slur":
            added.append(_direction(copy.deepcopy(sign), holder))
        elif notes := _notes_of_voice(bar, holder):
            _add_slur(notes[0], sign, "start")
    bar[:0] = added


def _break_off(bar: Element, force: _InForce) -> None:
    """Stop the lines and slurs that would go on past a bar."""
    for sign, holder in force.open.values():
        if sign.tag != "slur":
            kept = {name: value for name, value in sign.items() if name in ("number", "size", "line")}
            bar.insert(_end(bar), _direction(Element(sign.tag, kept, type="stop"), holder))
        elif notes := _notes_of_voice(bar, holder):
            _add_slur(notes[-1], sign, "stop")


def _direction(sign: Element, like: Element) -> Element:
    direction = Element("direction", like.attrib)
    SubElement(direction, "direction-type").append(sign)
    direction.extend(map(copy.deepcopy, like.iterfind("staff")))
    return direction


def _notes_of_voice(bar: Element, like: Element) -> list[Element]:
    notes = (note for note in bar.iterfind("note[pitch]") if note.find("chord") is None)
    return [note for note in notes if note.findtext("voice") == like.findtext("voice")]


def _add_slur(note: Element, slur: Element, kind: str) -> None:
    """Start or stop a slur at a note. One that would then lie on this note alone is removed."""
    label = slur.get("number", "1")
    for notations in note.iterfind("notations"):
        for other in notations.findall("slur"):
            if other.get("number", "1") == label and other.get("type") != kind:
                notations.remove(other)
                return
    notations = Element("notations")
    SubElement(notations, "slur", type=kind, number=label)
    note.insert(next((i for i, child in enumerate(note) if child.tag == "lyric"), len(note)), notations)


def _add_signs_for_all(part: Element, top: list[Element], indices: Sequence[int]) -> None:
    """Give a part the top staff's tempo marks, rehearsal letters, jumps and endings, where it has none."""
    has_endings = part.find("measure/barline/ending") is not None
    for bar, index in zip(part, indices, strict=True):
        if index >= len(top):
            return
        if not has_endings:
            for line in top[index].iterfind("barline[ending]"):
                side = line.get("location", "right")
                bar[:] = [e for e in bar if e.tag != "barline" or e.get("location", "right") != side]
                bar.insert(0 if side == "left" else len(bar), copy.deepcopy(line))
        if any(map(_is_for_all, bar)):
            continue
        for share, direction in _shares(top[index]):
            if _is_for_all(direction):
                remove(direction := copy.deepcopy(direction), ("staff", "voice", "offset"))
                notes = [(at, note) for at, note in _shares(bar) if note.tag == "note"]
                after = next((note for at, note in notes if at > share - 1e-6), None)
                bar.insert(_end(bar) if after is None else list(bar).index(after), direction)


def _shares(measure: Element) -> list[tuple[float, Element]]:
    """Return what `in_time` does, with places as shares of the bar, since parts differ in their divisions."""
    placed = in_time(measure)
    ends = (at + number(child.findtext("duration")) for at, child in placed if child.tag == "note")
    length = max(ends, default=0) or 1
    return [(at / length, child) for at, child in placed]


def _end(bar: Element) -> int:
    """Return the position after a bar's music, and before its closing bar line."""
    return len(bar) - (len(bar) > 0 and bar[-1].tag == "barline")


def _is_for_all(child: Element) -> bool:
    sounds = {name for sound in child.iterfind("sound") for name in sound.attrib} & SOUNDS_FOR_ALL
    return child.tag == "direction" and (bool(sounds) or any(child.find(p) is not None for p in FOR_ALL))


def _close_endings(part: Element) -> None:
    """Give every ending's bracket both a start and a stop, since a cut or a careless score may lack one."""
    opened: Element | None = None
    for bar, following in zip(part, [*part[1:], None], strict=True):
        for line in bar.iterfind("barline"):
            for ending in line.findall("ending"):
                if (ending.get("type") == "start") == (opened is not None):
                    line.remove(ending)
                else:
                    opened = ending if opened is None else None
        starts = following is None or following.find("barline/ending[@type='start']") is not None
        if opened is not None and (starts or bar.find("barline/repeat[@direction='backward']") is not None):
            right = (line for line in bar.iterfind("barline") if line.get("location", "right") == "right")
            line = next(iter([*right] or [SubElement(bar, "barline", location="right")]))
            stop = Element("ending", number=opened.get("number", "1"), type="discontinue")
            line.insert(len(line) - (line.find("repeat") is not None), stop)
            opened = None
