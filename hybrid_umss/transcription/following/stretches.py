"""The stretches that the search finds: which of them are more than chance, and where they meet.

In unrelated music, the best gain has an exponential tail, as in any search for local alignments. It is larger
where more places and keys are tried. `python -m benchmarks routes` measures the tail and the error rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.transcription.following.events import Events
from hybrid_umss.transcription.following.evidence import STEP_S

# These are in nats.
PULSE, BLUR = 0.2, 0.5  # what an event gains from any steady pulse, and more from any run of quick notes
TAIL = 4.5  # the scale of the tail
BEYOND_CHANCE, OTHER_KEYS = 10.0, 4.0  # the least surplus of a right score, and more if it is transposed
IN_A_PHRASE, EACH_SECOND = 3.0, 0.75  # A phrase needs less: at least so much, and so much for each second.
USUAL_EVENTS = 2000  # the size of the longer scores on which those were set
DISTINCT_STEPS = 5  # A quicker event shares its evidence with its neighbours.
INTERLUDE_S = 1.0  # With less music than this between them, two stretches that run on in the score are one.
BRIDGE_S, BRIDGE_PACE = 10.0, 1.4  # So are two with a gap up to this long, which keeps the tempo within this.


@dataclass(frozen=True, eq=False)
class Stretch:
    """The events from `first` on begin at about these `steps`, the last of which is the stretch's end.

    Attributes:
        gain: Its log likelihood ratio against other music, with the cost of its place in the score.
    """

    first: int
    steps: np.ndarray
    gain: float

    @property
    def stop(self) -> int:
        return self.first + len(self.steps) - 1

    @property
    def idle_gain(self) -> float:
        """What its events could gain from music that has only their pace."""
        return float(np.sum(PULSE + BLUR * np.maximum(0, 1 - np.diff(self.steps) / DISTINCT_STEPS)))

    def music(self, loud: np.ndarray) -> float:
        """Return the number of its steps in which something sounds, given that chance for each step."""
        return float(loud[self.steps[0] : self.steps[-1]].sum())


def surplus(stretches: Sequence[Stretch], loud: np.ndarray, events: int) -> float:
    """Return how far some of the stretches all rise above chance.

    Stretches that have a share c of the music could have lain in 1 / c places, so each must gain
    `TAIL * log(1 / c)` more. As in Benjamini and Hochberg's procedure, the best few are judged together.
    A score of very many `events` has more places too, of whose logarithm a gain has paid only one.
    """
    gains = np.array([stretch.gain - stretch.idle_gain for stretch in stretches])
    order = np.argsort(-gains)
    shares = np.cumsum([stretches[index].music(loud) + 1e-9 for index in order]) / (loud.sum() + 1e-9)
    places = (TAIL - 1) * np.log(max(1, events / USUAL_EVENTS))
    return float(max(gains[order] + TAIL * np.log(shares), default=-np.inf) - places)


def least_surplus(loud: np.ndarray) -> float:
    """Return the surplus that a score needs. In a few seconds neither a right one nor chance gains much."""
    return float(np.clip(EACH_SECOND * loud.sum() * STEP_S, IN_A_PHRASE, BEYOND_CHANCE))


def coverage(stretches: Sequence[Stretch], loud: np.ndarray) -> float:
    """Return the share of the music that lies in the stretches."""
    return (sum(stretch.music(loud) for stretch in stretches) + 1e-9) / (float(loud.sum()) + 1e-9)


def without_chance(stretches: Sequence[Stretch], loud: np.ndarray) -> list[Stretch]:
    """Leave out the stretches that chance would find in the music that a right score does not have."""
    kept = list(stretches)
    while len(kept) > 1:
        weakest = min(kept, key=lambda stretch: stretch.gain)
        others = (1 - coverage([s for s in kept if s is not weakest], loud)) * loud.sum()
        if weakest.gain >= TAIL * np.log(max(1, others / (weakest.music(loud) + 1e-9))):
            break
        kept.remove(weakest)
    return kept


def joined(stretches: Sequence[Stretch], events: Events, loud: np.ndarray) -> list[Stretch]:
    """Join stretches between which the playing only paused, or was not recognised but kept its place."""
    found = list(stretches[:1])
    for after in stretches[1:]:
        before = found.pop()
        if after.first >= before.stop and _runs_on(before, after, events, loud):
            elapsed_s = np.r_[0, np.cumsum(events.lengths_s[before.stop : after.first])]
            between = np.interp(elapsed_s[:-1], elapsed_s[[0, -1]], [before.steps[-1], after.steps[0]])
            steps = np.r_[before.steps[:-1], between.astype(int), after.steps]
            found.append(Stretch(before.first, steps, before.gain + after.gain))
        else:
            found += _jumping_late(before, after, events)
    return found


def _runs_on(before: Stretch, after: Stretch, events: Events, loud: np.ndarray) -> bool:
    gap, skipped = slice(before.steps[-1], after.steps[0]), slice(before.stop, after.first)
    if events.rests[skipped].all():
        return after.first > before.stop or loud[gap].sum() * STEP_S < INTERLUDE_S
    written_s = sum(events.lengths_s[stretch.first : stretch.stop].sum() for stretch in (before, after))
    pace = (np.ptp(before.steps) + np.ptp(after.steps)) / written_s
    # The gap is timed from start to start, since a stretch may end at any time in its last event.
    played, due = (
        after.steps[0] - before.steps[-2],
        pace * events.lengths_s[before.stop - 1 : after.first].sum(),
    )
    return bool(played * STEP_S < BRIDGE_S and due / BRIDGE_PACE < played < due * BRIDGE_PACE)


def _jumping_late(before: Stretch, after: Stretch, events: Events) -> tuple[Stretch, Stretch]:
    """Where a jump could come anywhere in a repeat, move it to the last bar line at which it could."""
    moved = 0
    if (after.steps[0] - before.steps[-1]) * STEP_S < INTERLUDE_S:
        count = min(after.stop - after.first - 1, len(events) - before.stop)
        ours, theirs = (events.struck[first : first + count] for first in (before.stop, after.first))
        same = np.cumprod(abs(ours - theirs).sum(axis=1) == 0).sum()
        moved = int(np.flatnonzero(events.bar_lines[after.first : after.first + same + 1]).max(initial=0))
    if not moved:
        return before, after
    longer = replace(before, steps=np.r_[before.steps[:-1], after.steps[: moved + 1]])
    return longer, replace(after, first=after.first + moved, steps=after.steps[moved:])
