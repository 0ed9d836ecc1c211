"""Double stops: the notes that the tracker leaves over, and that a string player bows with the tracked ones.

Timbre alone cannot tell a second string from a second violin. A double stop starts or ends with its
partner, lies within the hand's reach of it, and comes and goes, where a second player goes on playing.
"""

from collections.abc import Sequence
from itertools import compress, groupby

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, note_spans
from hybrid_umss.dsp.notes import under_others
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE, NOTES
from hybrid_umss.instruments import Instrument
from hybrid_umss.transcription.activations import Activations, timbre_similarity
from hybrid_umss.transcription.following.prior import sound_of
from hybrid_umss.transcription.parameters import TUNED
from hybrid_umss.transcription.segments import SHORTEST, find_segments
from hybrid_umss.transcription.tracking import join_segments

CLEAR = 0.7  # mean salience logit of a note that no score vouches for
SHORTEST_STOP, TOGETHER = 8, 6  # frames: a note's length, and between two starts or ends of one bow stroke
NARROWEST, WIDEST = 2, 16  # semitones between two strings: a second to a tenth
FEW = 0.1  # of the time that a player plays
ALIKE = 0.5  # `timbre_similarity` of all the leftover notes together to their player
# Of the music, and in one go: with two notes for longer than these, there are two players.
MOST_SHARE, LONGEST_RUN_S = 0.7, 6.0
DOUBLED = -1.5  # unison logit over which a note counts as two: one violin's vibrato seldom reaches it
GAP_S = 0.25  # that ends such a run
EXPLAINED = 0.6  # of the time with a note too many, which double stops must account for


def comes_and_goes(activations: Activations, players: int) -> bool:
    """Whether `players` notes sound at once so fitfully that one of them may be a double stop."""
    clear = activations.salience > 0.5
    notes = activations.polyphony() + (clear & (activations.unison > DOUBLED)).any(axis=1)
    full = notes[notes > 0] >= players
    for first, stop in note_spans((~full).astype(int)):
        full[first:stop] = (stop - first) * FRAME_S < GAP_S
    longest = max((stop - first for first, stop in note_spans(full.astype(int))), default=0)
    return players > 1 and 0 < int(full.sum()) < MOST_SHARE * len(full) and longest * FRAME_S < LONGEST_RUN_S


def explains(activations: Activations, lines: Sequence[Melody], players: int) -> bool:
    """Whether these lines have a note for most of the frames' `players` notes."""
    crowded = activations.polyphony() >= players
    taken = _roll(activations, [note for line in lines for note in line]) & (activations.salience > 0.5)
    return bool(np.sum(taken[crowded].sum(axis=1) >= players) >= EXPLAINED * crowded.sum())


def with_stops(
    activations: Activations,
    lines: Sequence[Melody],
    instruments: Sequence[Instrument | None],
    written: Sequence[Melody],
) -> list[tuple[Melody, Melody]]:
    """Each source's upper line and its lower one, which is empty if it plays no double stop.

    Args:
        instruments: Each source's, if that is bowed.
        written: The lower notes of each source's part in a score, where they are heard.
    """
    if not (any(instruments) or any(written)):
        return [(line, []) for line in lines]
    taken = _roll(activations, [note for line in lines for note in line])
    known = [[note for note in own if _is_free(taken, note)] for own in written]
    taken |= _roll(activations, [note for own in known for note in own])
    spare: list[Melody] = [[] for _ in lines]
    pitches = [_pitches(activations, line) for line in lines]
    for note in (note for note in _clear_notes(activations) if _is_free(taken, note)):
        reach = [_within_reach(note, *pair) for pair in zip(pitches, instruments, strict=True)]
        if max(reach) > 0.5:
            spare[int(np.argmax(reach))].append(note)
    return [
        _two_lines(line, [*sure, *(own if sure else _bowed_with(activations, own, line))])
        for line, sure, own in zip(lines, known, spare, strict=True)
    ]


def _clear_notes(activations: Activations) -> Melody:
    segments = sorted((s for s in find_segments(activations) if s.salience > CLEAR), key=lambda s: s.pitch)
    notes = (
        note
        for _, same in groupby(segments, lambda segment: segment.pitch)
        for note in join_segments(list(same), TUNED.new_note_onset)
    )
    return [note for note in notes if note.frames >= SHORTEST_STOP]


def _roll(activations: Activations, notes: Sequence[FrameNote]) -> np.ndarray:
    """(frame, note): where these sound."""
    roll = np.zeros(activations.salience.shape, bool)
    for note in (note for note in notes if 0 <= note.pitch < NOTES):
        roll[note.span, note.pitch] = True
    return roll


def _pitches(activations: Activations, line: Melody) -> np.ndarray:
    """(frame,), NaN in rests."""
    pitches = np.full(len(activations.salience), np.nan)
    for note in line:
        pitches[note.span] = note.pitch
    return pitches


def _is_free(taken: np.ndarray, note: FrameNote) -> bool:
    return 2 * int(taken[note.span, note.pitch].sum()) < note.frames


def _within_reach(note: FrameNote, pitches: np.ndarray, instrument: Instrument | None) -> float:
    """The share of a note in which a player could have it on another string."""
    if instrument is None or LOWEST_NOTE + note.pitch < instrument.lowest:
        return 0.0
    apart = np.abs(pitches[note.span] - note.pitch)
    return float(np.mean((apart >= NARROWEST) & (apart <= WIDEST)))


def _bowed_with(activations: Activations, notes: Melody, line: Melody) -> Melody:
    """`notes`, if most start or end with one of the line's and together they sound like it; else none.

    A few strays are more often a hall's echoes, so each of those must both start and end with one.
    """
    if not notes:
        return []
    edges = np.reshape([(note.first, note.stop) for note in line], (-1, 2))
    shared = [np.abs(edges - (note.first, note.stop)) <= TOGETHER for note in notes]
    if sum(note.frames for note in notes) < FEW * sum(note.frames for note in line):
        notes = [note for note, own in zip(notes, shared, strict=True) if own.all(axis=1).any()]
    elif 2 * sum(own.any() for own in shared) <= len(notes):
        return []
    sounds = sound_of(activations, notes), sound_of(activations, line)
    return notes if timbre_similarity(*sounds, activations.instruments) > ALIKE else []


def _two_lines(line: Melody, more: Melody) -> tuple[Melody, Melody]:
    """A note of `more` takes the place of any pieces of it that the line has."""
    if not more:
        return line, []
    by_pitch = {pitch: [note for note in more if note.pitch == pitch] for pitch in {n.pitch for n in more}}
    kept = [
        note
        for note in line
        if not any(
            other.first <= note.first + note.frames / 2 < other.stop for other in by_pitch.get(note.pitch, ())
        )
    ]
    notes = sorted([*kept, *more])
    lower = under_others([note.to_note(0) for note in notes])
    return _line([note for note, under in zip(notes, lower, strict=True) if not under]), _line(
        list(compress(notes, lower))
    )


def _line(notes: Melody) -> Melody:
    """Each note ends where the next starts."""
    stops = [*(note.first for note in notes[1:]), np.inf]
    cut = (note._replace(stop=int(min(note.stop, stop))) for note, stop in zip(notes, stops, strict=False))
    return [note for note in cut if note.frames >= SHORTEST]
