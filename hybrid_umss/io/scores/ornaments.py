"""Apply the signs that change a part's notes or free their time: tremolos, ornaments, graces and fermatas."""

import itertools
import re
from collections import defaultdict

from hybrid_umss.io.scores.musicxml_document import number
from hybrid_umss.io.scores.musicxml_measures import NEAR, Chord, Head, Measure

NEIGHBOURS = {
    -2,
    -1,
    0,
    1,
    2,
}  # Players differ on an ornament's accidentals, and may end a trill with a turn.
NO_ORNAMENT = "tremolo", "accidental-mark"  # the other children of <ornaments>
BENDS = "scoop", "plop", "doit", "falloff"
IMPROVISED = set(range(-36, 37))
UNMEASURED = 3  # With so many beams and slashes, a tremolo is played as fast as the player likes.
MOST_STROKES = 64
GRACE = 0.125  # the quarter notes that a short grace note takes
RUN = 5  # So many grace notes make their own time, if they do not fit.
CADENZA = re.compile(r"\b(?:cadenza|kadenz|ad lib|a piacere|senza (?:misura|tempo)|freely)")


def apply_signs(measures: list[Measure]) -> None:
    """Change a part's chords into what is played, and note its pauses."""
    _free_cadenzas(measures)
    before: dict[str, Chord] = {}  # by voice, the last chord of the bar before
    trilling = defaultdict[str, bool](bool)
    for measure in measures:
        voices = measure.voices()
        for voice, chords in voices.items():
            for previous, chord in zip([before.get(voice), *chords], chords, strict=False):
                trilling[voice] = _ornament(chord, trilling[voice] and previous is not None)
                if previous:
                    _slide(previous, chord)
            _hold(measure, chords)
            _shake([chord for chord in chords if chord.grace is None])
            _place_graces(measure, chords, before.get(voice), measure is measures[0])
        before = {voice: chords[-1] for voice, chords in voices.items()}
        lines = [
            line for _, line in measure.marks if line.tag == "barline" and line.find("fermata") is not None
        ]
        places = (0.0 if line.get("location") == "left" else measure.quarters for line in lines)
        measure.pauses.extend((place, place) for place in places)


def is_small(head: Head) -> bool:
    """Return whether a note is printed as a cue is. A grace note is small anyway, and does not count."""
    note = head.element
    small = note.find("cue") is not None or note.find("type[@size='cue']") is not None
    return small and note.find("grace") is None


def _free_cadenzas(measures: list[Measure]) -> None:
    """Free the notes that have no metre, follow a word such as "cadenza", or overfill a bar as cues."""
    goes_on = False
    for measure in measures:
        said = [(place, text) for place, text in measure.words() if CADENZA.search(text)]
        small = [chord for chord in measure.chords if chord.heads and all(map(is_small, chord.heads))]
        overfull = measure.quarters > measure.metre.quarters + NEAR
        starts = [place for place, _ in said] + [chord.start for chord in small if overfull]
        starts += [0.0] * (measure.unmetred or (goes_on and (overfull or bool(small))))
        goes_on = bool(starts)
        if not starts:
            continue
        measure.pauses.append((min(starts), measure.quarters))
        improvised = not (overfull or small) and any(re.search("[ck]adenz", text) for _, text in said)
        for chord in (chord for chord in measure.chords if chord.stop > min(starts) + NEAR):
            chord.free = True
            for head in chord.heads if improvised and chord.find("fermata") is not None else ():
                head.ornament |= IMPROVISED


def _ornament(chord: Chord, trilling: bool) -> bool:
    """Mark the keys that a chord's ornaments add, and return whether a trill's wavy line goes on past it."""
    if chord.find(".") is not None or trilling:
        trilling = trilling and bool(chord.heads)
        for head in chord.heads:
            signs = [sign.tag for sign in head.element.findall("notations/ornaments/*")]
            bent = any(sign.tag in BENDS for sign in head.element.findall("notations/articulations/*"))
            if trilling or bent or any(sign not in NO_ORNAMENT for sign in signs):
                head.ornament |= NEIGHBOURS | ({-3, 3} if "accidental-mark" in signs else set())
        chord.free |= chord.find("arpeggiate") is not None
        starts, stops = (chord.find(f"ornaments/wavy-line[@type='{end}']") for end in ("start", "stop"))
        trilling = (trilling or starts is not None) and stops is None
    return trilling


