"""Read the signs that decide the order of a MusicXML score's bars: repeats, endings, jumps and headings.

A sign counts for all staves, as it is often printed over the top one only. `<sound>` overrules the words.
"""

import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

from hybrid_umss.io.scores.musicxml_document import printed_text

BACK = "dacapo", "dalsegno"
KINDS = *BACK, "fine", "tocoda", "segno", "coda"  # the attributes of <sound>
# These match a direction's text in lower case, with its symbols spelt out.
LABEL = r"\W*(?P<label>\d|i{1,3}\b)?"
GOES_BACK = re.compile(
    r"(?P<aside>\b(?:on|after|senza|no|without|the|dopo|beim|nach|ohne) )?\b(?:"
    r"(?P<dacapo>d\. ?c\b|dc(?= al)|^dc$|da ?capo)|d\. ?s\b(?P<twice>\. ?s\b)?|ds(?= al)|^ds$|dal segno"
    rf")(?!\W*only){LABEL}"
)
LEAVES = re.compile(rf"^(?!.*\b(?:cresc|dim|rit|rall|accel)).*\b(?:to|al|alla|zur|la) coda{LABEL}")
PLACE = re.compile(rf"\W*(?P<kind>segno|coda)(?: (?P=kind))*\b{LABEL}")
FINE = re.compile(r"\W*(?:il )?fine?\W*(?:\(.*\)|(?:2nd|second|last) time\W*)?$")
FROM_SEGNO, TO_SEGNO = re.compile(r"\b(?:dal|from|vom) segno"), re.compile(r"\b(?:al|to|zum) segno")
WITH_REPEATS = re.compile(r"\b(?:con|with|mit|avec) (?:le |la |les )?(?:rep|rip|wied)")
MIDDLE = re.compile(r"\W*(?:trio|alternativo|maggiore|minore)\b")
HEADING = re.compile(
    r"\W*(?:[ivx]+\.|no?\. ?\d|(?:\w+ ){0,2}(?:adagi|allegr|andant|grave|largh?|lent|moderato|prest|vivac"
    r"|langsam|lebhaft|schnell|m[ei]nuet|scherz|rond|final|tema|aria|pr[eé]lud|allemand|co(?:u|r)r[ae]nt"
    r"|saraband|gavott|bourr|gig[ua]|trio))"
)


@dataclass(frozen=True)
class Jump:
    """One end of a jump.

    Attributes:
        name: What tells it from others of its kind, or "".
        times: The times through its bar at which it acts. If there are none, it acts when it usually does.
        text: Its printed words, in lower case.
        exact: Whether `<sound>` gives it, so that it stands in the right bar.
    """

    name: str = ""
    times: frozenset[int] = frozenset()
    text: str = ""
    exact: bool = False


@dataclass
class Signs:
    """One bar's signs, from all staves.

    Attributes:
        times: How often the section that it closes is played, or 0.
        bracket: The numbers of the ending that starts here, which may be none. None if no ending starts.
        line: The style of its closing bar line.
        heading: Its words that can head a movement, such as "II. Andante".
        metre, key: The time signature and the key signature that it prints, or "".
        stops: Whether every part ends it with a rest or a fermata, or holds one note through it.
    """

    number: str = ""
    opens: bool = False
    times: int = 0
    after_jump: bool = False
    bracket: set[int] | None = None
    ends_bracket: bool = False
    jumps: dict[str, Jump] = field(default_factory=dict)
    line: str = ""
    heading: str = ""
    begins_trio: bool = False
    metre: str = ""
    key: str = ""
    stops: bool = True

    @property
    def final(self) -> bool:
        return self.line == "light-heavy" and not self.times

    @property
    def closed(self) -> bool:
        """Whether its bar line ends a section."""
        return self.times > 0 or self.line in ("light-heavy", "light-light")

    @property
    def back(self) -> str | None:
        """The kind of its jump back, if it has one."""
        return next((kind for kind in reversed(BACK) if kind in self.jumps), None)


def bar_signs(score: Element) -> list[Signs]:
    """Return the signs of each written bar."""
    parts = [part.findall("measure") for part in score.iterfind("part")]
    bars = [Signs() for _ in range(max(map(len, parts), default=0) + 2)]  # There is a spare at each end.
    for measures in parts:
        for at, measure in enumerate(measures, 1):
            _mark_lines(measure, *bars[at - 1 : at + 2])
            _mark_jumps(measure, *bars[at : at + 2])
            _mark_outline(measure, bars[at])
    return bars[1:-1]


