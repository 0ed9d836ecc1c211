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

ENTRY = 6  # In format 1, a mask spares the preceding note for this many frames of an edit.
SOFTENINGS = 5  # This many passes of `_softened` make a fade as slow as a mask's.


@dataclass(frozen=True, eq=False)
class _Plan:
    """How the edits of one line are rendered. Each array is (frame,)."""

    keep: np.ndarray  # the gain on each fitted frame's sound
    level: np.ndarray  # `keep` as a plain gain on the stem, which suffices where all that sounds has one gain
    divided: np.ndarray  # 1 where frames of different gains sound together, so that a mask is needed
    new: Samples  # the synthesizer's sound
    joined: Samples  # `new` in phase with the stem
    turned: np.ndarray  # 1 where `joined` is used in place of `new`
    reach: np.ndarray  # the share of the change that is let through
    retuned: list[Retuning]


class Difference:
    """What one line's edits add to the recording. `samples` is computed as it is read."""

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
        """Fade `audio`, which fills `span`, to `other` by a (frame,) share. This changes `audio`."""
        for part in self._spans(share, span.start, span.stop):
            local = slice(part.start - span.start, part.stop - span.start)
            audio[local] += self._curve(share, part) * (other[part] - audio[local])
        return audio

    def _spans(self, curve: np.ndarray, first: int, stop: int) -> list[slice]:
        """Return the spans of samples between `first` and `stop` in which a (frame,) curve is not zero."""
        hop = FRAME_S * self._rate
        begin = int(first / hop)
        runs = note_spans((curve[begin : int(stop / hop) + 2] > 0).astype(int))
        edges = ((int((begin + a - 1) * hop) + 1, int((begin + b) * hop)) for a, b in runs)
        return [slice(max(first, a), min(stop, b)) for a, b in edges if max(first, a) < min(stop, b)]

    def _curve(self, values: np.ndarray, span: slice) -> np.ndarray:
        """Interpolate (frame,) values to (sample, 1), with a smoothstep between frames."""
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
    return _Plan(keep, _softened(keep, fitted.note), divided, new, joined, turned, reach, retuned)


def _format_1_plan(synthesizer: Synthesizer, controls: Controls) -> _Plan:
    """Plan with format 1's algorithm, which retunes no note, aligns no phase and follows no long tail."""
    changes, note = compare(controls, synthesizer.fitted), synthesizer.fitted.note
    keep = changes.keep
    meet = (np.diff(note, prepend=note[0]) != 0) & (np.abs(np.diff(keep, prepend=keep[0])) > 0.01)
    divided = np.maximum(spread(meet & (keep == 1), LEAD, 2 * TAIL), spread(meet, LEAD, ENTRY))
    new = resynthesize(synthesizer, controls, gain=_softened(changes.replaced, controls.note))
    return _Plan(keep, _softened(keep, note), divided, new, new, 0 * keep, changes.reach, [])


def _ringing(chosen: np.ndarray, frames: int) -> np.ndarray:
    """Return a (frame,) curve that is 1 from just before the chosen frames, and 0 `frames` after them."""
    return spread(spread(chosen, 1, frames - TAIL + 1) > 0, LEAD, TAIL)


def _softened(values: np.ndarray, note: np.ndarray) -> np.ndarray:
    """Spread each step that falls within a note over three frames, as a cross-fade."""
    values = values.astype(np.float32)
    steps = np.diff(values) * (np.diff(note) == 0) / 4
    return values + np.pad(steps, (0, 1)) - np.pad(steps, (1, 0))
