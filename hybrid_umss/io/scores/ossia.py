"""Fold the notes that a score offers beside a part into the part's own."""

from bisect import bisect_left
from dataclasses import replace
from itertools import accumulate

from hybrid_umss.io.scores.musicxml_measures import NEAR, Chord, Head, Measure
from hybrid_umss.io.scores.ornaments import is_small
from hybrid_umss.score_note import ScoreNote


def set_aside(
    measures: list[Measure], own: list[int], kept: set[int]
) -> tuple[list[Measure], list[list[Chord]]]:
    """Return a part's bars with only their main notes, and each bar's offered chords.

    Notes are offered on an ossia staff, or beside main notes if they are small, hidden or marked "ossia".
    Small or hidden notes that stand alone are optional, but a cue is silent unless it is in a cadenza.

    Args:
        own, kept: The part's ordinary staves, and those together with its ossia staves.
    """
    heads = [head for measure in measures for chord in measure.chords for head in chord.heads]
    lesser = {head for head in heads if is_small(head) or _is_hidden(head)}
    if len(lesser) == len(heads):  # The whole part is printed so.
        lesser = {head for head in heads if head.element.find("cue") is not None}
    main, offered = [], list[list[Chord]]()
    for measure in measures:
        written = [(chord, head) for chord in measure.chords for head in chord.heads]
        plain = [(chord, head) for chord, head in written if head not in lesser and head.staff in own]
        if len(own) == 1 and len(plain) == len(written) and any("ossia" in t for _, t in measure.words()):
            first = next(iter(measure.voices()), "")
            lesser |= {head for chord, head in plain if chord.voice != first}
            plain = [(chord, head) for chord, head in plain if chord.voice == first]
        chords = []
        offered.append([])
        for chord in measure.chords:
            ours, aside = [], []
            for head in (head for head in chord.heads if head.staff in kept):
                if head.staff not in own:
                    aside.append(head)
                elif head not in lesser:
                    ours.append(head)
                elif any(other.staff == head.staff and c.overlaps(chord) for c, other in plain):
                    aside.append(head)
                elif chord.free or head.element.find("cue") is None:
                    ours.append(replace(head, optional=True))
            if aside:
                offered[-1].append(replace(chord, heads=aside))
            if ours or not chord.heads:
                chords.append(replace(chord, heads=ours))
        main.append(replace(measure, chords=chords))
    return main, offered


def _is_hidden(head: Head) -> bool:
    """Return whether a note is only for playback, as a spelt-out trill is, and carries no tie."""
    return head.element.get("print-object") == "no" and head.element.find("tie") is None


def with_ossia(main: list[ScoreNote], offered: list[ScoreNote]) -> list[ScoreNote]:
    """Return the main notes, for each of which the offered ones beside it are right too.

    Where the rhythms differ, the offered notes may be added, and the main ones may be left out.
    """
    offered, folded = sorted(offered, key=lambda note: note.start_s), []
    starts_s, reach_s = [n.start_s for n in offered], list(accumulate((n.end_s for n in offered), max))
    for note in main:
        near = range(bisect_left(reach_s, note.start_s + NEAR), bisect_left(starts_s, note.end_s - NEAR))
        beside = [offered[at] for at in near if offered[at].end_s > note.start_s + NEAR]
        intervals = {other.midi - note.midi for other in beside}
        added = any(other.start_s > note.start_s + NEAR for other in beside)
        struck = any(abs(other.start_s - note.start_s) < NEAR for other in beside)
        folded.append(
            replace(
                note,
                alternatives=tuple(sorted({*note.alternatives, *intervals} - {0})),
                ornament=tuple(sorted({0, *note.ornament, *intervals})) if added else note.ornament,
                optional=note.optional or not struck,
            )
            if beside
            else note
        )
    return folded
