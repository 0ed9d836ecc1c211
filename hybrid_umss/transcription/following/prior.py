"""A score as a prior for the tracker. It tips the balance, and never makes a note that is not heard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, Note
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import CLEAR, Activations, Query
from hybrid_umss.transcription.alignment import heard_share
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.melodies import SHORTEST, piano_roll
from hybrid_umss.transcription.tracking import MOST_SOURCES, PRESENT_SHARE, count_sources

WRITTEN = 1.5  # added to the salience of a written note
STARTS, GOES_ON = 3.5, -2.0  # added to the onset logit at its start, and within it
DOUBLED = 4.0  # added to the unison logit of a note that two parts have
ACCOMPANYING = -6.0  # added to the salience of a note that only the accompaniment has
OWN_CLAIM, NEAR_CLAIM = 3.0, 1.5  # a part's claim on its note and on those near it. A query's is at most 1.
NEAR = 2  # semitones within which a wrong note usually lies
RINGS = 60  # frames for which a written note may go on sounding, on an open string or in the room
UNHEARD = 0.2  # A note is not heard if it is salient for less than this share of its frames.
# A played note overrules an aligned one if its salience is above this, and the other's below minus this.
OVERRULES = 1.0


@dataclass(frozen=True, eq=False)
class Prior:
    """What the tracker is to look for, given a score. With no score, that is the recording as it is.

    Attributes:
        activations: The recording's, with the written notes made more likely.
        players: How many players to track.
        expected, heard, lower: Each part's notes, those of them that are heard, and its heard lower notes.
        tracked, queries: The indices of the parts that are tracked, and their sounds.
        known: The lines that are taken from the score, because there are more players than can be tracked.
    """

    activations: Activations
    players: int = 0
    expected: Sequence[Melody] = ()
    heard: Sequence[Melody] = ()
    lower: Sequence[Melody] = ()
    tracked: Sequence[int] = ()
    queries: Sequence[Query] = ()
    known: Sequence[Melody] = ()

    def played(self, plain: Activations, aligned: bool, tracks: Mapping[int, Melody]) -> list[Melody]:
        """Return each part's line, given the recording's activations and the tracks of the `queries`."""
        lines = list(self.heard)
        for place, part in enumerate(self.tracked):
            if place in tracks:
                lines[part] = self._corrected(plain, part, tracks[place]) if aligned else tracks[place]
        return lines

    def _corrected(self, plain: Activations, part: int, track: Melody) -> Melody:
        """Return an aligned part as it is written, except where the recording clearly contradicts it."""
        salience, written = plain.salience, piano_roll(self.expected, plain.frames)
        pitches, owners = np.full((2, plain.frames), -1)
        for index, note in enumerate(self.expected[part]):
            if 0 <= note.pitch < NOTES and salience[note.span, note.pitch].max() > -3 * OVERRULES:
                pitches[note.span], owners[note.span] = note.pitch, index
        for index, note in enumerate(track, len(self.expected[part])):
            held = pitches[note.span]
            unheard = (held < 0) | (salience[np.arange(note.first, note.stop), held] < -OVERRULES)
            new = written[note.span, note.pitch].mean() < UNHEARD and unheard.mean() > 0.5
            if new and note.frames > 2 * SHORTEST and salience[note.span, note.pitch].mean() > OVERRULES:
                pitches[note.span], owners[note.span] = note.pitch, index
        edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
        runs = (FrameNote(a, b, int(pitches[a])) for a, b in pairwise(edges))
        whole = set(self.expected[part])
        return [n for n in runs if n.pitch >= 0 and (n in whole or heard_share(plain, n) > UNHEARD)]


def score_prior(activations: Activations, route: Route, ensemble: Ensemble) -> Prior:
    """Count the players, choose which parts to track, and favour their notes."""
    score = ensemble.score
    expected = route.expected(activations, score)
    written = expected + route.expected(activations, [replace(part, notes=part.lower) for part in score])
    audible = [[note for note in line if heard_share(activations, note) > UNHEARD] for line in written]
    heard, lower = audible[: len(score)], audible[len(score) :]
    activations = _without_chords(activations, route, ensemble.chords, written)
    others = ensemble.sources - len(score) if ensemble.sources else _count_others(activations, route, written)
    tracked, known = [index for index, line in enumerate(heard) if line], []
    if len(tracked) + max(others, len(ensemble.unscored)) > MOST_SOURCES:
        tracked, known = [], [heard[index] for index in tracked]
    queries = [activations.sound_of(heard[index]) for index in tracked]
    primed = _without(_primed(activations, [expected[index] for index in tracked]), known + lower)
    return Prior(primed, len(tracked) + others, expected, heard, lower, tracked, queries, known)


def _count_others(activations: Activations, route: Route, expected: list[Melody]) -> int:
    """Count the players besides the score's parts, within its passages or outside them."""
    if not route.passages:
        return count_sources(activations)
    unwritten, excused = activations.salience > CLEAR, np.zeros(activations.frames, int)
    for note in (note for line in expected for note in line if 0 <= note.pitch < NOTES):
        unwritten[max(0, note.first - SHORTEST) : note.stop + RINGS, note.pitch] = False
        excused[note.span] += heard_share(activations, note) < 0.5  # A wrong note is not another player.
    polyphony, playing = activations.polyphony(), sum(map(bool, expected))
    spare = polyphony - playing
    for passage in route.passages:
        inside = slice(passage.frames[0], passage.frames[-1])
        spare[inside] = unwritten[inside].sum(axis=1) - excused[inside]
    enough = PRESENT_SHARE * np.count_nonzero(polyphony)
    return sum(bool(np.count_nonzero(spare >= n) > enough) for n in range(1, MOST_SOURCES + 1))


