"""The players' route through a score, and the key in which each of them plays it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, ScorePart, crop
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import SOUNDING, Activations
from hybrid_umss.transcription.alignment import HEARD, Passage, heard_share, snap, warp
from hybrid_umss.transcription.following.locating import BLOCK, locate
from hybrid_umss.transcription.melodies import piano_roll
from hybrid_umss.transcription.segments import find_segments

SHIFTS = sorted(range(-26, 27), key=abs)  # A bass saxophone sounds 26 semitones under its written pitch.
FIGURE = 4  # successive notes that vote for a transposition
# So many notes are tried as a note's successor, if they start within so many frames of its end.
MOST_NEXT, NEXT_WITHIN = 2, 20
# These are shares of written notes that are heard.
PLAYS = 0.4  # Under this, a part is not played at that pitch.
CLEARLY_BETTER = 0.25  # A transposition must win by this much.
FOLLOWS = 0.5  # Under this, the times of a score that is said to be aligned are not believed.
CHANCE = 0.55  # This share can be heard in rhythm even in the wrong piece.
BEYOND_CHANCE = 2.5  # A passage that is really played has this many notes more than chance gives.
AROUND, RUBATO = 6, 0.5  # notes either side that set a note's pace, and the share by which it may differ
# A score is another piece unless its passages have this much of the music, or of the score, or so many notes.
COVERS, MANY_NOTES = 0.3, 40


@dataclass(frozen=True, eq=False)
class Route:
    """How a score is played. If it has no passages, the score is not played.

    Attributes:
        shifts: For each part, the semitones that it sounds above the score; None if it is not played.
        offset: Semitones from a key under the recording's tuning to the same sound on the network's grid.
        aligned: Whether the score's own times hold.
    """

    passages: list[Passage] = field(default_factory=list)
    shifts: list[int | None] = field(default_factory=list)
    offset: int = 0
    aligned: bool = False

    def expected(self, activations: Activations, score: Sequence[ScorePart]) -> list[Melody]:
        """Return each part's line as it would be if it were played with no mistake."""
        lines = _placed(_shifted(score_lines(score, self.offset), self.shifts), self.passages)
        frames = activations.frames
        return [crop(line, 0, frames) if self.aligned else snap(activations, line) for line in lines]


def score_lines(score: Sequence[ScorePart], transpose: int = 0) -> list[Melody]:
    """Return each part on the score's own frames. A note too short for a frame is dropped."""
    lines = ([FrameNote.from_note(note, transpose) for note in part.notes] for part in score)
    return [[note for note in line if note.frames > 0] for line in lines]


def find_route(activations: Activations, score: Sequence[ScorePart], offset: int, aligned: bool) -> Route:
    """Find the passages that are played, and their keys. With `aligned`, try the score's own times first."""
    lines = score_lines(score, offset)
    if aligned:
        ends = np.array([0, activations.frames])
        passages = [Passage(ends, ends)]
        shifts = _best_shifts(activations, lines, passages, [0] * len(lines))
        if _heard(activations, _shifted(lines, shifts), passages) >= FOLLOWS:
            # The user vouches for the times, so a part that is hard to hear is kept.
            return Route(passages, [shift or 0 for shift in shifts], offset, aligned=True)
    best, best_gain = Route(), 0.0
    for seed in _seeds(activations, lines):
        passages, gain = _follow(activations, _shifted(lines, seed))
        shifts = _best_shifts(activations, lines, passages, seed)
        if passages and shifts != seed:
            passages, gain = _follow(activations, _shifted(lines, shifts))
        music, written, notes = _coverage(activations, _shifted(lines, shifts), passages)
        if gain > best_gain and (max(music, written) >= COVERS or notes >= MANY_NOTES):
            best, best_gain = Route(passages, shifts, offset), gain
            if None not in shifts and music > 1 - COVERS:
                break
    return best


def _shifted(lines: list[Melody], shifts: Sequence[int | None]) -> list[Melody]:
    return [
        [] if shift is None else [note._replace(pitch=note.pitch + shift) for note in line]
        for line, shift in zip(lines, shifts, strict=True)
    ]


def _placed(lines: list[Melody], passages: list[Passage]) -> list[Melody]:
    return [[note for passage in passages for note in passage.place(line)] for line in lines]


def _follow(activations: Activations, lines: list[Melody]) -> tuple[list[Passage], float]:
    notes = [note for line in lines for note in line]
    stretches, gain = locate(activations, notes)
    passages, free = [], 0
    for stretch in stretches:
        span = slice(max(free, stretch.first - BLOCK), stretch.stop)
        passage = warp(activations, notes, span, slice(stretch.score_first, stretch.score_stop))
        if _is_played(activations, lines, passage):
            passages.append(passage)
            free = stretch.stop
    return passages, gain


def _is_played(activations: Activations, lines: list[Melody], passage: Passage) -> bool:
    """Return whether more notes are heard in their rhythm than a free warp finds in any music."""
    right = np.concatenate([_in_rhythm(activations, line, passage) for line in lines])
    needed = min(BEYOND_CHANCE, sum(map(len, lines)) / 8)
    return bool(right.sum() - CHANCE * len(right) >= needed)


