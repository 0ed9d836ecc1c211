"""A passage of a score on the recording's frames."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import Activations

SNAP_FRAMES = 8  # Players are not quite together, so each note may move this far to its onset.
SNAP_COST = 0.3  # logits for each frame that a note is moved
SNAP_ONSET = -2.5  # A note is moved only to an onset that scores above this.
HEARD = -1.0  # the salience above which a written note counts as heard


@dataclass(frozen=True, eq=False)
class Passage:
    """A stretch in which the playing goes straight on. The `score_frames` are played at the `frames`."""

    score_frames: np.ndarray
    frames: np.ndarray

    def has(self, score_frame: int) -> bool:
        return bool(self.score_frames[0] <= score_frame < self.score_frames[-1])

    def place(self, line: Melody) -> Melody:
        """Return the notes of a score's line that sound in the passage, on the recording's frames."""
        inside = [n for n in line if n.stop > self.score_frames[0] and n.first < self.score_frames[-1]]
        edges = np.interp([(n.first, n.stop) for n in inside], self.score_frames, self.frames).round()
        return [FrameNote(int(a), int(b), n.pitch) for (a, b), n in zip(edges, inside, strict=True)]


def heard_share(activations: Activations, note: FrameNote) -> float:
    """Return the share of a note's frames in which it is salient."""
    if not 0 <= note.pitch < NOTES:
        return 0.0
    return int(np.count_nonzero(activations.salience[note.span, note.pitch] > HEARD)) / max(1, note.frames)


def snap(activations: Activations, line: Melody) -> Melody:
    """Move each start to the nearest clear onset of its note, and each end to where that note stops."""
    frames = activations.frames
    starts: list[int] = []
    line = [note for note in line if note.first < frames - 1 and 0 <= note.pitch < NOTES]
    for first, stop, pitch in line:
        earliest = starts[-1] + 2 if starts else 0
        near = np.arange(max(earliest, first - SNAP_FRAMES), min(frames, first + SNAP_FRAMES + 1, stop + 2))
        scores = activations.onset[near, pitch] - SNAP_COST * np.abs(near - first)
        clear = len(near) and scores.max() > SNAP_ONSET
        starts.append(int(near[scores.argmax()]) if clear else max(first, earliest))
    snapped = []
    for (_, stop, pitch), first, after in zip(line, starts, [*starts[1:], frames], strict=False):
        limit = min(after, stop + 2 * SNAP_FRAMES, frames)
        if limit > first:
            ends = np.arange(first + 1, limit + 1)
            evidence = np.cumsum(activations.salience[first:limit, pitch].clip(-2, 2).astype(np.float32) + 1)
            end = int(ends[(evidence - 0.5 * np.abs(ends - stop)).argmax()])
            if activations.salience[first:limit, pitch].max() <= HEARD:  # Another note may be in its place.
                end = min(max(stop, first + 1), limit)
            snapped.append(FrameNote(first, end, pitch))
    return snapped
