"""From the verdicts to the lines that a part's player is fitted on."""

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.transcription.activations import SOUNDING, Activations
from hybrid_umss.transcription.checking.verdicts import CheckedPart
from hybrid_umss.transcription.melodies import SHORTEST
from hybrid_umss.transcription.parameters import TUNED
from hybrid_umss.transcription.stops import SHORTEST_STOP

FADED = 2.0  # A faint note has ended once its salience is this far under its peak.


def played_lines(
    activations: Activations, part: CheckedPart, taken: np.ndarray, bowed: bool, aligned: bool
) -> tuple[Melody, Melody]:
    """Return a part's notes, and those that it plays with them on another string.

    An unwritten note through which a written one goes on sounding is a double stop, or is not the player's.

    Args:
        taken: (frame, note), true where another player has that note.
        aligned: Whether the written notes keep their ends.
    """
    upper, lower = (_apart([v.played for v in line if v.played], activations.frames) for line in part.lines)
    fixed = set(upper + lower) if aligned else set()
    for note, _ in part.unwritten:
        sounding = [other for other in upper if _sounds_through(activations, other, note)]
        line, possible = (lower, bowed and note.frames >= SHORTEST_STOP) if sounding else (upper, True)
        if not (sounding or aligned):
            upper[:] = [_after_grace(other, note) for other in upper]
        if possible and all(abs(other.first - note.first) >= SHORTEST for other in line):
            line.append(note)

    def ended(line: Melody) -> Melody:
        line = sorted(line)
        limits = [*(note.first for note in line[1:]), activations.frames]
        return [
            note._replace(
                stop=min(limit, note.stop if note in fixed else _end(activations, note, limit, taken))
            )
            for note, limit in zip(line, limits, strict=False)
        ]

    return ended(upper), ended(lower)


def _apart(notes: Melody, frames: int) -> Melody:
    """Give each note at least `SHORTEST` frames, by putting off those that follow too closely."""
    line: Melody = []
    for first, stop, pitch in notes:
        first = max(first, line[-1].first + SHORTEST) if line else first
        line.append(FrameNote(first, max(stop, first + SHORTEST), pitch))
    return [note for note in line if note.first + SHORTEST <= frames]


def _after_grace(main: FrameNote, grace: FrameNote) -> FrameNote:
    """Put off a note's start if another key takes it, as a grace note does that is played on the beat."""
    takes_start = abs(main.first - grace.first) < SHORTEST and main.pitch != grace.pitch
    return main._replace(first=grace.stop) if takes_start and main.stop - grace.stop >= SHORTEST else main


def _sounds_through(activations: Activations, held: FrameNote, note: FrameNote) -> bool:
    within = held.first <= note.first + note.frames // 2 < held.stop and held.pitch != note.pitch
    return within and bool(activations.salience[note.span, held.pitch].mean() > SOUNDING)


def _end(activations: Activations, note: FrameNote, limit: int, taken: np.ndarray) -> int:
    """Return where a note fades. It outlasts its rough end only while it is heard, and no one else has it."""
    salience = activations.salience[note.first : limit, note.pitch]
    expected = salience[: note.frames]
    faded = min(TUNED.faintest, float(expected.max()) - FADED)
    end = max(SHORTEST, 1 + int(np.cumsum((expected - faded).clip(-1, 2)).argmax()))
    if end >= len(expected):
        over = (salience[end:] < TUNED.faintest) | taken[note.first + end : limit, note.pitch]
        end += int(np.r_[over, True].argmax())
    return note.first + end
