"""Play through a part's bars, and give its notes their times, with ties joined."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from hybrid_umss.io.scores.bar_signs import numbers
from hybrid_umss.io.scores.musicxml_bars import Timeline
from hybrid_umss.io.scores.musicxml_document import number
from hybrid_umss.io.scores.musicxml_measures import NEAR, Chord, Head, Measure
from hybrid_umss.io.scores.pedal import LONGEST_RING_S
from hybrid_umss.score_note import ScoreNote

PEDAL = {"start": (False, True), "change": (False, True), "sostenuto": (True,), "stop": (False,)}


class Timed(NamedTuple):
    """A note, with the chord and the head that start it."""

    note: ScoreNote
    chord: Chord
    head: Head


def timed_notes(bars: list[list[Chord]], timeline: Timeline) -> list[Timed]:
    """Return the notes of each written bar's chords, for every time that they are played."""
    notes: list[Timed] = []
    tied = defaultdict[int, list[int]](list)  # by key, the indices of the notes that a tie leads on from
    sounding: list[int] = []  # the indices of the notes that end in the last bar
    for place, index, turn in _turns(timeline, len(bars)):
        for grace in (chord for chord in bars[index] if chord.start < 0):
            for at in (at for at in sounding if notes[at].chord.voice == grace.voice):
                notes[at] = notes[at]._replace(
                    note=_cut(notes[at].note, timeline.seconds(place, grace.start))
                )
        sounding = []
        for chord in sorted(bars[index], key=lambda chord: chord.start):
            for head in (head for head in chord.heads if chord.length > 0 and _applies(head.element, turn)):
                for stroke in range(chord.strokes):
                    note = _note(chord, head, timeline, place, chord.start + stroke * chord.period)
                    held = _held(tied[head.key], notes, chord, timeline.seconds(place, chord.start))
                    if held is None:
                        held = len(notes)
                        notes.append(Timed(note, chord, head))
                    else:
                        notes[held] = notes[held]._replace(note=_joined(notes[held].note, note))
                    if chord.strokes == 1 and head.tie is not None and _applies(head.tie, turn):
                        tied[head.key].append(held)
                    else:
                        sounding.append(held)
    return [timed for timed in notes if timed.note.end_s > 0]  # A grace note may find no room before bar 1.


def pedal_changes(measures: list[Measure], timeline: Timeline) -> Iterator[tuple[float, bool]]:
    """Yield the times at which a part's pedal goes down or up. A new "Ped." lifts the last."""
    for place, index, _ in _turns(timeline, len(measures)):
        for offset, mark in measures[index].marks:
            moves = [down for sign in mark.iter("pedal") for down in PEDAL.get(sign.get("type", ""), ())]
            depths = filter(None, (sound.get("damper-pedal") for sound in mark.iter("sound")))
            for down in moves or [depth == "yes" or number(depth) > 0 for depth in depths]:
                yield timeline.seconds(place, offset), down


def _turns(timeline: Timeline, count: int) -> Iterator[tuple[int, int, int]]:
    """Yield the place, index and time through of each played bar that is among the first `count`."""
    turns = Counter[int]()
    for place, bar in enumerate(timeline.bars):
        turns[bar.index] += 1
        if bar.index < count:
            yield place, bar.index, turns[bar.index]


def _applies(element: Element, turn: int) -> bool:
    return "time-only" not in element.attrib or turn in (numbers(element.attrib["time-only"]) or {turn})


def _note(chord: Chord, head: Head, timeline: Timeline, place: int, start: float) -> ScoreNote:
    rings = any(sign.get("type") == "let-ring" for sign in head.element.iter("tied"))
    return ScoreNote(
        max(0.0, timeline.seconds(place, start)),
        timeline.seconds(place, start + chord.length),
        head.key,
        elements=head.elements,
        beat=timeline.beat(place, start),
        quarters=chord.length,
        optional=head.optional,
        free=chord.free,
        fermata=chord.fermata,
        alternatives=tuple(sorted(head.alternatives)),
        ornament=tuple(sorted(head.ornament)),
        rings_s=LONGEST_RING_S * rings,
    )


def _held(tied: list[int], notes: list[Timed], chord: Chord, start_s: float) -> int | None:
    """Take from `tied` the note that ends as a chord starts. Of two in unison, take its own voice's."""
    tied[:] = [at for at in tied if notes[at].note.end_s > start_s - NEAR]
    ending = [at for at in tied if notes[at].note.end_s < start_s + NEAR]
    held = min(ending, key=lambda at: notes[at].chord.voice != chord.voice, default=None)
    if held is not None:
        tied.remove(held)
    return held


def _cut(note: ScoreNote, time_s: float) -> ScoreNote:
    """End a note where the next bar's grace notes start, if it lasts through that time."""
    if not note.start_s + NEAR < time_s < note.end_s:
        return note
    share = (time_s - note.start_s) / (note.end_s - note.start_s)
    return replace(note, end_s=time_s, quarters=share * (note.quarters or 0))


def _joined(first: ScoreNote, second: ScoreNote) -> ScoreNote:
    """Join two tied notes. A grace note that is tied to its main note is no longer optional."""
    return replace(
        first,
        end_s=second.end_s,
        elements=first.elements + second.elements,
        quarters=(first.quarters or 0) + (second.quarters or 0),
        optional=first.optional and second.optional,
        fermata=first.fermata or second.fermata,
        ornament=tuple(sorted({*first.ornament, *second.ornament})),
        rings_s=second.rings_s,
    )
