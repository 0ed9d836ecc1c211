"""Random arrangements for a band: parts that share a key, a beat and a chord sequence.

Parts are written at one beat a second, so their notes' times count beats. `Song.at_tempo` converts them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.training.data.sources.band_notes import DRUM_KEYS, RANGES
from hybrid_umss.training.data.sources.composer import SCALES

KICK, SNARE, CLOSED_HAT, OPEN_HAT, CRASH, RIDE, *TOMS = DRUM_KEYS
OPEN_STRINGS = (40, 45, 50, 55, 59, 64)


@dataclass(frozen=True)
class Song:
    """Beat 0 falls at `start_s`. Each chord lasts `chord_beats`, and lists pitch classes from its root."""

    start_s: float
    beat_s: float
    chord_beats: int
    scale: np.ndarray
    chords: np.ndarray

    @property
    def beats(self) -> int:
        return len(self.chords) * self.chord_beats

    def chord_at(self, beat: float) -> np.ndarray:
        return self.chords[min(int(beat / self.chord_beats + 1e-6), len(self.chords) - 1)]

    def chord_end(self, beat: float) -> float:
        return (int(beat / self.chord_beats + 1e-6) + 1) * self.chord_beats

    def at_tempo(self, note: Note) -> Note:
        """Convert a note's times from beats to seconds."""
        start_s, end_s = (self.start_s + beat * self.beat_s for beat in (note.start_s, note.end_s))
        return replace(note, start_s=start_s, end_s=end_s)


def new_song(seconds: float, rng: np.random.Generator) -> Song:
    """Draw a song that is already under way at time 0, and lasts at least `seconds`."""
    beat_s, chord_beats = float(np.exp(rng.uniform(np.log(0.36), np.log(1.0)))), int(rng.integers(1, 5))
    start_s = -rng.uniform(0, 2 * beat_s)
    scale = (np.array(SCALES[rng.integers(3)]) + rng.integers(12)) % 12
    roots = rng.integers(7, size=int((seconds - start_s) / beat_s / chord_beats) + 1)
    degrees = [0, 2, 4, 6] if rng.random() < 0.25 else [0, 2, 4]
    return Song(start_s, beat_s, chord_beats, scale, scale[(roots[:, None] + degrees) % 7])


def arrange(source: str, song: Song, rng: np.random.Generator) -> list[Note]:
    """Write one source's part, in order of time. No key sounds twice at once."""
    written = list(_PARTS[source](song, rng))
    if source in RANGES:
        written = [note for note in written if RANGES[source][0] <= note.midi <= RANGES[source][1]]
    return perform(song, written, rng)


def perform(song: Song, written: list[Note], rng: np.random.Generator) -> list[Note]:
    """Return the notes at the song's tempo, with a player's slight errors of timing and touch."""
    count, touch = len(written), rng.uniform(70, 100)
    slips = rng.normal(rng.normal(0, 0.008), rng.uniform(0, 0.008), count).tolist()
    velocities = np.clip(rng.normal(touch, rng.uniform(3, 12), count), 40, 127).astype(int).tolist()
    notes, next_start = [], dict[int, float]()
    backwards = sorted(written, key=lambda note: (note.start_s, note.end_s, note.midi), reverse=True)
    for note, slip, velocity in zip(map(song.at_tempo, backwards), slips, velocities, strict=True):
        start_s, end_s = note.start_s + slip, min(note.end_s, next_start.get(note.midi, np.inf) - 0.005)
        if end_s - start_s > 0.04:
            notes.append(Note(start_s, end_s, note.midi, velocity))
            next_start[note.midi] = start_s
    return sorted(notes, key=lambda note: note.start_s)


def melody(song: Song, lowest: int, highest: int, rng: np.random.Generator) -> Iterator[Note]:
    """Yield a line that moves by steps between the notes of the chords."""
    lengths = ((1, 1, 2, 2, 3), (0.5, 0.5, 1, 1, 1.5, 2), (0.25, 0.25, 0.5, 0.5, 1))[rng.integers(3)]
    centre, rests = lowest + (highest - lowest) * rng.beta(2.5, 2.5), rng.choice([0.02, 0.1, 0.25])
    beat, key = 0.0, round(centre)
    while beat < song.beats:
        length = lengths[rng.integers(len(lengths))]
        passing = length < 1 and rng.random() < 0.7
        aim = key + rng.normal(0.2 * (centre - key), 2.2 if passing else 4)
        key = _nearest(song.scale if passing else song.chord_at(beat), min(max(aim, lowest + 2), highest - 2))
        if rng.random() > rests:
            yield Note(beat, beat + length, key)
        beat += length


def tune(song: Song, lowest: int, highest: int, seconds: float, rng: np.random.Generator) -> list[Note]:
    """Return the first `seconds` of a `melody`, at the song's tempo."""
    return [note for note in map(song.at_tempo, melody(song, lowest, highest, rng)) if note.start_s < seconds]


def _nearest(classes: np.ndarray, aim: float) -> int:
    keys = classes + 12 * np.round((aim - classes) / 12)
    return int(keys[np.abs(keys - aim).argmin()])


