"""A score as a prior for the tracker. It tips the balance, and never makes a note that is not heard."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, Note, ScorePart
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import Activations, Query
from hybrid_umss.transcription.alignment import heard_share
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.segments import SHORTEST
from hybrid_umss.transcription.tracking import MOST_SOURCES, PRESENT_SHARE, count_sources

# These are added to the network's logits.
WRITTEN = 1.5  # to the salience of a written note
STARTS, GOES_ON = 3.5, -2.0  # to the onset at its start, and within it
DOUBLED = 4.0  # to the unison of a note that two parts have
ACCOMPANYING = -6.0  # to the salience of a note that only the accompaniment has
# A part's claim on a note, where the transcriptor's probability would be 1 at most.
OWN_CLAIM, NEAR_CLAIM = 3.0, 1.5
NEAR = 2  # semitones within which a wrong note usually lies
RINGS = 60  # frames for which a written note may go on sounding, on an open string or in the room
UNHEARD, CLEAR = 0.2, 1.0  # the share of a note's frames that are salient; a mean salience logit


def sound_of(activations: Activations, line: Melody) -> Query:
    """The mean embedding and register of a line's notes."""
    sums = [activations.along(activations.embeddings, note).sum(axis=0) for note in line]
    total = np.sum(sums or [activations.embeddings[0, 0]], axis=0)
    register = float(np.mean([note.pitch for note in line] or [40]))
    return Query((total / (np.linalg.norm(total) + 1e-9)).astype(np.float32), register)


class Prior:
    """What to track, given a score. With none, it is the recording as it is.

    Args:
        named: How many queries the user has given. The parts' own follow them.
        sources: How many play in all, if the user has said.

    Attributes:
        activations, queries, players, stated: For `track_present`.
        known: The lines that are taken from the score, because there are more players than can be tracked.
        lower: Each part's lower notes of double stops, where they are heard.
    """

    def __init__(
        self,
        activations: Activations,
        route: Route,
        score: Sequence[ScorePart],
        accompaniment: Sequence[Note],
        named: int,
        sources: int | None,
    ) -> None:
        self._plain, self._aligned = activations, route.aligned
        self._expected = route.expected(activations, score)
        self._heard = [[n for n in line if heard_share(activations, n) > UNHEARD] for line in self._expected]
        lower = route.expected(activations, [replace(part, notes=part.lower) for part in score])
        self.lower = [[n for n in line if heard_share(activations, n) > UNHEARD] for line in lower]
        written = self._expected + lower
        activations = _without_chords(activations, route, accompaniment, written)
        playing = [index for index, line in enumerate(self._heard) if line]
        others = sources - len(score) if sources else _count_others(activations, route, written)
        fits = len(playing) + max(others, named) <= MOST_SOURCES
        self._tracked = playing if fits else []
        self.known = [] if fits else [self._heard[index] for index in playing]
        self.queries = [sound_of(activations, self._heard[index]) for index in self._tracked]
        self.players, self.stated = len(self._tracked) + others, sources is not None
        primed = _primed(activations, [self._expected[index] for index in self._tracked])
        self.activations = _without(primed, self.known + self.lower if any(self.lower) else self.known)

    def settles(self, tracks: int) -> bool:
        """Whether the score gives the notes and times of all tracks, so that trial fits would add nothing."""
        return self._aligned and tracks == len(self._tracked)

    def played(self, tracked: Mapping[int, Melody]) -> list[Melody]:
        """Each part's line, from the tracker's lines by their place in `queries`."""
        lines = list(self._heard)
        for place, part in enumerate(self._tracked):
            if place in tracked:
                lines[part] = self._corrected(part, tracked[place]) if self._aligned else tracked[place]
        return lines

    def _corrected(self, part: int, tracked: Melody) -> Melody:
        """An aligned part as it is written, but for the notes that the recording clearly contradicts."""
        salience = self._plain.salience
        written = np.zeros(salience.shape, bool)
        for note in (note for line in self._expected for note in line if 0 <= note.pitch < NOTES):
            written[note.span, note.pitch] = True
        pitches, owners = np.full((2, len(salience)), -1)
        for index, note in enumerate(self._expected[part]):
            if 0 <= note.pitch < NOTES and salience[note.span, note.pitch].max() > -3 * CLEAR:
                pitches[note.span], owners[note.span] = note.pitch, index
        for index, note in enumerate(tracked, len(self._expected[part])):
            own = pitches[note.span]
            unheard = (own < 0) | (salience[np.arange(note.first, note.stop), own] < -CLEAR)
            new = written[note.span, note.pitch].mean() < UNHEARD and unheard.mean() > 0.5
            if new and note.frames > 2 * SHORTEST and salience[note.span, note.pitch].mean() > CLEAR:
                pitches[note.span], owners[note.span] = note.pitch, index
        edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
        runs = (FrameNote(a, b, int(pitches[a])) for a, b in pairwise(edges))
        whole = set(self._expected[part])
        return [n for n in runs if n.pitch >= 0 and (n in whole or heard_share(self._plain, n) > UNHEARD)]


