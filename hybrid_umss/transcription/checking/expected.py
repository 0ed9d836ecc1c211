"""The written notes of the melody parts, at the rough times that the route gives them."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, ScorePart
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE, NOTES
from hybrid_umss.score_note import ScoreNote, score_note
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.following.timeline import notes_between

PACE_NOTES = 4  # So many notes either side of a note say at which pace it goes.


@dataclass(frozen=True)
class Expected:
    """One time through a written note.

    Attributes:
        rough: Where the route has it.
        written: The note in the score's time, at the key that should sound.
        position: Its place among its part's notes, in the order played.
        length: The frames that it lasts at the pace of the notes around it.
        until_next: Likewise the frames until its line's next note starts, or None at the end of a passage.
    """

    rough: FrameNote
    written: ScoreNote
    position: int
    length: float
    until_next: float | None

    @property
    def pitch(self) -> int:
        return self.rough.pitch

    @property
    def right_pitches(self) -> list[int]:
        """The pitches that the score allows in its place, the written one first."""
        steps = dict.fromkeys((0, *self.written.alternatives, *self.written.ornament))
        return [self.pitch + step for step in steps if 0 <= self.pitch + step < NOTES]


def expected_lines(route: Route, part: ScorePart, shift: int | None, frames: int) -> list[list[Expected]]:
    """Return a part's upper line, and the lower notes of its double stops. Both are empty if it is silent."""
    lines: list[list[Expected]] = [[], []]
    if shift is None:
        return lines
    lower, count = {(note.start_s, note.midi + shift) for note in part.lower}, 0
    for passage in route.passages:
        score_s = passage.score_frames * FRAME_S
        notes = list(enumerate(notes_between(part, score_s[0], score_s[-1], shift), count))
        count += len(notes)
        for under, line in enumerate(lines):
            chosen = [(i, score_note(n)) for i, n in notes if ((n.start_s, n.midi) in lower) == under]
            written_s = np.reshape([(n.start_s, n.end_s) for _, n in chosen], (-1, 2))
            written_s = written_s.clip(score_s[0], score_s[-1])
            edges = np.interp(written_s, score_s, passage.frames).round().astype(int).clip(0, frames - 1)
            gaps_s = np.diff(written_s[:, 0], append=written_s[-1:, 1]).clip(1e-3)
            paces = np.diff(edges[:, 0], append=edges[-1:, 1]) / gaps_s
            for i, (position, note) in enumerate(chosen):
                pitch = min(max(note.midi + route.offset - LOWEST_NOTE, 0), NOTES - 1)
                pace = max(float(np.median(paces[max(0, i - PACE_NOTES) : i + PACE_NOTES + 1])), 1.0)
                first, stop = edges[i].tolist()
                rough, length = FrameNote(first, stop, pitch), pace * float(np.ptp(written_s[i]))
                until_next = pace * float(gaps_s[i]) if i + 1 < len(chosen) else None
                line.append(Expected(rough, note, position, length, until_next))
    return lines


def expected_chords(route: Route, ensemble: Ensemble) -> Melody:
    """Return the notes of the score's chordal parts, where the route has them."""
    if route.chord_shift is None:
        return []
    chords = [FrameNote.from_note(note, route.offset + route.chord_shift) for note in ensemble.chords]
    return [note for passage in route.passages for note in passage.place(chords)]
