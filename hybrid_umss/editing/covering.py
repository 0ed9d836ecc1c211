"""Reporting and restoring the notes that an edit covers with others.

A line has one note at a time, so a note that is added or moved erases what it lands on. `Controls.covered_by`
records which note erased each played frame, so that a reset of that note can restore it from the fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.dsp.notes import OFFSET_DB
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.notes import played_frames, ranges
from hybrid_umss.frames import FRAME_S


@dataclass(frozen=True)
class Losses:
    """The numbers of the notes that an edit removed or shortened as a side effect."""

    outside: frozenset[int] = frozenset()  # These were moved out of the recording.
    erased: frozenset[int] = frozenset()  # These were wholly covered.
    cut: frozenset[int] = frozenset()  # These were partly covered.
    edited: frozenset[int] = frozenset()  # These covered notes had edits, which a reset cannot bring back.

    def __or__(self, other: "Losses") -> "Losses":
        return Losses(**{name: numbers | getattr(other, name) for name, numbers in vars(self).items()})

    def warnings(self, source: str, cause: str, resettable: bool = True) -> list[str]:
        """Return a line for each kind of loss. `cause` names the covering notes, as in "the new one"."""
        lines = []
        for numbers, loss, reset in (
            (self.outside, "loses {} outside the recording", "a reset"),
            (self.erased, "loses {} under " + cause, f"a reset of {cause}"),
            (self.cut, "loses part of {} under " + cause, f"a reset of {cause}"),
        ):
            if numbers:
                count, them = (f"{len(numbers)} notes", "them") if len(numbers) > 1 else ("1 note", "it")
                remedy = f"undo or {reset} brings {them} back" if resettable else f"undo brings {them} back"
                if resettable and numbers & self.edited:
                    remedy = f"undo brings {them} back, but {reset} only what was played, without its edits"
                lines.append(f"{source} {loss.format(count)} ({ranges(numbers)}); {remedy}")
        return lines


def covered(
    before: Controls, chosen: np.ndarray, after: Controls, fitted: Controls
) -> tuple[Controls, Losses]:
    """Return `after` with a record of what an edit of the `chosen` frames covered, and those losses."""
    origin, covered_by = played_frames(before, fitted), after.covered_by.copy()
    replaced = (after.note != before.note) & (after.moved_s != before.moved_s)
    lost = replaced & ~chosen & (before.note > 0) & (after.note > 0)
    covered_by[origin[lost & (origin >= 0)]] = after.note[lost & (origin >= 0)]
    remaining = played_frames(after, fitted)
    selected = fitted.note[origin[chosen & (origin >= 0)]]
    covered_by[np.isin(fitted.note, np.setdiff1d(selected, fitted.note[remaining[remaining >= 0]]))] = 0

    erased, cut, edited = set(), set(), set()
    envelope_db, has_edits = before.envelope_db, changed(before, fitted)
    for number in set(before.note[lost].tolist()):
        frames = before.note == number
        if not (frames & ~lost).any():
            erased.add(number)
        elif envelope_db[frames & lost].max() > envelope_db[frames].max() - OFFSET_DB:
            cut.add(number)
        if (origin[frames] < 0).all() or (number in erased and has_edits[frames].any()):
            edited.add(number)
    losses = Losses(erased=frozenset(erased), cut=frozenset(cut), edited=frozenset(edited))
    return replace(after, covered_by=covered_by), losses


def uncovered(controls: Controls, fitted: Controls, hidden: np.ndarray) -> Controls:
    """Restore the played frames that are `hidden`, wherever no other note is in their way.

    They take the place and the edits of what is left of their note. If nothing is, they are as played.
    """
    restored, origin = controls.rows(slice(None)), played_frames(controls, fitted)
    played_note = np.where(origin >= 0, fitted.note[origin], 0)
    restored.covered_by[hidden] = 0
    for number in sorted(set(fitted.note[hidden].tolist()) - {0}):
        wanted, left = np.flatnonzero(hidden & (fitted.note == number)), np.flatnonzero(played_note == number)
        places, sources = _places(wanted, left, origin[left], len(origin))
        rows = _edited_like(controls, fitted, places, sources, left) if len(left) else fitted.rows(sources)
        free, taken = restored.note[places] == 0, played_note[places] != number
        restored.covered_by[sources[taken]] = restored.note[places[taken]]
        restored.put(places[free], rows, free)
        played_note[places[free]] = number
        if len(left) and (played_note[left[0] : left[-1]] == number).all():  # Its pieces have rejoined.
            restored.note[played_note == number] = restored.note[left[0]]
    return restored


def _places(
    wanted: np.ndarray, left: np.ndarray, origin: np.ndarray, frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return where a note's `wanted` played frames belong, and the played frame for each of those places.

    `left` are the places that the note still has, and `origin` their played frames.
    """
    if not len(left):
        return wanted, wanted
    head, tail = max(0, origin[0] - wanted[0]), max(0, wanted[-1] - origin[-1])
    knots = np.r_[left[0] - head, left, left[-1] + tail]
    played = np.r_[origin[0] - head, origin, origin[-1] + tail]
    places = np.arange(max(0, knots[0]), min(frames, knots[-1] + 1))
    sources = np.rint(np.interp(places, knots, played)).astype(int)
    return places[np.isin(sources, wanted)], sources[np.isin(sources, wanted)]


def _edited_like(
    controls: Controls, fitted: Controls, places: np.ndarray, sources: np.ndarray, left: np.ndarray
) -> Controls:
    """Return the played frames `sources` for `places`, each with the edits of a neighbour among `left`."""
    now, then = controls.rows(left), fitted.rows(played_frames(controls, fitted)[left])
    ratio = now.f0_hz / then.f0_hz
    for first, stop in note_spans(now.note):
        ratio[first:stop] = np.median(ratio[first:stop])
    like, played = np.maximum(np.searchsorted(left, places) - 1, 0), fitted.rows(sources)
    rows = now.rows(like)
    return replace(
        rows,
        f0_hz=played.f0_hz * ratio[like],
        loudness_db=played.envelope_db + rows.gained_db,
        timbre=rows.timbre + rows.detail_share[:, None] * (played.timbre - then.timbre[like]),
        moved_s=(places - sources) * FRAME_S,
    )


def without_stale_records(controls: Controls, fitted: Controls) -> Controls:
    """Drop the record of played frames that are in their place again, or that the fit does not have."""
    in_place = (controls.note > 0) & (controls.moved_s == 0)
    return replace(controls, covered_by=controls.covered_by * ((fitted.note > 0) & ~in_place))