def _in_rhythm(activations: Activations, line: Melody, passage: Passage) -> np.ndarray:
    """Return for each of a line's notes in a passage whether it is heard, at the pace of those around it."""
    line = [note for note in line if passage.has(note.first) and passage.has(note.stop - 1)]
    placed = passage.place(line)
    if not line:
        return np.zeros(0, bool)
    played, written = (np.diff([n.first for n in notes], append=notes[-1].stop) for notes in (placed, line))
    pace = np.log((played + 1) / written)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(pace, AROUND, "reflect"), 2 * AROUND + 1)
    due = written * np.exp(np.median(around, axis=1))
    steady = np.abs(played - due) <= 2 + RUBATO * np.minimum(played, due)
    return steady & np.array([heard_share(activations, note) >= 0.5 for note in placed])


def _heard(activations: Activations, lines: list[Melody], passages: list[Passage]) -> float:
    """Return the share of the passages' notes that are heard."""
    placed = [note for line in _placed(lines, passages) for note in line]
    return sum(heard_share(activations, note) >= 0.5 for note in placed) / max(1, len(placed))


def _coverage(activations: Activations, lines: list[Melody], passages: list[Passage]) -> tuple[float, ...]:
    """Return the passages' shares of the music and of the score's notes, and their number of notes."""
    sounding = activations.polyphony() > 0
    inside = sum(np.count_nonzero(sounding[p.frames[0] : p.frames[-1]]) for p in passages)
    notes = sum(any(p.has(note.first) for p in passages) for line in lines for note in line)
    return inside / max(1, sounding.sum()), notes / max(1, sum(map(len, lines))), notes


def _best_shifts(
    activations: Activations, lines: list[Melody], passages: list[Passage], shifts: Sequence[int | None]
) -> list[int | None]:
    """Return each part's transposition, given its timing. A part moves only to notes that no other has."""
    placed = _placed(lines, passages)
    salient, best = activations.salience > HEARD, list(shifts)
    for index, line in enumerate(placed):
        if not line:  # The part rests throughout.
            best[index] = best[index] or 0
            continue
        others = _shifted(placed, [None if i == index else shift for i, shift in enumerate(best)])
        free = salient & ~piano_roll(others, activations.frames)
        usual = best[index] or 0
        shares = _shares(free, line) - CLEARLY_BETTER
        shares[SHIFTS.index(usual)] = _shares(salient, line)[SHIFTS.index(usual)]
        best[index] = SHIFTS[int(shares.argmax())] if shares.max() >= PLAYS else None
    return best


def _shares(salient: np.ndarray, line: Melody) -> np.ndarray:
    """Return for each of `SHIFTS` the share of a line's notes that are salient for half of their length."""
    heard, shifts = np.zeros(len(SHIFTS)), np.array(SHIFTS)
    for note in line:
        pitches, row = note.pitch + shifts, 2 * salient[note.span].sum(axis=0) >= max(1, note.frames)
        heard += row[pitches % NOTES] & (pitches >= 0) & (pitches < NOTES)
    return heard / len(line)


def _seeds(activations: Activations, lines: list[Melody]) -> Iterator[list[int | None]]:
    """Yield transpositions to try: none, those that the parts' figures vote for, and each part alone."""
    yield [0] * len(lines)
    played, votes = _played_figures(activations), np.zeros((len(lines), len(SHIFTS)))
    for row, line in zip(votes, lines, strict=True):
        pitches = [n.pitch for i, n in enumerate(line) if not i or n.pitch != line[i - 1].pitch]
        written = Counter(zip(*(pitches[i:] for i in range(FIGURE)), strict=False))
        for figure, count in written.items():
            row += [min(count, played[tuple(pitch + shift for pitch in figure)]) for shift in SHIFTS]
    voted = [SHIFTS[index] for index in votes.argmax(axis=1)]
    common = [SHIFTS[int(votes.sum(axis=0).argmax())]] * len(lines)
    surest = np.argsort(-votes.max(axis=1))[:2]
    alone = [tuple(voted[i] if i == part else None for i in range(len(lines))) for part in surest]
    for seed in dict.fromkeys([tuple(voted), tuple(common), *alone]):
        if set(seed) != {0}:
            yield list(seed)


def _played_figures(activations: Activations) -> Counter[tuple[int, ...]]:
    """Count how often each run of `FIGURE` changing pitches is heard, from whichever players."""
    notes = [segment for segment in find_segments(activations) if segment.salience > SOUNDING]
    firsts = np.array([note.first for note in notes])
    following = []
    for note in notes:
        window = max(note.first + 1, note.stop - NEXT_WITHIN // 2), note.stop + NEXT_WITHIN
        near = [i for i in range(*np.searchsorted(firsts, window)) if notes[i].pitch != note.pitch]
        following.append(sorted(near, key=lambda i: abs(notes[i].pitch - note.pitch))[:MOST_NEXT])
    runs: list[set[tuple[int, ...]]] = [{(note.pitch,)} for note in notes]
    for _ in range(FIGURE - 1):
        runs = [
            {(note.pitch, *run) for i in after for run in runs[i]}
            for note, after in zip(notes, following, strict=True)
        ]
    return Counter(run for from_note in runs for run in from_note)
