"""Whether players double each other, which leaves little to part them by."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hybrid_umss.controls import Melody
from hybrid_umss.frames import FRAME_S
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.presence import sounds_doubled

THROUGHOUT = 0.6  # of the time in which the one who plays less sounds
SHORTEST_S = 2.0  # of doubling: a few notes in unison are no more than any duet has


def doubling_warnings(lines: Mapping[str, Melody], frames: int) -> list[str]:
    """A line for each two sources that are mostly on the same key. `lines` is by name."""
    pitches = {name: np.full(frames, np.nan) for name in lines}
    for name, line in lines.items():
        for note in line:
            pitches[name][note.span] = note.pitch
    warnings = []
    for (one, ours), (other, theirs) in combinations(pitches.items(), 2):
        same, least = np.count_nonzero(ours == theirs), min(np.isfinite(p).sum() for p in (ours, theirs))
        if same > max(THROUGHOUT * least, SHORTEST_S / FRAME_S):
            warnings.append(
                f"{one} and {other} double each other in unison for {same / least:.0%} of the time, so each "
                "one's stem holds much of the other; a microphone for each player would part them"
            )
    return warnings


def hidden_doubling_warnings(name: str, activations: Activations) -> list[str]:
    """A line if the only source that was found sounds like two players on one line."""
    if activations.polyphony().sum() * FRAME_S < SHORTEST_S or not sounds_doubled(activations):
        return []
    return [f"{name} may be two players who double each other in unison; if so, give --sources 2"]