def _count_others(activations: Activations, route: Route, expected: list[Melody]) -> int:
    """How many play besides the score's parts, within its passages or outside them."""
    if not route.passages:
        return count_sources(activations)
    unwritten, excused = activations.salience > 0.5, np.zeros(len(activations.salience), int)
    for note in (note for line in expected for note in line if 0 <= note.pitch < NOTES):
        unwritten[max(0, note.first - SHORTEST) : note.stop + RINGS, note.pitch] = False
        excused[note.span] += heard_share(activations, note) < 0.5  # a wrong note is no other player
    polyphony, playing = activations.polyphony(), sum(map(bool, expected))
    spare = polyphony - playing
    for passage in route.passages:
        inside = slice(passage.frames[0], passage.frames[-1])
        spare[inside] = unwritten[inside].sum(axis=1) - excused[inside]
    enough = PRESENT_SHARE * np.count_nonzero(polyphony)
    return sum(bool(np.count_nonzero(spare >= n) > enough) for n in range(1, MOST_SOURCES + 1))


def _primed(activations: Activations, lines: list[Melody]) -> Activations:
    """The activations with these lines made more likely, and with a transcription for each."""
    if not lines:
        return activations
    frames = len(activations.salience)
    claims = np.full((frames, len(lines), NOTES + 1), -10, np.float16)
    parts, lift = np.zeros((frames, NOTES), np.int8), np.zeros((frames, NOTES), np.float16)
    astray = np.zeros((frames, NOTES), bool)
    notes = [(i, n) for i, line in enumerate(lines) for n in line if 0 <= n.pitch < NOTES]
    for index, note in notes:
        claims[note.span, index, max(0, note.pitch - NEAR) : note.pitch + NEAR + 1] = np.log(NEAR_CLAIM)
        claims[note.span, index, note.pitch] = np.log(OWN_CLAIM)
        parts[note.span, note.pitch] += 1
        if heard_share(activations, note) < UNHEARD:  # it may be a wrong note, hidden in another part's
            astray[note.span, max(0, note.pitch - NEAR) : note.pitch + NEAR + 1] = True
        lift[note.first + 2 * SHORTEST : note.stop, note.pitch] = GOES_ON
    for _, note in notes:
        lift[note.first, note.pitch] = STARTS
    return replace(
        activations,
        salience=activations.salience + np.float32(WRITTEN) * (parts > 0),
        onset=activations.onset + lift,
        unison=activations.unison + np.float32(DOUBLED) * (parts > 1) + np.float32(DOUBLED / 2) * astray,
        transcriptions=np.concatenate([activations.transcriptions, claims], axis=1, dtype=np.float16),
    )


def _without_chords(
    activations: Activations, route: Route, accompaniment: Sequence[Note], expected: list[Melody]
) -> Activations:
    """The activations less the accompaniment's notes, but for those near a melody's."""
    if not accompaniment:
        return activations
    shifts = {shift for shift in route.shifts if shift is not None}
    cells = np.zeros(activations.salience.shape, bool)
    for shift in {0} | (shifts if len(shifts) == 1 else set()):  # the whole piece may be in another key
        chords = [FrameNote.from_note(note, route.offset + shift) for note in accompaniment]
        for note in (note for passage in route.passages for note in passage.place(chords)):
            cells[note.span, max(0, note.pitch) : max(0, note.pitch + 1)] = True
    for note in (note for line in expected for note in line):
        cells[note.span, max(0, note.pitch - NEAR) : max(0, note.pitch + NEAR + 1)] = False
    return replace(activations, salience=activations.salience + np.float32(ACCOMPANYING) * cells)


def _without(activations: Activations, lines: list[Melody]) -> Activations:
    """The activations with these lines removed: their notes stay salient only where they are doubled."""
    if not lines:
        return activations
    salience = activations.salience.copy()
    for first, stop, pitch in (note for line in lines for note in line):
        cells = slice(max(0, first - 2), stop + 2), slice(max(0, pitch), max(0, pitch + 1))
        salience[cells] = np.minimum(salience[cells], activations.unison[cells] - 1)
    return replace(activations, salience=salience)