def _slide(chord: Chord, following: Chord) -> None:
    if any(chord.find(f"{line}[@type='start']") is not None for line in ("glissando", "slide")):
        for head, goal in zip(chord.heads, following.heads, strict=False):
            head.ornament |= set(range(min(0, goal.key - head.key), max(0, goal.key - head.key) + 1))


def _hold(measure: Measure, chords: list[Chord]) -> None:
    for chord in chords:
        if chord.find("fermata") is not None:
            chord.fermata = True
            measure.pauses.append((chord.start, chord.stop))
        elif chord.find("articulations/caesura") is not None:
            measure.pauses.append((chord.stop, chord.stop))


def _shake(chords: list[Chord]) -> None:
    """Spell out a voice's measured tremolos, and let the notes of the others be repeated at will."""
    for chord, following in itertools.zip_longest(chords, chords[1:]):
        sign = chord.find("ornaments/tremolo")
        if sign is None or sign.get("type") == "stop" or not chord.heads:
            continue
        turns = [chord, following] if sign.get("type") == "start" and following else [chord]
        slashes, length = min(round(number(sign.text)), UNMEASURED), sum(turn.length for turn in turns)
        stroke = min(1.0, chord.value or chord.length) / 2 ** max(0, slashes)
        measured = slashes > 0 and stroke > 1 / 2**UNMEASURED and sign.get("type") != "unmeasured"
        normal, actual = (
            number(chord.element.findtext(f"time-modification/{n}-notes")) for n in ("normal", "actual")
        )
        stroke *= len(turns) * normal / actual if min(normal, actual) > 0 else 1
        strokes = length / len(turns) / stroke if stroke else 0
        if measured and 1 <= strokes <= MOST_STROKES and not any(turn.fermata for turn in turns):
            period = length / round(strokes)
            for i, turn in enumerate(turns):
                turn.strokes, turn.period, turn.length = round(strokes), period, period / len(turns)
                turn.start = chord.start + i * turn.length
            continue
        heads = [head for turn in turns for head in turn.heads]
        for head in heads:
            head.ornament |= {other.key - head.key for other in heads} if turns[1:] else {0}
        for turn in turns[1:]:
            turn.free = True


def _place_graces(measure: Measure, chords: list[Chord], before: Chord | None, first_bar: bool) -> None:
    """Give each run of a voice's grace notes the time that it takes from the note before or after it."""
    at = 0
    for is_grace, group in itertools.groupby(chords, lambda chord: chord.grace is not None):
        run = list(group)
        previous, main = chords[at - 1] if at else before, chords[at + len(run) :][:1]
        inside, at = at > 0, at + len(run)
        if not is_grace:
            continue
        place, sign = run[0].start, {k: v for c in run if c.grace is not None for k, v in c.grace.items()}
        leans = len(run) == 1 and sign.get("slash") != "yes" and "steal-time-previous" not in sign
        makes_time = len(run) >= RUN or "make-time" in sign
        opening = not inside and (makes_time or (first_bar and place == 0))
        after = bool(main and (opening or (main[0].heads and (leans or "steal-time-following" in sign))))
        giver = main[0] if after else previous
        room = giver.length if giver else 1.0
        length = min(len(run) * GRACE, room / 2)
        if share := number(sign.get("steal-time-following" if after else "steal-time-previous")):
            length = room * min(max(share, 1), 90) / 100
        elif after and leans:  # An appoggiatura has its own value, or else half of its note's.
            length = run[0].value if 0 < run[0].value < 0.7 * room else room / 2
        start = place if after else place - length
        for i, chord in enumerate(run):
            chord.start, chord.length, chord.free = start + i * length / len(run), length / len(run), True
            chord.stretch = max(1, GRACE / chord.length) if makes_time and start >= 0 and length > NEAR else 1
            for head in chord.heads:
                head.optional = True
        if makes_time:
            measure.pauses.append((max(0, start), start + length))
        if giver and after:
            giver.start, giver.length, giver.free = giver.start + length, giver.length - length, True
            if giver.strokes > 1:
                giver.start, giver.strokes, giver.length = place + giver.period, giver.strokes - 1, room
        elif giver and inside and giver.strokes == 1 and all(head.tie is None for head in giver.heads):
            giver.length = start - giver.start if giver.start < start < giver.stop else giver.length
