"""The verdicts, carried over to the numbered notes of the finished sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hybrid_umss.controls import Note, Source
from hybrid_umss.transcription.following.pairing import SURE, pair
from hybrid_umss.transcription.following.timeline import Outcome
from hybrid_umss.written import WrittenNote


@dataclass(frozen=True)
class Judged:
    """A written note, a played one, or both. The played one's `confidence` is the verdict's probability."""

    position: int | None
    played: Note | None
    right: bool = False


def settle(source: Source, judged: Sequence[Judged]) -> tuple[Source, dict[int, Outcome]]:
    """Return the source, in which a departure's confidence is its verdict's, and each written note's outcome.

    A right note keeps the confidence of its sound, which says whether its pitch can be measured.
    """
    outcomes = {
        one.position: Outcome(None, one.played is not None) for one in judged if one.position is not None
    }
    played = [(one, one.played) for one in judged if one.played]
    confidences = {}
    for i, j in pair(
        [WrittenNote(n.start_s, n.end_s, n.midi, n.start_s) for _, n in played], source.notes
    ).items():
        (one, note), found = played[i], source.notes[j]
        if not one.right:
            confidences[found.number] = note.confidence
        elif found.midi != note.midi:  # The fit has drifted from a key that was judged to be right.
            confidences[found.number] = min(1 - note.confidence, note.confidence)
        if one.position is not None:
            outcomes[one.position] = Outcome(found.number, one.right and note.confidence < SURE)

    def rated(notes: tuple[Note, ...]) -> tuple[Note, ...]:
        return tuple(replace(n, confidence=round(confidences.get(n.number, n.confidence), 3)) for n in notes)

    lines = tuple(replace(line, notes=rated(line.notes)) for line in source.lines)
    return replace(source, notes=rated(source.notes), lines=lines), outcomes
