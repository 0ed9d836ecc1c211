"""Double stops: the notes that the tracker leaves over, and that a string player bows with the tracked ones.

Timbre alone cannot tell a second string from a second violin. A double stop starts or ends with its
partner, lies within the hand's reach of it, and comes and goes, where a second player goes on playing.
"""

from collections.abc import Sequence
from itertools import compress, filterfalse, groupby

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, note_spans
from hybrid_umss.dsp.notes import under_others
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE
from hybrid_umss.instruments import Instrument
from hybrid_umss.transcription.activations import CLEAR, Activations, timbre_similarity
from hybrid_umss.transcription.melodies import one_at_a_time, piano_roll, pitch_rows
from hybrid_umss.transcription.parameters import TUNED
from hybrid_umss.transcription.segments import find_segments
from hybrid_umss.transcription.tracking import join_segments

SALIENT = 0.7  # the least mean salience of a note that no score vouches for
SHORTEST_STOP = 8  # frames
TOGETHER = 6  # frames between the starts, or the ends, of the two notes of one bow stroke
NARROWEST, WIDEST = 2, 16  # semitones between two strings: a second to a tenth
FEW = 0.1  # Leftover notes are strays if they last under this share of their player's notes.
ALIKE = 0.5  # the least `timbre_similarity` of all the leftover notes to their player
# There are two players if two notes sound for this share of the music, or for this long in one run.
MOST_SHARE, LONGEST_RUN_S = 0.7, 6.0
GAP_S = 0.25  # A gap of this length ends such a run.
DOUBLED = -1.5  # A note counts as two above this unison logit, which one violin's vibrato seldom reaches.
EXPLAINED = 0.6  # Double stops must account for this share of the time with one note too many.


def comes_and_goes(activations: Activations, players: int) -> bool:
    """Return whether `players` notes sound at once so seldom that one of them may be a double stop."""
    doubled = (activations.salience > CLEAR) & (activations.unison > DOUBLED)
    notes = activations.polyphony() + doubled.any(axis=1)
    full = notes[notes > 0] >= players
    for first, stop in note_spans((~full).astype(int)):
        full[first:stop] = (stop - first) * FRAME_S < GAP_S
    longest = max((stop - first for first, stop in note_spans(full.astype(int))), default=0)
    return players > 1 and 0 < int(full.sum()) < MOST_SHARE * len(full) and longest * FRAME_S < LONGEST_RUN_S


def explains(activations: Activations, lines: Sequence[Melody], players: int) -> bool:
    """Return whether these lines have all the notes in most of the frames with `players` notes."""
    crowded = activations.polyphony() >= players
    taken = piano_roll(lines, activations.frames) & (activations.salience > CLEAR)
    return bool(np.sum(taken[crowded].sum(axis=1) >= players) >= EXPLAINED * crowded.sum())


def with_stops(
    activations: Activations,
    lines: Sequence[Melody],
    instruments: Sequence[Instrument | None],
    lower: Sequence[Melody],
    checked: np.ndarray,
) -> list[list[Melody]]:
    """Return each source's lines, highest first. It has more than one only if it plays double stops.

    Args:
        instruments: Each source's instrument, if that is bowed.
        lower: The lower notes that each source is known to play.
        checked: (source, frame), true where a score's check has already found all of its notes.
    """
    if not (any(instruments) or any(lower)):
        return [[line] for line in lines]
    taken = piano_roll([*lines, *lower], activations.frames)
    spare: list[Melody] = [[] for _ in lines]
    pitches = np.where(checked, np.nan, pitch_rows(lines, activations.frames))
    for note in (note for note in _clear_notes(activations) if _is_free(taken, note)):
        reach = [_within_reach(note, *pair) for pair in zip(pitches, instruments, strict=True)]
        if max(reach) > 0.5:
            spare[int(np.argmax(reach))].append(note)
    return [
        _in_lines(line, _bowed_with(activations, leftover, line), known)
        for line, known, leftover in zip(lines, lower, spare, strict=True)
    ]


def _clear_notes(activations: Activations) -> Melody:
    segments = sorted((s for s in find_segments(activations) if s.salience > SALIENT), key=lambda s: s.pitch)
    by_pitch = (list(same) for _, same in groupby(segments, lambda segment: segment.pitch))
    notes = (note for same in by_pitch for note in join_segments(same, TUNED.new_note_onset))
    return [note for note in notes if note.frames >= SHORTEST_STOP]


def _is_free(taken: np.ndarray, note: FrameNote) -> bool:
    return 2 * int(taken[note.span, note.pitch].sum()) < note.frames


def _within_reach(note: FrameNote, pitches: np.ndarray, instrument: Instrument | None) -> float:
    """Return the share of a note in which a player with these `pitches` could have it on another string."""
    if instrument is None or LOWEST_NOTE + note.pitch < instrument.lowest:
        return 0.0
    apart = np.abs(pitches[note.span] - note.pitch)
    return float(np.mean((apart >= NARROWEST) & (apart <= WIDEST)))


def _bowed_with(activations: Activations, notes: Melody, line: Melody) -> Melody:
    """Return `notes` if most start or end with one of the line's, and together they sound like the line.

    A few strays are more often a hall's echoes, so each of those must both start and end with one.
    """
    if not notes:
        return []
    edges = np.reshape([(note.first, note.stop) for note in line], (-1, 2))
    shared = [np.abs(edges - (note.first, note.stop)) <= TOGETHER for note in notes]
    if sum(note.frames for note in notes) < FEW * sum(note.frames for note in line):
        notes = [note for note, near in zip(notes, shared, strict=True) if near.all(axis=1).any()]
    elif 2 * sum(near.any() for near in shared) <= len(notes):
        return []
    sounds = activations.sound_of(notes), activations.sound_of(line)
    return notes if timbre_similarity(*sounds, activations.instruments) > ALIKE else []


def _in_lines(line: Melody, more: Melody, known: Melody) -> list[Melody]:
    """Add notes to a line, and sort all into lines. An added note replaces any pieces of it in the line.

    The `known` notes are in the lower line.
    """
    if not more:
        return [line, known] if known else [line]
    by_pitch = {pitch: [note for note in more if note.pitch == pitch] for pitch in {n.pitch for n in more}}

    def is_replaced(note: FrameNote) -> bool:
        return any(n.first <= note.first + note.frames / 2 < n.stop for n in by_pitch.get(note.pitch, ()))

    notes = sorted([*filterfalse(is_replaced, line), *more])
    under = np.array(under_others([note.to_note(0) for note in notes]))
    upper, lower = (one_at_a_time(list(compress(notes, chosen))) for chosen in (~under, under))
    lower = one_at_a_time(sorted(lower + known))
    return [upper, lower] if lower else [upper]
