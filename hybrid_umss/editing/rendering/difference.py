"""An edit as the difference that it makes to the recording, which is exactly zero away from it.

A note's share of the stem, with its reverberation, is scaled, retuned or taken out, and the synthesizer's
notes are put in. docs/reference/rendering.md has the method.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.audio import LazySamples, Samples
from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.editing.changes import LEAD, TAIL, compare, spread
from hybrid_umss.editing.notes import audible, note_bodies
from hybrid_umss.editing.rendering import joins
from hybrid_umss.editing.rendering.resynthesis import resynthesize
from hybrid_umss.editing.rendering.retuning import Retuning, retunings
from hybrid_umss.editing.rendering.shares import Shares
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.frames import FRAME_S

ENTRY = 6  # in format 1, frames into an edit for which the note before it is spared
SOFTENINGS = 5  # make a fade as slow as that of a mask


@dataclass(frozen=True, eq=False)
class _Plan:
    """How one source's edits are made. Arrays are (frame,).

    Attributes:
        keep: The gain on each fitted frame's sound.
        level: The same as a plain gain on the stem, which does where all that sounds has one gain.
        divided: 1 where frames of different gains sound together, so that a mask is needed.
        new: The synthesizer's sound.
        joined: The same, in phase with the stem at the frames that are `turned`.
        reach: How much of the change is let through.
    """

    keep: np.ndarray
    level: np.ndarray
    divided: np.ndarray
    new: Samples
    joined: Samples
    turned: np.ndarray
    reach: np.ndarray
    retuned: list[Retuning]


class Difference:
    """What one source's controls add to the recording. `samples` is worked out as it is read."""

    def __init__(self, synthesizer: Synthesizer, controls: Controls) -> None:
        self._stem, self._rate = synthesizer.stem, synthesizer.recording.rate
        self._plan = (_format_1_plan if synthesizer.format_1 else _plan)(synthesizer, controls)
        self._shares = Shares(synthesizer)
        self._kept = self._shares.weighted(self._plan.keep)
        self.samples: Samples = LazySamples(len(self._stem), self._stem.shape[1], self._read)

    def _read(self, first: int, stop: int) -> np.ndarray:
        plan, difference = self._plan, np.zeros((stop - first, self._stem.shape[1]), np.float32)
        for span in self._spans(plan.reach, first, stop):
            stem = self._stem[span]
            kept = self._faded(stem * self._curve(plan.level, span), self._kept, plan.divided, span)
            new = self._faded(plan.new[span], plan.joined, plan.turned, span)
            change = (kept - stem + new) * self._curve(plan.reach, span)
            difference[span.start - first : span.stop - first] = change
        for retuning in plan.retuned:
            if (begin := max(first, retuning.span.start)) < (end := min(stop, retuning.span.stop)):
                change = retuning.difference(self._shares, plan.keep, begin, end)
                difference[begin - first : end - first] += change
        return difference

    def _faded(self, audio: np.ndarray, other: Samples, share: np.ndarray, span: slice) -> np.ndarray:
        """`audio`, which fills `span`, faded to `other` by a (frame,) share."""
        for part in self._spans(share, span.start, span.stop):
            local = slice(part.start - span.start, part.stop - span.start)
            audio[local] += self._curve(share, part) * (other[part] - audio[local])
        return audio

    def _spans(self, curve: np.ndarray, first: int, stop: int) -> list[slice]:
        """The samples from `first` to `stop` where a curve of frames is not zero."""
        hop = FRAME_S * self._rate
        begin = int(first / hop)
        runs = note_spans((curve[begin : int(stop / hop) + 2] > 0).astype(int))
        edges = (
            (max(first, int((begin + a - 1) * hop) + 1), min(stop, int((begin + b) * hop))) for a, b in runs
        )
        return [slice(a, b) for a, b in edges if a < b]

    def _curve(self, values: np.ndarray, span: slice) -> np.ndarray:
        """(frame,) to (sample, 1), in steps without corners."""
        position = np.arange(span.start, span.stop) / (FRAME_S * self._rate)
        below = position.astype(int)
        share = (position - below).astype(np.float32)
        low, high = values[below], values[np.minimum(below + 1, len(values) - 1)]
        return (low + (high - low) * share * share * (3 - 2 * share))[:, None]


def _plan(synthesizer: Synthesizer, controls: Controls) -> _Plan:
    fitted, ringing = synthesizer.fitted, max(TAIL, synthesizer.ringing)
    retuned, controls = retunings(synthesizer, controls)
    changes = compare(controls, fitted)
    kept = audible(controls) & ~changes.replaced
    overlap = joins.overlap(changes.replaced, kept, controls, fitted)
    replaced, keep = changes.replaced | overlap, changes.keep * ~overlap

    # The pieces of a played note share an oscillator, which glides from one to the next.
    in_place = (controls.moved_s == 0) & (controls.note > 0) & (fitted.note > 0)
    played = replace(controls, note=np.where(in_place, fitted.note + controls.note.max(), controls.note))
    gain = replaced.astype(np.float32)
    for _ in range(SOFTENINGS):
        gain = _softened(gain, played.note)
    new = resynthesize(synthesizer, played, gain=gain)
    joined, turned = joins.in_step(synthesizer, new, played, replaced, kept & ~overlap)

    bodies = ((keep != 1) & note_bodies(fitted)) | (replaced & note_bodies(controls))
    reach = np.maximum(changes.reach, _ringing(bodies, ringing))
    divided = _ringing(np.abs(np.diff(keep, prepend=keep[0])) > 0.01, ringing + TAIL // 2)
    return _Plan(
        keep, _softened(keep, fitted.note), divided, new, joined, turned.astype(np.float32), reach, retuned
    )


def _format_1_plan(synthesizer: Synthesizer, controls: Controls) -> _Plan:
    """As the release that stored it: no note is retuned, joined in phase or followed into its tail."""
    changes, note = compare(controls, synthesizer.fitted), synthesizer.fitted.note
    keep = changes.keep
    meet = (np.diff(note, prepend=note[0]) != 0) & (np.abs(np.diff(keep, prepend=keep[0])) > 0.01)
    divided = np.maximum(spread(meet & (keep == 1), LEAD, 2 * TAIL), spread(meet, LEAD, ENTRY))
    new = resynthesize(synthesizer, controls, gain=_softened(changes.replaced, controls.note))
    return _Plan(keep, _softened(keep, note), divided, new, new, 0 * keep, changes.reach, [])


def _ringing(chosen: np.ndarray, frames: int) -> np.ndarray:
    """(frame,): 1 from just before the chosen frames, falling to 0 so many frames after them."""
    return spread(spread(chosen, 1, frames - TAIL + 1) > 0, LEAD, TAIL)


def _softened(values: np.ndarray, note: np.ndarray) -> np.ndarray:
    """Spread each step that falls within a note over three frames, as a cross-fade."""
    values = values.astype(np.float32)
    steps = np.diff(values) * (np.diff(note) == 0) / 4
    return values + np.pad(steps, (0, 1)) - np.pad(steps, (1, 0))
