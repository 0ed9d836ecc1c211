"""Making corrections. The recording sounds as before, but its notes and stems change.

Each function returns a changed copy of the state, and keeps all unrelated edits. Those that analyse
the recording again need PyTorch, so they import it only when they run.
"""

import numpy as np

from hybrid_umss.editing.corrections import boundaries, lines, struck
from hybrid_umss.editing.corrections.exchange import Side, exchange
from hybrid_umss.editing.corrections.giving import give
from hybrid_umss.editing.covering import covered
from hybrid_umss.editing.edits import functions as edits
from hybrid_umss.editing.edits import stems
from hybrid_umss.editing.edits.apply import new_note, with_edits
from hybrid_umss.editing.notes import played_frames, ranges, unused_number
from hybrid_umss.editing.rendering.renderer import synthesizer
from hybrid_umss.editing.selection import LATEST_S, Numbers, listed, select_range, select_struck
from hybrid_umss.editing.state import (
    LineKey,
    State,
    check_fitted,
    edited_lines,
    find_line,
    fitted_controls,
    is_struck,
    kind_of,
    player_lines,
    stem_name,
    updated,
    warned,
    without_edits,
)
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S
from hybrid_umss.progress import Progress, no_progress


def add_note(
    state: State, source: str, start_s: float, end_s: float, midi: int, *, refit: bool = False
) -> tuple[State, int]:
    """Add a note in the source's usual timbre and level, over whatever is there, and return its number.

    `warnings` gains a line if it covers other notes. This is an edit, unless `refit` says that the note was
    played and the fit missed it. It is then fitted to the recording.
    """
    check_number("the note's start", start_s, 0, state.duration_s - FRAME_S)
    check_number("the note's end", end_s, start_s + FRAME_S, LATEST_S)
    check_number("the note's key", midi, 12, 115)
    line, midi = LineKey(source := _with_notes(state, source)), round(float(midi))
    if source not in state.controls:
        return (struck.add_played if refit else stems.add_struck)(state, source, start_s, end_s, midi)
    added, chosen, number, losses = new_note(state, line, start_s, end_s, midi)
    if refit:
        played = edits.taken_as_played(added, chosen, fitted_controls(state, line))
        state = lines.refitted(state, {line: played}, chosen, no_progress)
    else:
        state = with_edits(state, {line: added})
    return warned(state, *losses.warnings(line.source, "the new one", resettable=not refit)), number


def split_note(state: State, source: str, note: int, at_s: float) -> tuple[State, int]:
    """Split a note in two, and return the number of the later one."""
    if len(numbers := listed(note)) > 1:
        raise InputError("several notes are chosen; split one at a time")
    check_number("the time of the split", at_s, 0, state.duration_s)
    if (source := _with_notes(state, source)) not in state.controls:
        return struck.split(state, source, numbers[0], at_s)
    line, both = lines.line_of(state, source, note)
    later = unused_number(*both)
    return lines.corrected(
        state, line, boundaries.split(*both, numbers[0], at_s, later), [*numbers, later]
    ), later


def join_notes(state: State, source: str, notes: Numbers) -> State:
    """Join consecutive notes into one, which has the number of the earliest."""
    numbers = listed(notes)
    if len(set(numbers)) < 2:
        raise InputError("joining takes two or more notes; give numbers such as --note 7,8")
    if (source := _with_notes(state, source)) not in state.controls:
        return struck.join(state, source, numbers)
    line, both = lines.line_of(state, source, numbers)
    return lines.corrected(state, line, boundaries.join(*both, numbers), numbers)


def move_boundary(
    state: State, source: str, note: int, *, start_s: float | None = None, end_s: float | None = None
) -> State:
    """Say when a note really starts or ends. A neighbour that is slurred to it gives way, or follows.

    For a note that was added or moved this is an edit, which covers a neighbour as a move does.
    """
    if len(listed(note)) > 1:
        raise InputError("several notes are chosen; move the boundaries of one at a time")
    if start_s is None and end_s is None:
        raise InputError("no boundary is given; give the note's start, its end, or both")
    check_number("the note's start", start_s or 0, 0, state.duration_s)
    check_number("the note's end", end_s or 0, 0, LATEST_S)
    source, number = _with_notes(state, source), listed(note)[0]
    if source not in state.controls:
        return struck.move_boundary(state, source, number, start_s, end_s)
    line, (before, old_fit) = lines.line_of(state, source, note)
    controls, fitted = boundaries.move(before, old_fit, number, start_s, end_s)
    controls, losses = covered(before, before.note == number, controls, fitted)
    state = warned(state, *losses.warnings(line.source, f"note {number}", fitted is old_fit))
    if fitted is old_fit:
        return with_edits(state, {line: controls})
    return lines.corrected(state, line, (controls, fitted), [number])