def _stacked(classes: np.ndarray, lowest: int, count: int) -> list[int]:
    """Return the first `count` notes of a chord from `lowest` up."""
    first = sorted((lowest + (classes - lowest) % 12).tolist())
    return [first[i % len(first)] + 12 * (i // len(first)) for i in range(count)]


def _pulse(song: Song, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Return the (start, end) beats of a rhythm that repeats with each chord."""
    grid, density = ((1, 0.0), (1, 0.6), (1, 1.0), (0.5, 0.45), (0.5, 0.8), (0.25, 0.35))[rng.integers(6)]
    places = np.arange(0, song.chord_beats, grid)
    chances = np.where(places == 0, 0.85, density)
    starts = places[rng.random(len(places)) < chances].tolist() or [0]
    held = 1 if rng.random() < 0.65 else rng.uniform(0.4, 0.9)
    spans = [(a, a + (b - a) * held) for a, b in zip(starts, [*starts[1:], song.chord_beats], strict=True)]
    return [(bar + a, bar + b) for bar in range(0, song.beats, song.chord_beats) for a, b in spans]


def _block_chords(song: Song, lowest: int, count: int, rng: np.random.Generator) -> Iterator[Note]:
    for start, end in _pulse(song, rng):
        yield from (Note(start, end, key) for key in _stacked(song.chord_at(start), lowest, count))


def _broken_chords(song: Song, lowest: int, rng: np.random.Generator) -> Iterator[Note]:
    step, rings = (0.25, 1 / 3, 0.5, 0.5, 1)[rng.integers(5)], rng.random() < 0.6
    orders = ((0, 1, 2, 3), (0, 2, 1, 2), (0, 1, 2, 3, 2, 1), (0, 2, 3, 4), rng.integers(5, size=4).tolist())
    order = orders[rng.integers(len(orders))]
    for i, beat in enumerate(np.arange(0, song.beats, step).tolist()):
        key = _stacked(song.chord_at(beat), lowest, 5)[order[i % len(order)]]
        yield Note(beat, song.chord_end(beat) if rings else beat + step, key)


def _roots(song: Song, lowest: int, doublings: tuple[int, ...], rng: np.random.Generator) -> Iterator[Note]:
    wanders = rng.choice([0, 0.4])
    for start, end in _pulse(song, rng):
        chord = song.chord_at(start)
        key = lowest + int(chord[rng.integers(3) if rng.random() < wanders else 0] - lowest) % 12
        yield from (Note(start, end, key + interval) for interval in doublings)


def _strums(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    """Strum the chord's first note at or above one fret on each string. Off-beat strokes go upwards."""
    fret, strings = (0, 0, 0, 2, 3, 5, 7)[rng.integers(7)], OPEN_STRINGS[rng.integers(4) :]
    delay = rng.uniform(0.002, 0.018) / song.beat_s
    for start, end in _pulse(song, rng):
        keys = sorted({_stacked(song.chord_at(start), string + fret, 1)[0] for string in strings})
        struck = keys if start % 1 == 0 else keys[:-5:-1]
        yield from (Note(start + i * delay, end, key) for i, key in enumerate(struck))


def _piano(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    left, right = rng.random(2)
    if left < 0.5:
        yield from _roots(song, int(rng.integers(31, 47)), ((0,), (0, 12), (0, 7))[rng.integers(3)], rng)
    elif left < 0.65:
        yield from _broken_chords(song, int(rng.integers(38, 54)), rng)
    elif left < 0.8:
        yield from melody(song, 36, 62, rng)
    if right < 0.55:
        yield from _block_chords(song, int(rng.integers(50, 70)), int(rng.integers(3, 5)), rng)
    elif right < 0.78:
        yield from _broken_chords(song, int(rng.integers(52, 74)), rng)
    if right >= 0.78 or rng.random() < 0.15:
        yield from melody(song, 58, 92, rng)


def _guitar(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    manner = rng.random()
    if manner < 0.35:
        return _strums(song, rng)
    if manner < 0.6:
        return _broken_chords(song, int(rng.integers(42, 62)), rng)
    if manner < 0.72:
        return _roots(song, int(rng.integers(40, 47)), ((0, 7), (0, 7, 12))[rng.integers(2)], rng)
    if manner < 0.82:
        return _block_chords(song, int(rng.integers(50, 66)), 3, rng)
    return melody(song, 46, 82, rng)


def _bass(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    if rng.random() < 0.6:
        return _roots(song, int(rng.integers(28, 38)), (0,), rng)
    return melody(song, 28, 52, rng)


def _drums(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    """Repeat a bar of sixteenths, with a fill now and then."""
    cymbal, every = RIDE if rng.random() < 0.25 else CLOSED_HAT, (1, 2, 2, 2, 4)[rng.integers(5)]
    bar = [(i, OPEN_HAT if rng.random() < 0.08 else cymbal) for i in range(0, 16, every)]
    bar += [(i, KICK) for i in range(16) if rng.random() < (0.9 if i % 8 == 0 else 0.06 if i % 2 else 0.25)]
    bar += [(i, SNARE) for i in range(16) if rng.random() < (0.9 if i % 8 == 4 else 0.05)]
    for first in range(0, song.beats, 4):
        hits = bar + [(0, CRASH)] * int(rng.random() < 0.2)
        if rng.random() < 0.25:
            fill = [(12 + i, key) for i, key in enumerate((SNARE, *TOMS))]
            hits = [hit for hit in hits if hit[0] < 12] + fill
        yield from (Note(first + i / 4, first + (i + 1) / 4, key) for i, key in hits)


def _sustained(song: Song, rng: np.random.Generator) -> Iterator[Note]:
    if rng.random() < 0.3:
        yield from melody(song, 50, 88, rng)
        return
    lowest, count = int(rng.integers(48, 70)), int(rng.integers(2, 5))
    for start in range(0, song.beats, song.chord_beats):
        for key in _stacked(song.chord_at(start), lowest, count):
            yield Note(start, song.chord_end(start), key)


_PARTS: dict[str, Callable[[Song, np.random.Generator], Iterator[Note]]] = {
    "piano": _piano,
    "guitar": _guitar,
    "bass": _bass,
    "drums": _drums,
    "sustained": _sustained,
}
