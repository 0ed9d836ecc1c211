"""Two sources exchange a passage: its notes, its edits and its sound. Nothing is fitted again.

Each stem gains exactly what the other loses, so the recording stays as it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from hybrid_umss.controls import Note, Source, by_line, in_order, joined_controls, note_spans
from hybrid_umss.editing import chords, lesson
from hybrid_umss.editing.corrections.line_passages import SHORTEST_PIECE, exchanged_lines
from hybrid_umss.editing.corrections.splicing import spliced, spliced_stem
from hybrid_umss.editing.edits.apply import with_edits
from hybrid_umss.editing.labels import swap_labels
from hybrid_umss.editing.selection import checked_range
from hybrid_umss.editing.state import (
    LineKey,
    State,
    edited_lines,
    find_source,
    updated,
    warned,
    with_source,
    with_stem_edits,
)
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.io.names import REST
from hybrid_umss.io.scores.midi_write import MidiOptions
from hybrid_umss.stem_edits import Gain, StemEdits, StruckNote
from hybrid_umss.written import MISTAKES

CUT_FRAMES = 15  # An edge of the passage moves up to this far, 0.24 s, for each note that it then spares.


def exchange(
    state: State, source: str, other: str, start_s: float | None = None, end_s: float | None = None
) -> State:
    """Let two sources exchange their notes, edits and stems over a range, or else throughout.

    An edge moves a little if it then cuts fewer notes. The notes get new numbers. Names, instruments and
    the score's parts stay where they are. But if an exchange throughout would then add mistakes, the parts
    go with their notes: the sources swap only their names and instruments.
    """
    pair = _pair(state, source, other)
    start_s, end_s = checked_range(start_s, end_s, state.duration_s)
    total = frame_count(state.length, state.rate)
    first = min(round(start_s / FRAME_S), total - 1)
    stop = total if end_s > state.duration_s - FRAME_S else max(first + 1, round(end_s / FRAME_S))
    frames = _between_notes(pair, slice(first, stop), total)
    before, changed = _mistakes(state, pair), state
    for ours, theirs in (pair, pair[::-1]):
        take = _player_takes if ours.name in state.controls else _source_takes
        changed = take(changed, state, ours, theirs, frames)
    if (more := _mistakes(changed, pair) - before) <= 0:
        return changed
    both = f"{pair[0].name} and {pair[1].name}"
    if frames == slice(0, total):  # Each one's notes fit their part of the score, so the two stay together.
        swapped = f"the score's parts go with their notes, so {both} have swapped their names and instruments"
        return warned(swap_labels(state, *pair), f"{swapped}; to take that back, exchange them again")
    mistakes = f"{more} more mistake{'s' * (more > 1)}"
    return warned(changed, f"{both} now make {mistakes} against the score; check the range")


def _pair(state: State, *names: str) -> tuple[Source, Source]:
    """Find the two sources, if each can hold what the other plays."""
    if any(str(name).casefold() == REST for name in names):
        raise InputError(f"{REST} is no player and has no notes, so it exchanges nothing; choose two sources")
    one, other = (find_source(state, name) for name in names)
    if one is other:
        raise InputError(f"{one.name} is given twice; exchange it with another source")
    both = f"{one.name} and {other.name} cannot be exchanged"
    if (one.texture == "drums") != (other.texture == "drums"):
        raise InputError(f"{both}, since the notes of drums are no pitches; choose another source")
    if plays_melody(one) != plays_melody(other):
        raise InputError(f"{both}, since only one is a melody player; move single notes with --give-to")
    if (one.stem is None) != (other.stem is None):
        raise InputError(f"{both}, since only one has a stem; choose another source")
    if state.recording is None and MidiOptions.of(state.origin.settings.get("midi")).bends:
        raise InputError(f"{both}, since a transcription's MIDI would lose its bends; run `fit` instead")
    return one, other


def plays_melody(source: Source) -> bool:
    return source.texture == "line" or bool(source.lines)


def _mistakes(state: State, sources: Sequence[Source]) -> int:
    return sum(
        row.kind in MISTAKES for source in sources for row in lesson.differences_of(state, source.name)
    )


def _between_notes(sources: Sequence[Source], frames: slice, total: int) -> slice:
    """Move each edge to where it is near and cuts few notes. It never passes the middle of a note."""
    spans = [_span(note) for source in sources for note in source.notes]
    fitted = [line.note for source in sources if source.fitted for line in by_line(source.fitted)]
    with_faint_ends = [span for note in fitted for span in note_spans(note)] or spans
    firsts, stops = np.reshape(spans + with_faint_ends, (-1, 2)).T
    middles = np.mean(np.reshape(spans, (-1, 2)), axis=1)

    def moved(edge: int) -> int:
        if edge in (0, total):
            return edge
        lowest, highest = middles[middles < edge].max(initial=0), middles[middles >= edge].min(initial=total)
        places = np.arange(
            max(int(lowest) + 1, edge - 2 * CUT_FRAMES), min(int(highest), edge + 2 * CUT_FRAMES) + 1
        )
        smaller = np.minimum(places[:, None] - firsts, stops - places[:, None])
        cuts = np.clip(smaller / SHORTEST_PIECE, 0, 1).sum(axis=1) / 2  # Each note has two spans.
        return int(places[np.argmin(np.abs(places - edge) + CUT_FRAMES * cuts)])

    first, stop = moved(frames.start), moved(frames.stop)
    return slice(first, stop) if first < stop else frames


def _span(note: Note | StruckNote) -> tuple[int, int]:
    return round(note.start_s / FRAME_S), round(note.end_s / FRAME_S)


def _player_takes(changed: State, state: State, ours: Source, theirs: Source, frames: slice) -> State:
    """Return `changed` with one half of an exchange between melody players, who are as in `state`."""
    own, foreign = ((source, list(edited_lines(state, source.name).values())) for source in (ours, theirs))
    source, lines, losses = exchanged_lines(own, foreign, frames, state.rate, state.tuning_hz)
    changed = with_source(changed, source)
    changed = updated(changed, controls=changed.controls | {source.name: joined_controls(lines)})
    changed = with_edits(changed, {LineKey(source.name, rank): line for rank, line in enumerate(lines)})
    return warned(changed, *losses.warnings(source.name, "the moved ones"))


def _source_takes(changed: State, state: State, ours: Source, theirs: Source, frames: slice) -> State:
    """Return `changed` with one half of an exchange between sources without controls.

    A melody's note is cut at an edge. A struck note goes whole with its attack.
    """
    own, foreign = (state.stem_edits.get(source.name, StemEdits()) for source in (ours, theirs))
    numbers = count(1 + max([0, *(n.number for n in ours.notes), *(n.number for n in own.notes)]))
    if plays_melody(ours):
        before, after = (_pieces(ours.notes, *span) for span in ((0, frames.start), (frames.stop, np.inf)))
        cut = {note.number for note in before}
        staying = [*before, *(replace(n, number=next(numbers)) if n.number in cut else n for n in after)]
        coming = _pieces(theirs.notes, frames.start, frames.stop)
    else:
        staying = [note for note in ours.notes if not _is_struck_in(note, frames)]
        coming = [note for note in theirs.notes if _is_struck_in(note, frames)]
    new = {
        number: next(numbers) for number in [*(n.number for n in coming), *_added(theirs, foreign, frames)]
    }
    notes = _one_to_a_key([*staying, *(replace(note, number=new[note.number]) for note in coming)])
    stem = spliced_stem(ours.stem, theirs.stem, frames, state.rate)
    lines = [replace(line, notes=notes, stem=stem) for line in ours.lines]
    if ours.heard and theirs.heard:
        lines = [replace(lines[0], heard=spliced(ours.heard, frames, theirs.heard, frames))]
    changed = with_source(changed, replace(ours, notes=notes, stem=stem, lines=tuple(lines)))
    if ours.name not in state.stem_edits:
        return changed
    gone = {note.number for note in ours.notes} - {note.number for note in notes}
    gone.update(_added(ours, own, frames))
    edits = replace(
        own, notes=tuple(n for n in own.notes if n.number not in gone), deleted=own.deleted - gone
    )
    arriving = [replace(note, number=new[note.number]) for note in foreign.notes if note.number in new]
    edits = edits.with_notes(notes, arriving, [new[number] for number in foreign.deleted & new.keys()])
    if edits.notes and not notes:
        raise InputError(
            f"{ours.name} would keep no played note to give its added ones a sound; delete those"
        )
    span_s = frames.start * FRAME_S, min(frames.stop * FRAME_S, state.duration_s)
    return with_stem_edits(changed, ours.name, _with_gains(edits, foreign.gains, *span_s))


def _with_gains(edits: StemEdits, gains: Sequence[Gain], start_s: float, end_s: float) -> StemEdits:
    """Return the edits with other gains between two times."""
    for gain in (Gain(start_s, end_s, 0.0), *gains):
        if (first_s := max(gain.start_s, start_s)) < (stop_s := min(gain.end_s, end_s)):
            edits = edits.with_gain(Gain(first_s, stop_s, gain.gain_db), reset=True)
    return edits


def _is_struck_in(note: Note | StruckNote, frames: slice) -> bool:
    """Return whether a note's attack is in these frames. The notes of a chord start a little apart."""
    first, stop = _span(note)
    return frames.start <= max(0, min(first + SHORTEST_PIECE // 2, (first + stop) // 2)) < frames.stop


def _added(source: Source, edits: StemEdits, frames: slice) -> list[int]:
    """Return the numbers of the notes that edits have added in these frames."""
    played = {note.number for note in source.notes}
    return [note.number for note in edits.notes if note.number not in played and _is_struck_in(note, frames)]


def _pieces(notes: Sequence[Note], first: float, stop: float) -> list[Note]:
    """Return what lies between two frames of each note, unless that is only a sliver of it."""
    pieces = []
    for note in notes:
        start_s, end_s = (
            max(note.start_s, round(first * FRAME_S, 3)),
            min(note.end_s, round(stop * FRAME_S, 3)),
        )
        if end_s - start_s >= min(SHORTEST_PIECE * FRAME_S, (note.end_s - note.start_s) / 2):
            pieces.append(replace(note, start_s=start_s, end_s=end_s))
    return pieces


def _one_to_a_key(notes: Sequence[Note]) -> tuple[Note, ...]:
    """Put notes in order, and end each where its key is next played."""
    ends_s = {
        note.number: note.end_s for note in chords.one_to_a_key(map(StruckNote.as_played, notes), notes)
    }
    return in_order([replace(note, end_s=ends_s[note.number]) for note in notes if note.number in ends_s])