def give_note(
    state: State,
    source: str,
    note: Numbers,
    to: str,
    *,
    similar: bool = False,
    progress: Progress = no_progress,
) -> State:
    """Reassign some of `source`'s notes to `to`, and refit there. The stems change; the mix does not.

    If `to` has notes at the same time, the two sources exchange them. A note's edits go with it, those of its
    timing too. If it then covers other notes, `warnings` gains a line. A piano or a guitar takes a note
    beside its own, and gives none back.

    Args:
        similar: Between two melody players, also exchange the notes nearby that have the same error.
            `warnings` then says which.
    """
    source, to = _with_notes(state, source), _with_notes(state, to)
    if source == to:
        raise InputError(f"the note is already {to}'s; give it to another source")
    if not state.controls.keys() >= {source, to}:
        return give(state, source, listed(note), to, progress)
    numbers, taker = listed(note), synthesizer(state, taking := LineKey(to))
    giving, (controls, fitted) = lines.line_of(state, source, numbers)
    chosen, origin = np.isin(controls.note, numbers), played_frames(controls, fitted)
    played = sorted(set(fitted.note[origin[chosen & (origin >= 0)]].tolist()))
    if not played:
        raise InputError(f"that note of {source} is not in the recording; add one to {to} instead")
    also, back = list[int](), list[int]()
    if similar:
        from hybrid_umss.editing.corrections.similar import like_errors_near

        sides = find_line(state, giving).notes, find_line(state, taking).notes
        also, back = like_errors_near(taker.recording, state.tuning_hz, sides, played)
    taken = np.isin(taker.fitted.note, back)
    given = np.isin(fitted.note, [*played, *also])
    returned = taken | edits.simultaneous(taker.fitted, given)
    given |= edits.simultaneous(fitted, taken)
    ours = Side(synthesizer(state, giving), controls, given, chosen)
    theirs = Side(taker, edited_lines(state, to)[taking], returned, np.zeros_like(chosen))
    exchanged = {giving: exchange(ours, theirs), taking: exchange(theirs, ours)}
    cut = np.isin(taker.fitted.note, taker.fitted.note[returned])
    corrected = {line: outcome[:2] for line, outcome in exchanged.items()}
    state = lines.refitted(state, corrected, given | cut, progress)
    for line, (_, _, losses) in exchanged.items():
        state = warned(state, *losses.warnings(line.source, "the ones that arrived"))
    moves = [
        f"{name}'s note{'s' * (len(moved) > 1)} {ranges(moved)} to {other}"
        for name, moved, other in ((source, also, to), (to, back, source))
        if moved
    ]
    if moves:
        state = warned(state, f"the same error was nearby, so this also gave {', and '.join(moves)}")
    return state


def refit(
    state: State,
    start_s: float,
    end_s: float,
    *,
    source: str | None = None,
    note: Numbers | None = None,
    progress: Progress = no_progress,
) -> State:
    """Fit a passage again, taking its edited notes as those that were really played.

    This corrects the fit, not the performance: the passage gets new stems in place of those edits.
    The passage grows to hold both places of a note that was moved into it or out of it.

    Args:
        source: Take only this source's edits as played. Those of the others remain edits.
        note: If `source` is a piano or a guitar, take only these notes, and not all that the passage strikes.
    """
    check_fitted(state)
    if source is None and note is not None:
        raise InputError("say whose notes to take as played; add the source")
    names = [s.name for s in state.sources] if source is None else [_with_notes(state, source)]
    for name in (name for name in names if is_struck(state, name)):
        from_s, to_s = (start_s, end_s) if note is None else (None, None)
        state = struck.taken_as_played(state, name, select_struck(state, name, from_s, to_s, note, True))
    if names and state.controls.keys().isdisjoint(names):
        return state
    corrected, frames = {}, []
    for line, controls in (player_lines(state) if source is None else edited_lines(state, source)).items():
        fitted, chosen = fitted_controls(state, line), select_range(controls, start_s, end_s)
        away, home = edits.moved_notes(controls, chosen, fitted)
        frames.append(chosen := chosen | away | (home & (controls.note == 0)))
        corrected[line] = edits.taken_as_played(controls, chosen, fitted)
    return lines.refitted(state, corrected, np.any(frames, axis=0), progress)


def restore_first_fit(state: State) -> State:
    """Go back to the notes and stems of the first fit, without any correction or edit."""
    return without_edits(updated(state, sources=state._first_fit))


def _with_notes(state: State, source: str) -> str:
    """Return the name of a source whose notes can be corrected: a melody player, a piano or a guitar."""
    if kind_of(state, name := stem_name(state, source)) != "lines" and not is_struck(state, name):
        check_fitted(state)
        raise InputError(f"{name} takes only a gain or a mute, and no change of notes; choose another source")
    return name
