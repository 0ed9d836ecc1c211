"""A passage of a score on the recording's frames."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody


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
