"""Random part-writing: a few parts that share a key, a beat and a harmony."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hybrid_umss.controls import Note

SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 8, 11))
BEATS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
RHYTHMS = (  # how likely each length in BEATS is
    (0.00, 0.10, 0.00, 0.45, 0.10, 0.25, 0.10),  # a chorale
    (0.10, 0.40, 0.08, 0.27, 0.07, 0.06, 0.02),  # a tune
    (0.65, 0.25, 0.04, 0.06, 0.00, 0.00, 0.00),  # runs
)
SHORTEST_S = 0.07


def compose(ranges: list[tuple[int, int]], seconds: float, rng: np.random.Generator) -> list[list[Note]]:
    """Write one part for each (lowest, highest) range. Parts may cross, and may double each other."""
    beat_s = float(np.exp(rng.uniform(np.log(0.3), np.log(1.1))))
    start_s = -rng.uniform(0, beat_s)
    scale = (np.array(SCALES[rng.integers(3)]) + rng.integers(12)) % 12
    roots = np.repeat(rng.integers(7, size=int(seconds / beat_s) + 3), rng.integers(1, 4))
    chords = scale[(roots[:, None] + [0, 2, 4]) % 7]
    shared = _rhythm(beat_s, start_s, seconds, rng)
    parts: list[list[Note]] = []
    for lowest, highest in ranges:
        centre = lowest + (highest - lowest) * rng.beta(2.5, 2.7)
        if parts and rng.random() < 0.09:
            parts.append(_doubled(parts[rng.integers(len(parts))], centre, lowest, highest))
            continue
        times = shared if rng.random() < 0.55 else _rhythm(beat_s, start_s, seconds, rng)
        rests = rng.choice([0.02, 0.1, 0.35])
        pitches = np.arange(lowest, highest + 1)
        part, midi, direction = [], round(centre), rng.choice([-1, 1])
        for begin, end in pairwise(times):
            passing = end - begin < 0.6 * beat_s and rng.random() < 0.75
            classes = scale if passing else chords[int((begin - start_s) / beat_s + 0.01)]
            allowed = pitches if rng.random() < 0.05 else pitches[(pitches[:, None] % 12 == classes).any(1)]
            direction *= -1 if rng.random() < 0.3 else 1
            if rng.random() > 0.17:  # Otherwise the note is repeated.
                step = 1.8 if passing else rng.choice([2, 2, 3, 5, 7, 12])
                aim = midi + direction * step + 0.1 * (centre - midi)
                midi = int(allowed[np.abs(allowed - aim).argmin()])
            if rng.random() > rests:
                part.append(Note(begin, end, midi))
        parts.append(part)
    return parts


def _rhythm(beat_s: float, start_s: float, seconds: float, rng: np.random.Generator) -> list[float]:
    chances = RHYTHMS[rng.choice(3, p=[0.35, 0.42, 0.23])]
    times = [start_s]
    while times[-1] < seconds:
        beats = rng.choice(BEATS, p=chances)
        for _ in range(2 if beats < 0.6 else 1):  # Short notes come in pairs.
            if times[-1] < seconds:
                times.append(times[-1] + max(beats * beat_s, SHORTEST_S))
    return times


def _doubled(part: list[Note], centre: float, lowest: int, highest: int) -> list[Note]:
    """Return the same line in unison or octaves, whichever suits the range."""
    shift = 12 * round((centre - np.mean([float(note.midi) for note in part] or [centre])) / 12)
    moved = (replace(note, midi=note.midi + shift) for note in part)
    return [note for note in moved if lowest - 2 <= note.midi <= highest + 2]


def fast_run(
    lowest: int, highest: int, seconds: float, rng: np.random.Generator, rates: tuple[int, int] = (9, 18)
) -> list[Note]:
    """Write scales and arpeggios, at a number of notes a second that lies between `rates`."""
    scale = (np.array(SCALES[rng.integers(3)]) + rng.integers(12)) % 12
    keys = [key for key in range(lowest, highest + 1) if key % 12 in scale]
    length_s, index, step = 1 / rng.uniform(*rates), int(rng.integers(len(keys))), 1
    run = []
    for start_s in np.arange(-rng.uniform(0, length_s), seconds, length_s):
        run.append(Note(start_s, start_s + length_s, keys[index]))
        if rng.random() < 0.15:
            step = int(rng.choice([-2, -1, -1, 1, 1, 2]))
        step *= 1 if 0 <= index + step < len(keys) else -1
        index += step
    return run
