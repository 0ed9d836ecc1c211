"""Turn written harmonics into the notes that sound.

A string that is touched at a node of one of its partials sounds that partial. Where the notation leaves the
string or the node open, the likeliest pitch is taken, and the others are its alternatives.
"""

from hybrid_umss.instruments import has_word, part_instrument
from hybrid_umss.io.scores.musicxml_measures import Chord, Head

# Semitones above the string, from the touched note to the one that sounds. The usual nodes come first.
NODES = {5: 24, 12: 12, 7: 19, 19: 19, 24: 24, 4: 28, 9: 28, 16: 28, 28: 28, 3: 31}
PARTIALS = 12, 19, 24, 28
GUITAR, BASS = (40, 45, 50, 55, 59, 64), (28, 33, 38, 43)
BOWED = {
    "violin": (55, 62, 69, 76),
    "viola": (48, 55, 62, 69),
    "cello": (36, 43, 50, 57),
    "double_bass": BASS,
}
HARP = 46
ROLES = "base", "touching", "sounding"


def open_strings(name: str, program: int) -> tuple[int, ...]:
    """Return the sounding keys of a part's open strings, if it has any."""
    if program in range(32, 40):
        return BASS
    guitar = program in range(24, 32) or has_word(name, "guitars?")
    return GUITAR if guitar else BOWED.get(part_instrument(name, program) or "", ())


def sound_harmonics(chord: Chord, strings: tuple[int, ...], program: int) -> None:
    """Leave a chord with one head for each of its harmonics, at sounding pitch."""
    roles = {head: _role(head, bool(strings)) for head in chord.heads}
    if not any(roles.values()):
        return
    heads = sorted(chord.heads, key=lambda head: head.key)
    if sounding := [head for head in heads if roles[head] == "sounding"]:
        fingered = any(roles[head] == "touching" for head in heads)
        for head in heads:
            if roles[head] in ROLES[:2] or (fingered and not roles[head] and head.key < sounding[0].key):
                _merge(chord, sounding[0], head)
        return
    for touch in (head for head in heads if roles[head] == "touching"):
        below = {touch.key - h.key: h for h in heads if roles[h] != "touching" and h in chord.heads}
        if base := next((below[node] for node in NODES if node in below), None):
            keys = [base.key + NODES[touch.key - base.key]]
            _merge(chord, touch, base)
        else:
            keys = _at_node(touch.key, strings)
        # A small head may show what sounds. It can be printed an octave low.
        for shown in [h for h in heads if h.key > touch.key and roles[h] != "touching" and h in chord.heads]:
            if any((key - shown.key) % 12 == 0 for key in keys):
                keys.sort(key=lambda key: abs(key - shown.key))
                _merge(chord, touch, shown)
        _sound(touch, keys or [touch.key])
    for head in (head for head in chord.heads if roles[head] in ("base", "circle")):
        _sound(head, _alone(head, roles[head], strings, program))


def _role(head: Head, stringed: bool) -> str:
    harmonic = head.element.find("notations/technical/harmonic")
    if harmonic is not None and (named := [r for r in ROLES if harmonic.find(f"{r}-pitch") is not None]):
        return named[0]
    if (head.element.findtext("notehead") or "").strip() == "diamond" and (stringed or harmonic is not None):
        return "touching"
    return "" if harmonic is None else "circle" if harmonic.find("artificial") is None else "base"


def _at_node(key: int, strings: tuple[int, ...]) -> list[int]:
    """Return the keys that touching an open string here can give, with the lowest partial first."""
    nodes = [(NODES[key - string], string) for string in strings if key - string in NODES]
    return [string + partial for partial, string in sorted(nodes)]


def _alone(head: Head, role: str, strings: tuple[int, ...], program: int) -> list[int]:
    """Return the keys that a harmonic written with one ordinary head can mean, with the likeliest first."""
    key, above = head.key, [head.key + partial for partial in PARTIALS]
    if program == HARP:
        return [key + 12, key]
    if role == "circle":
        return [key, *_at_node(key, strings), *[key + 12] * (strings == GUITAR)]
    if head.element.find("notations/technical/harmonic/artificial") is not None:
        return [key + (12 if strings == GUITAR else 24), *above]
    return above if key in strings or not strings else [key, *above]


def _merge(chord: Chord, kept: Head, other: Head) -> None:
    kept.elements = tuple(sorted(kept.elements + other.elements))
    if kept.tie is None and other.tie is not None:
        kept.element = other.element
    chord.heads.remove(other)


def _sound(head: Head, keys: list[int]) -> None:
    head.key = min(keys[0], 127)
    head.alternatives |= {key - head.key for key in keys} - {0}
