"""Notes that pass from one source to another, with their edits.

The fit exchanges the frames as they were played. Each edited frame follows the frame that it was played at,
so a note that was moved or stretched arrives moved or stretched.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.editing.changes import differs
from hybrid_umss.editing.covering import Losses, covered, uncovered
from hybrid_umss.editing.edits.functions import delete, overlay, reanchored, simultaneous
from hybrid_umss.editing.notes import played_frames, unused_number

if TYPE_CHECKING:
    from hybrid_umss.editing.rendering.synthesizer import Synthesizer


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two lines of an exchange."""

    synthesizer: "Synthesizer"
    controls: Controls  # the line's edited controls
    lost: np.ndarray  # (frame,), true at the frames of its fit that go to the other line
    chosen: np.ndarray  # (frame,), true at the edited frames that the user chose

    @property
    def following(self) -> np.ndarray:
        """Mark the edited frames that were played at a `lost` frame."""
        origin = played_frames(self.controls, self.synthesizer.fitted)
        return (origin >= 0) & self.lost[origin]

    def leaving(self, other: "Side") -> np.ndarray:
        """Mark the edited frames that go to the other line.

        To make room for what arrives, these include added notes, and more of a note that is cut anyway.
        """
        controls, leaving = self.controls, self.following | self.chosen
        added = played_frames(controls, self.synthesizer.fitted) < 0
        movable = controls.note * (added | np.isin(controls.note, controls.note[leaving]))
        moved = (controls.moved_s != 0) | (other.controls.moved_s != 0)
        in_the_way = (other.following | other.chosen) & moved
        return leaving | simultaneous(replace(controls, note=movable), leaving | in_the_way)


def exchange(side: Side, other: Side) -> tuple[Controls, Controls, Losses]:
    """Return one side's edited and fitted controls afterwards, and those of its notes that were covered."""
    old, unused = side.synthesizer.fitted, unused_number(side.synthesizer.fitted, side.controls)
    arrived = _adopted(other.synthesizer.fitted, other.lost, side.synthesizer, unused)
    fitted = overlay(delete(old, side.lost), other.lost, arrived)

    leaving, rewritten = side.leaving(other), side.lost | other.lost
    staying = delete(side.controls, leaving | (rewritten & (side.controls.moved_s == 0)))
    gone = np.setdiff1d(side.controls.note[leaving], staying.note)
    staying = uncovered(staying, old, np.isin(staying.covered_by, gone[gone > 0]) & ~rewritten)
    rests = staying.note == 0
    staying = reanchored(overlay(staying, rests, delete(fitted, rests)), old, ~rewritten)
    staying.covered_by[rewritten] = 0

    coming, theirs = other.leaving(side), other.synthesizer.fitted
    edited = reanchored(delete(other.controls, ~coming), theirs, other.lost)
    origin = played_frames(edited, theirs)
    added = _adopted(edited, coming & (origin < 0), side.synthesizer, unused_number(fitted, side.controls))
    adopted = overlay(arrived.rows(origin), origin < 0, added)
    morphed = np.where(origin < 0, edited.detail_share < 1, differs(edited, theirs.rows(origin), "timbre"))
    timbre = np.where(morphed[:, None], edited.timbre, adopted.timbre)
    edited = replace(edited, note=adopted.note, timbre=timbre)
    controls, losses = covered(staying, np.zeros_like(coming), overlay(staying, coming, edited), fitted)
    return controls, fitted, losses


def _adopted(controls: Controls, frames: np.ndarray, player: "Synthesizer", first_number: int) -> Controls:
    """Give the notes in some frames new numbers, and the timbre of their new player."""
    adopted = controls.rows(slice(None))
    for number, (first, stop) in enumerate(note_spans(controls.note * frames), first_number):
        key = round(float(hz_to_midi(np.median(controls.f0_hz[first:stop]))))
        adopted.note[first:stop], adopted.timbre[first:stop] = number, player.statistics.tone(key).timbre
    return adopted
