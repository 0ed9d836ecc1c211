"""What the edits of a piano or a guitar add to the recording. docs/reference/rendering.md has the method."""

import threading
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from hybrid_umss.audio import LazySamples, Samples, padded, summed
from hybrid_umss.controls import Note, Source
from hybrid_umss.dsp.stretch import stretched
from hybrid_umss.editing.state import State
from hybrid_umss.editing.struck.passages import (
    FADE_S,
    UNCHANGED,
    Passage,
    change_of,
    changes_of,
    find_passages,
    gain_of,
)
from hybrid_umss.editing.struck.reshaping import held, transposed
from hybrid_umss.editing.struck.strikes import STRIKES_KEPT, Strikes, reach_s
from hybrid_umss.errors import InputError
from hybrid_umss.stem_edits import StruckNote

SMEAR_S = 0.2  # A passage that is transposed as a whole spreads by less than this.
SOURCES_KEPT = 6  # Each correction makes a new source, and the undo history keeps the old ones alive.
Placed = tuple[int, np.ndarray]  # a sound's first sample, and the sound
Piece = tuple[tuple[float, float], Callable[[], Placed]]  # the times that hold a sound, and how to make it

_building = threading.Lock()


def changes(state: State, source: Source, notes: Sequence[StruckNote]) -> Samples:
    """Return the difference between the whole edited part, `notes`, and the played one. It is read lazily."""
    strikes, edited = strikes_of(state, source), {note.number: note for note in notes}
    asked = changes_of(source.notes, notes)
    passages = find_passages(source.notes, asked)

    def goes_with_stem(note: Note) -> bool:
        first_s, last_s = reach_s(note.start_s, note.end_s)
        met = [p for p in passages if p.start_s - FADE_S < last_s and p.end_s > first_s]
        if not met:
            return asked[note.number] == UNCHANGED
        inside = met[0].start_s <= first_s and last_s <= met[0].end_s - FADE_S
        return inside and asked[note.number] == met[0].change

    single = [note for note in source.notes if not goes_with_stem(note)]
    taken = _laid(state, [(reach_s(n.start_s, n.end_s), partial(_as_played, strikes, n)) for n in single])
    pairs = [(note, edited.get(note.number)) for note in single]
    added = [(None, note) for note in notes if note.number not in asked]
    if added and not source.notes:
        raise InputError(f"{source.name} plays no note whose sound a new one could take; choose another")
    pieces: list[Piece] = [
        (reach_s(note.start_s, note.end_s), partial(_as_edited, strikes, played, note))
        for played, note in (*pairs, *added)
        if note is not None and gain_of(note)
    ]
    assert source.stem is not None
    others = summed([source.stem], [taken])
    return summed([_laid(state, pieces), *(_change_in(others, p, state.rate) for p in passages)], [taken])


def share(
    state: State,
    source: Source,
    numbers: Collection[int],
    sound: Samples | None = None,
    sustained: bool = False,
) -> Samples:
    """Return the part of a source's stem, or of a `sound` within it, that some of its played notes make.

    `sustained` says that the notes were really a melody player's, and so may waver and swell.
    """
    notes = [note for note in source.notes if note.number in numbers]
    take = partial(
        strikes_of(state, source).share, sound=source.stem if sound is None else sound, sustained=sustained
    )
    return _laid(state, [(reach_s(note.start_s, note.end_s), partial(take, note)) for note in notes])


def strikes_of(state: State, source: Source) -> Strikes:
    """Return a source's notes as sounds, which are kept for the sources that were last asked for."""
    assert state.recording is not None and source.stem is not None
    with _building:
        kept = state._cache.setdefault(Strikes, WeakKeyDictionary())
        strikes = kept.pop(source, None) or Strikes(
            state.recording, source.stem, source.notes, state.tuning_hz
        )
        kept[source] = strikes
        for old in list(kept)[:-SOURCES_KEPT]:
            del kept[old]
        return strikes


def _as_played(strikes: Strikes, note: Note) -> Placed:
    strike = strikes.strike(note)
    return strike.first, strike.sound


def _as_edited(strikes: Strikes, played: Note | None, note: StruckNote) -> Placed:
    """Make a note from the `played` one, or if it is added, from the best example of its pitch."""
    origin = played or strikes.example(note.pitch, note.start_s)
    assert origin is not None
    strike, gain = strikes.strike(origin), gain_of(note)
    sound = strike.sound if change_of(origin, note) else held(strike, note.end_s - note.start_s)
    if note.pitch != origin.midi:
        example = strikes.example(note.key, origin.start_s, True) if note.key != origin.midi else None
        sound = transposed(strike, sound, note.pitch, strikes.strike(example) if example else None)
    if played is None:
        gain *= 10 ** ((strikes.usual_level_db(note.start_s) - strike.tones.total_db) / 20)
    delay = round((note.start_s - origin.start_s) * strike.passage.rate)
    return strike.first + delay, sound * np.float32(gain)


def _laid(state: State, pieces: Sequence[Piece]) -> Samples:
    """Return the sum of some sounds, each of which is made only when a sample of it is read."""
    edges = np.rint(np.array([times_s for times_s, _ in pieces]).reshape(-1, 2) * state.rate).astype(int)
    made = lru_cache(STRIKES_KEPT)(lambda index: pieces[index][1]())

    def read(first: int, stop: int) -> np.ndarray:
        total = np.zeros((stop - first, state.channels), np.float32)
        for index in np.flatnonzero((edges[:, 0] < stop) & (edges[:, 1] > first)).tolist():
            (begin, sound), low, high = made(index), max(first, edges[index, 0]), min(stop, edges[index, 1])
            total[low - first : high - first] += padded(sound, low - begin, high - begin)
        return total

    return LazySamples(state.length, state.channels, read)


def _change_in(stem: Samples, passage: Passage, rate: int) -> Samples:
    """Return the difference that a passage's edit makes to a stem."""
    (gain, semitones, move_s), (length, channels) = passage.change, stem.shape

    def within(sound: Callable[[int, int], np.ndarray], margin_s: float) -> Samples:
        edges_s = passage.start_s - margin_s, passage.end_s + margin_s
        low, high = (int(np.clip(edge_s * rate, 0, length)) for edge_s in edges_s)

        def read(first: int, stop: int) -> np.ndarray:
            audio = np.zeros((stop - first, channels), np.float32)
            if (begin := max(first, low)) < (end := min(stop, high)):
                audio[begin - first : end - first] = sound(begin, end)
            return audio

        return LazySamples(length, channels, read)

    old = within(lambda a, b: stem[a:b] * passage.weights(a, b, rate), FADE_S)
    pitched, delay = stretched(old, rate, 1.0, semitones), round(move_s * rate)
    new = within(lambda a, b: pitched[a:b], SMEAR_S)
    return LazySamples(length, channels, lambda a, b: gain * padded(new, a - delay, b - delay) - old[a:b])