def numbers(text: str) -> set[int]:
    """Parse the times through a repeat that an ending or `time-only` names, such as "1, 2" or "1.-3."."""
    ranges = re.findall(r"(\d{1,2})(?:\.?\s*[-\u2013]\s*(\d{1,2}))?", text)
    return {turn for first, last in ranges for turn in range(int(first), int(last or first) + 1)} - {0}


def _mark_lines(measure: Element, before: Signs, bar: Signs, after: Signs) -> None:
    """Record a measure's bar lines. A repeat sign belongs to the bar that its dots face."""
    bar.opens |= measure.find(".//sound[@forward-repeat='yes']") is not None
    for line in measure.iterfind("barline"):
        closed = before if line.get("location") == "left" else bar
        if line.get("location") != "middle" and line.find("repeat[@direction='forward']") is None:
            closed.line = (line.findtext("bar-style") or closed.line).strip()
        for sign in line.iterfind("repeat"):
            if sign.get("direction") == "backward":
                times = sign.get("times", "")
                closed.times = max(1, int(times)) if times.isdecimal() else 2
                closed.after_jump = sign.get("after-jump") == "yes"
            else:
                last = line is measure[-1] and measure.find("note") is not None
                (after if line.get("location", "right" if last else "left") == "right" else bar).opens = True
        for sign in line.iterfind("ending"):
            if sign.get("type") == "start":
                bar.bracket = bar.bracket or numbers(sign.get("number", "")) or numbers(sign.text or "")
            else:
                bar.ends_bracket = True


def _mark_jumps(measure: Element, bar: Signs, after: Signs) -> None:
    """Record a measure's jumps, which leave from the end of a bar and arrive at the start of one."""
    notes = [at for at, child in enumerate(measure) if child.tag in ("note", "backup", "forward")]
    for at, child in enumerate(measure):
        if child.tag not in ("direction", "sound", "barline"):
            continue
        for kind, jump in jumps_of(child).items():
            late = bool(notes) and at > notes[-1] and (child.tag == "barline" or not jump.exact)
            owner = after if late and kind in ("segno", "coda") else bar
            known = owner.jumps.get(kind, jump)
            owner.jumps[kind] = replace(jump if jump.exact else known, text=known.text or jump.text)


def jumps_of(direction: Element) -> dict[str, Jump]:
    """Return a direction's jumps by kind. A sign among words, as in "D.S. al Coda", marks no place."""
    text, found = printed_text(direction).lower(), dict[str, Jump]()
    for sound in [direction] if direction.tag == "barline" else direction.iter("sound"):
        times = frozenset(numbers(sound.get("time-only", "")))
        found |= {k: Jump(sound.attrib[k], times, text, True) for k in KINDS if sound.get(k, "no") != "no"}
    if found:
        return found
    if back := next((match for match in GOES_BACK.finditer(text) if not match["aside"]), None):
        return {BACK[not back["dacapo"]]: Jump("2" if back["twice"] else _label(back), text=text)}
    if leaves := LEAVES.search(text):
        return {"tocoda": Jump(_label(leaves), text=text)}
    if place := PLACE.match(text):
        return {place["kind"]: Jump("2" if text == "segno segno" else _label(place), text=text)}
    return {"fine": Jump(text=text)} if FINE.match(text) else {}


def _label(match: re.Match[str]) -> str:
    label = match["label"] or ""
    return str(len(label)) if label.startswith("i") else label


def _mark_outline(measure: Element, bar: Signs) -> None:
    """Record what may show that a movement starts or ends here."""
    bar.number = bar.number or measure.get("number", "")
    if (time := measure.find("attributes/time")) is not None:
        bar.metre = f"{time.findtext('beats')}/{time.findtext('beat-type')}"
    bar.key = bar.key or measure.findtext("attributes/key/fifths", "").strip()
    texts = [printed_text(direction) for direction in measure.iterfind("direction")]
    texts = [text for text in texts if not GOES_BACK.search(text.lower())]
    bar.heading = bar.heading or " ".join(text for text in texts if HEADING.match(text.lower()))
    bar.begins_trio |= any(MIDDLE.match(text.lower()) for text in texts)
    if stems := [note for note in measure.iterfind("note") if note.find("chord") is None]:
        held = len(stems) == 1 or measure.find(".//fermata") is not None
        bar.stops &= held or stems[-1].find("rest") is not None