def _primed(activations: Activations, lines: list[Melody]) -> Activations:
    """Make these lines more likely in the activations, and add a transcription for each."""
    if not lines:
        return activations
    frames = activations.frames
    claims = np.full((frames, len(lines), NOTES + 1), -10, np.float16)
    parts, lift = np.zeros((frames, NOTES), np.int8), np.zeros((frames, NOTES), np.float16)
    astray = np.zeros((frames, NOTES), bool)
    notes = [(i, n) for i, line in enumerate(lines) for n in line if 0 <= n.pitch < NOTES]
    for index, note in notes:
        claims[note.span, index, max(0, note.pitch - NEAR) : note.pitch + NEAR + 1] = np.log(NEAR_CLAIM)
        claims[note.span, index, note.pitch] = np.log(OWN_CLAIM)
        parts[note.span, note.pitch] += 1
        if heard_share(activations, note) < UNHEARD:  # A wrong note may be hidden in another part's.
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
    """Make the accompaniment's notes less likely, except those that are near a melody's."""
    if not accompaniment:
        return activations
    shifts = {shift for shift in route.shifts if shift is not None}
    cells = np.zeros(activations.salience.shape, bool)
    for shift in {0} | (shifts if len(shifts) == 1 else set()):  # The whole piece may be in another key.
        chords = [FrameNote.from_note(note, route.offset + shift) for note in accompaniment]
        for note in (note for passage in route.passages for note in passage.place(chords)):
            cells[note.span, max(0, note.pitch) : max(0, note.pitch + 1)] = True
    for note in (note for line in expected for note in line):
        cells[note.span, max(0, note.pitch - NEAR) : max(0, note.pitch + NEAR + 1)] = False
    return replace(activations, salience=activations.salience + np.float32(ACCOMPANYING) * cells)


def _without(activations: Activations, lines: list[Melody]) -> Activations:
    """Remove these lines from the activations. Their notes stay salient only where they are doubled."""
    if not any(lines):
        return activations
    salience = activations.salience.copy()
    for first, stop, pitch in (note for line in lines for note in line):
        cells = slice(max(0, first - 2), stop + 2), slice(max(0, pitch), max(0, pitch + 1))
        salience[cells] = np.minimum(salience[cells], activations.unison[cells] - 1)
    return replace(activations, salience=salience)
