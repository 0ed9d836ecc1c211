"""The key in which each part is played, and whether it is played at all."""

from collections.abc import Iterator, Sequence

import numpy as np

from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.alignment import Passage
from hybrid_umss.transcription.following.events import Written, events_of
from hybrid_umss.transcription.following.evidence import KINDS, Evidence, Heard, weigh
from hybrid_umss.transcription.following.locating import gains_by_key

Shifts = list[int | None]
"""For each part, the semitones that it sounds above the score, or None if it is not played."""

SHIFTS = np.arange(-26, 27)  # A bass saxophone sounds 26 semitones under its written pitch.
PROBES, PROBE_STEPS, PROBE_EVERY = 2, 320, 5625  # windows of 10 s to try keys on, and one more each 3 min
MOST_ALONE, MOST_SEEDS = 6, 3  # the parts that are tried alone, and the keys that are then followed
# These are costs in nats, of a part that is not in the key of the others, and of one that is not played.
OCTAVE, TRANSPOSED, ABSENT = 2.0, 8.0, 3.0


def probe(heard: Heard) -> Evidence:
    """Return the evidence of pitch classes in a few windows that are spread over the recording."""
    steps = np.arange(len(heard.sounding))
    count = PROBES + len(steps) // PROBE_EVERY
    if len(steps) > count * PROBE_STEPS:
        steps = np.concatenate([piece[:PROBE_STEPS] for piece in np.array_split(steps, count)])
    return weigh(heard.folded(steps))


def seeds(folded: Evidence, written: Written, parts: int) -> Iterator[Shifts]:
    """Yield the likeliest keys, but for their octaves: of all parts together, and of one part alone."""
    counts = np.bincount(written.notes[:, 4], minlength=parts)
    busiest = [part for part in np.argsort(-counts)[:MOST_ALONE].tolist() if counts[part]]
    groups = [list(range(parts)), *([part] for part in busiest if len(busiest) > 1)]
    found = []
    for group in groups:
        notes = written.shifted([0 if part in group else None for part in range(parts)])
        gains = gains_by_key(folded, events_of(notes, folded.keys)) if len(notes.notes) else np.zeros(0)
        for key in np.argsort(-gains)[:2].tolist():
            shift = (key + 6) % 12 - 6
            found.append((gains[key], [shift if part in group else None for part in range(parts)]))
    for _, shifts in sorted(found, key=lambda seed: -seed[0])[:MOST_SEEDS]:
        yield shifts


def best_shifts(
    evidence: Evidence, written: Written, passages: Sequence[Passage], shifts: Shifts
) -> tuple[Shifts, float]:
    """Return each part's transposition, given its times, and what the parts that play then gain.

    A note that another part has is no evidence, so a part moves only to notes of its own.
    """
    placed, best, total = _placed(evidence, written, passages), list(shifts), 0.0
    resting = [part for part in range(len(best)) if part not in placed[:, 4]]
    best = [None if part in resting else shift for part, shift in enumerate(best)]
    # The parts that are known to play choose first. One that rests throughout is in the others' key.
    for part in sorted(range(len(best)), key=lambda part: (part in resting, best[part] is None)):
        others = [shift for index, shift in enumerate(best) if index != part and shift is not None]
        if part in resting:
            best[part] = min(others, key=abs) if len({shift % 12 for shift in others}) == 1 else 0
            continue
        taken = np.zeros((len(evidence.held), NOTES), bool)
        for first, stop, pitch, _, index in placed[placed[:, 4] != part].tolist():
            if (shift := best[index]) is not None and 0 <= pitch + shift < NOTES:
                taken[first:stop, pitch + shift] = True
        usual = np.array([0, *others])
        costs = np.where(np.isin(SHIFTS % 12, usual % 12), OCTAVE * ~np.isin(SHIFTS, usual), TRANSPOSED)
        notes = placed[placed[:, 4] == part]
        gains = sum(_gains(evidence, taken, *note[:4]) for note in notes.tolist()) - costs
        gains -= 1e-3 * abs(SHIFTS)  # Of equal ones, the smallest is taken.
        best[part] = int(SHIFTS[gains.argmax()]) if gains.max() > -ABSENT else None
        total += float(gains.max()) * (best[part] is not None)
    return best, total


def _placed(evidence: Evidence, written: Written, passages: Sequence[Passage]) -> np.ndarray:
    """Return the rows of the notes that start in the passages, on the evidence's steps."""
    placed = [np.zeros((0, 5), int)]
    for passage in passages:
        firsts = written.notes[:, 0]
        notes = written.notes[(firsts >= passage.score_frames[0]) & (firsts < passage.score_frames[-1])]
        frames = np.interp(notes[:, :2], passage.score_frames, passage.frames)
        notes[:, :2] = np.searchsorted(evidence.frames, frames)
        placed.append(notes[notes[:, 0] < len(evidence.held)])
    return np.concatenate(placed)


def _gains(evidence: Evidence, taken: np.ndarray, first: int, stop: int, pitch: int, kind: int) -> np.ndarray:
    """Return what one note gains under each of `SHIFTS`."""
    span = slice(first, max(stop, first + 1))
    held, struck = (x[span].reshape(-1, len(KINDS), NOTES)[:, kind] for x in (evidence.held, evidence.struck))
    gains = held.sum(axis=0, dtype=np.float32) + struck[0]
    gains = np.where(taken[span].mean(axis=0) > 0.5, np.minimum(gains, 0), gains)
    pitches = pitch + SHIFTS
    return np.where((pitches >= 0) & (pitches < NOTES), gains[pitches % NOTES], gains.min())
