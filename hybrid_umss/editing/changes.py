"""How edited controls differ from the fitted ones, frame by frame."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import Controls, by_line, note_spans
from hybrid_umss.editing.notes import audible, note_bodies
from hybrid_umss.io.results.controls_csv import COLUMNS

SHORTEST_KEPT = 12  # Going back to the recording for fewer frames within a note would flutter.
ROUNDINGS = 4  # This many roundings, 0.02 Hz or dB, may add up when edits undo each other.
LARGEST_GAIN_DB = 100.0
LEAD, TAIL = 5, 16  # frames that an edit reaches before and after its note: 0.08 s, and 0.26 s for the room
EDGE = 2  # frames that an edit reaches beyond a note's faint ends


@dataclass(frozen=True, eq=False)
class Changes:
    """The effect of a line's edits on each frame. Each array is (frame,)."""

    replaced: np.ndarray  # true where the synthesizer plays
    keep: np.ndarray  # This is the gain on the stem. A rest has that of the note that reverberates in it.
    reach: np.ndarray  # the share of the change that is let through: 1 in an edit, falling to 0 around it


def differs(controls: Controls, other: Controls, name: str) -> np.ndarray:
    """Mark the frames in which one field of any line differs by more than the CSV's rounding."""
    found = np.zeros(len(controls.note), bool)
    for pair in zip(by_line(controls), by_line(other), strict=False):
        ours, theirs = (getattr(line, name) for line in pair)
        unlike = np.abs(ours - theirs) > ROUNDINGS * COLUMNS[name].rounding
        unlike |= np.isnan(ours) != np.isnan(theirs)
        found |= unlike.reshape(len(unlike), -1).any(axis=1)
    return found


def reshaped(controls: Controls, other: Controls) -> np.ndarray:
    """Mark the frames whose sound differs in anything but loudness."""
    names = [name for name in COLUMNS if name not in ("loudness_db", "gained_db", "note", "covered_by")]
    return np.any([differs(controls, other, name) for name in names], 0)


def changed(controls: Controls, other: Controls) -> np.ndarray:
    """Mark the frames whose sound differs in anything."""
    return reshaped(controls, other) | differs(controls, other, "loudness_db")


def gain_change_db(controls: Controls, fitted: Controls) -> np.ndarray:
    """Return how much louder each frame is than the fit, or exactly 0 within the CSV's rounding."""
    return (controls.loudness_db - fitted.loudness_db) * differs(controls, fitted, "loudness_db")


def compare(controls: Controls, fitted: Controls) -> Changes:
    played, sounding = audible(fitted), audible(controls)
    replaced = _without_gaps(sounding & (reshaped(controls, fitted) | ~played), controls.note) & sounding
    gain_db = gain_change_db(controls, fitted)
    keep = np.where(sounding & ~replaced, 10 ** (np.minimum(gain_db, LARGEST_GAIN_DB) / 20), 0)
    touched = played & (keep != 1)

    # A rest between two edited notes is part of the edit, and so is every rest of a wholly edited source.
    known = np.flatnonzero(played)
    if len(known):
        after = np.searchsorted(known, np.arange(len(played)))
        following = known[np.minimum(after, len(known) - 1)]
        previous = np.where(played, following, known[np.maximum(after - 1, 0)])
        whole = touched[known].all() and fitted.note[known[0]] != fitted.note[known[-1]]
        within = (after > 0) & (after < len(known))
        touched |= touched[previous] & touched[following] & (within | whole)
        keep = keep[previous]
    else:
        keep = np.ones(len(played))
    bodies = (touched & note_bodies(fitted)) | (replaced & note_bodies(controls))
    reach = np.maximum(spread(touched | replaced, EDGE, EDGE), spread(bodies, LEAD, TAIL))
    return Changes(replaced, keep.astype(np.float32), reach)


def spread(chosen: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return 1 at the chosen frames, and 0 so many frames away. The second half of that is a ramp."""
    index = np.arange(len(chosen), dtype=float)
    since = index - np.maximum.accumulate(np.where(chosen, index, -np.inf))
    until = np.minimum.accumulate(np.where(chosen, index, np.inf)[::-1])[::-1] - index
    return np.clip(2 - 2 * np.minimum(since / after, until / before), 0, 1).astype(np.float32)


def _without_gaps(replaced: np.ndarray, note: np.ndarray) -> np.ndarray:
    """Also replace short stretches that an edit leaves in a note, as where a vibrato crosses zero."""
    closed = replaced.copy()
    for first, stop in note_spans(note * (~replaced & np.isin(note, note[replaced]))):
        closed[first:stop] = stop - first < SHORTEST_KEPT
    return closed
