"""Which written notes each accompanying source has to play, passage by passage."""

from collections.abc import Sequence
from itertools import islice

from hybrid_umss.controls import Analysis, ScorePart
from hybrid_umss.frames import FRAME_S
from hybrid_umss.instruments import has_word
from hybrid_umss.separation.keys.notes import WrittenPassage
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.parts import GUITAR
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.following.timeline import chordal_parts, notes_between

GUITARS = range(24, 32)  # General MIDI's


def instrument_of(part: ScorePart) -> str:
    """Return the source of Cerberus that is nearest to a chordal part's instrument."""
    return "guitar" if part.program in GUITARS or has_word(part.name, GUITAR) else "piano"


def written_parts(route: Route, ensemble: Ensemble, players: Analysis) -> dict[str, list[WrittenPassage]]:
    """Return the passages of `piano` and of `guitar`, if they have notes. Two hands' tracks are joined."""
    parts: dict[str, list[WrittenPassage]] = {}
    for part, followed in zip(ensemble.chordal, chordal_parts(route, ensemble, players), strict=False):
        if followed.notes:
            name = instrument_of(part)
            spans_s = (passage.score_frames[[0, -1]] * FRAME_S for passage in route.passages)
            scored = [notes_between(part, begin_s, end_s, 0) for begin_s, end_s in spans_s]
            placed = iter(followed.notes)
            passages = [
                list(zip((n.start_s for n in ns), islice(placed, len(ns)), strict=True)) for ns in scored
            ]
            parts[name] = _joined(parts.get(name), passages)
    return parts


def by_source(
    parts: dict[str, list[WrittenPassage]], sources: Sequence[str]
) -> dict[int, list[WrittenPassage]]:
    """Return the parts by the index of the source that plays them. A guitar may stand in for a piano."""
    chordal = [name for name in sources if name in ("piano", "guitar")]
    played: dict[int, list[WrittenPassage]] = {}
    for name, passages in parts.items() if chordal else ():
        index = sources.index(name if name in chordal else chordal[0])
        played[index] = _joined(played.get(index), passages)
    return played


def _joined(some: Sequence[WrittenPassage] | None, others: Sequence[WrittenPassage]) -> list[WrittenPassage]:
    pairs = zip(some or [()] * len(others), others, strict=True)
    return [sorted([*one, *other], key=lambda entry: entry[0]) for one, other in pairs]
