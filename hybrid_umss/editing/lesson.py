"""Comparing the playing, with its edits, with the score and with a reference pitch."""

import math
import numbers
from dataclasses import dataclass, replace
from statistics import median

from hybrid_umss.controls import HIGHEST_TUNING_HZ, LOWEST_TUNING_HZ, Note
from hybrid_umss.editing import notes
from hybrid_umss.editing.state import State, find_player, find_source
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.notation.places import beat_name
from hybrid_umss.transcription.following import pairing
from hybrid_umss.written import Difference, FollowedPart, WrittenNote

RECORDING = "recording"  # the reference that is the recording's A
# A reference further than this from the recording's A, as 415 Hz is from 440, names the keys differently.
ANOTHER_KEY_CENTS = 75
STEADY_S = 0.1  # A shorter note has no pitch to judge.
MOST_ROWS = 1e12


def reference_cents(state: State) -> float:
    """Return how many cents the reference lies above the recording's A."""
    cents = 1200 * math.log2(reference_hz(state) / state.tuning_hz)
    return cents if abs(cents) <= ANOTHER_KEY_CENTS else cents - round(cents, -2)


@dataclass(frozen=True)
class Deviation:
    """How far one played note is out of tune and out of time.

    Attributes:
        note: The note's number.
        cents: How far it is above its key, under the reference. None if the source has no controls.
        late_s: How long after it was due it starts. None if it is not in a score, or the player chooses when.
    """

    source: str
    note: int
    time_s: float
    midi: int
    cents: float | None = None
    late_s: float | None = None
    bar: str | None = None
    beat: float | None = None
    take: int = 1


def differences(state: State) -> tuple[Difference, ...]:
    """Return where the notes depart from the score, in order of time. There are none without a score."""
    parts = state.followed_score.parts if state.followed_score else ()
    rows = (row for part in parts for row in differences_of(state, part.source))
    return tuple(sorted(rows, key=lambda row: row.time_s))


def differences_of(state: State, source: str) -> list[Difference]:
    if not (state.followed_score and (part := part_of(state, source))):
        return []
    return pairing.differences(state.followed_score, part, _sounding(state, source), _cents(state, source))


def part_of(state: State, source: str) -> FollowedPart | None:
    name, parts = find_source(state, source).name, state.followed_score.parts if state.followed_score else ()
    return next((part for part in parts if part.source == name), None)


def written(state: State, source: str) -> tuple[WrittenNote, ...]:
    """Return a source's part in the order played. Each note has the number of the one played for it."""
    part = part_of(state, source)
    return pairing.paired(part, _sounding(state, source)) if part else ()


def place(state: State, row: Difference | Deviation) -> str:
    """Name a row's bar and beat as a musician says them, or give its time if it lies in no bar."""
    bars = [bar for bar in state.bars if bar.number == row.bar]
    if not bars or row.beat is None:
        minutes, tenths = divmod(round(10 * max(0.0, row.time_s)), 600)
        return f"{minutes}:{tenths / 10:04.1f}"
    bar = min(bars, key=lambda bar: max(bar.start_s - row.time_s, row.time_s - bar.end_s))
    return f"bar {bar.number}, {beat_name(row.beat, bar.metre)}"


def reference_hz(state: State) -> float:
    """Return the reference's A. For a player, it is the A at which their median played note is in tune."""
    reference = state._stored.reference
    if not isinstance(reference, str):
        return reference or state.tuning_hz
    fitted = find_source(state, reference).fitted
    cents = notes.intonation(fitted, state.tuning_hz).values() if fitted else ()
    return round(state.tuning_hz * 2 ** (median(cents or [0]) / 1200), 2)


def checked_reference(state: State, reference: float | str) -> float | str | None:
    """Return a user's reference as it is stored: the pitch of A, a source's name, or None for `RECORDING`."""
    if isinstance(reference, str) and reference.casefold() in (s.name.casefold() for s in state.sources):
        player = find_player(state, reference)
        if not (player.fitted and player.fitted.note.any()):
            raise InputError(f"{player.name} plays no note, so it is no reference; choose another source")
        return player.name
    if isinstance(reference, numbers.Real) and LOWEST_TUNING_HZ <= reference <= HIGHEST_TUNING_HZ:
        return float(reference)
    if reference != RECORDING:
        raise InputError(
            f"the reference is {reference!r}; give the pitch of A from {LOWEST_TUNING_HZ:g} to "
            f"{HIGHEST_TUNING_HZ:g} Hz, or one of {', '.join([*state.controls, RECORDING])}"
        )
    return None


def describe_reference(state: State) -> str:
    """Describe the reference in words, with its distance from 440 Hz unless the user gave that A."""
    reference, hz = state._stored.reference, reference_hz(state)
    if isinstance(reference, float) or (reference is None and state.origin.settings.get("tuning_hz")):
        return f"A = {hz:.1f} Hz, as given"
    cents = round(1200 * math.log2(hz / 440))
    apart = f", {abs(cents)} cent{'s' * (abs(cents) > 1)} {'above' if cents > 0 else 'below'} 440 Hz"
    return f"A = {hz:.1f} Hz, {reference or 'the recording'}'s own{apart * bool(cents)}"


def intonation(state: State, source: str) -> dict[int, float]:
    """Return, by note number, how many cents each note lies above its key under the reference."""
    name, above = find_player(state, source).name, reference_cents(state)
    return {number: cents - above for number, cents in _cents(state, name).items()}


def deviations(state: State, source: str) -> list[Deviation]:
    """Return a row for each sounding note. A note that is nearer another key counts from the written one."""
    source, above = find_source(state, source).name, reference_cents(state)
    cents = intonation(state, source) if source in state.controls else {}
    written_for = {note.note: note for note in reversed(written(state, source))}
    rows = []
    for note in _sounding(state, source):
        row = Deviation(source, note.number, note.start_s, note.midi, cents.get(note.number))
        if state.followed_score:
            row = replace(row, take=state.followed_score.take_at(note.start_s))
        if due := written_for.get(note.number):
            bar = None if due.bar is None else state.bars[due.bar].number
            late_s = None if due.free else round(note.start_s - due.due_s, 3)
            row = replace(row, late_s=late_s, bar=bar, beat=due.beat)
            apart = 100 * (note.midi - due.midi)
            if row.cents is not None and abs(apart + row.cents + above) < pairing.OUT_OF_TUNE:
                row = replace(row, midi=due.midi, cents=apart + row.cents)
        rows.append(row)
    return rows


def most_out_of_tune(state: State, count: int = 5, source: str | None = None) -> list[Deviation]:
    """Return the worst notes of one source or of all, worst first. Short and doubtful notes are left out."""
    return _worst(state, count, source, "cents", STEADY_S)


def most_out_of_time(state: State, count: int = 5, source: str | None = None) -> list[Deviation]:
    """Return the notes that are furthest from where the pace around them puts them. This needs a score."""
    return _worst(state, count, source, "late_s", 0)


def _worst(state: State, count: int, source: str | None, field: str, shortest_s: float) -> list[Deviation]:
    check_number("the count", count, 0, MOST_ROWS, whole=True)
    rows = []
    for name in [s.name for s in state.sources] if source is None else [source]:
        for note, row in zip(_sounding(state, name), deviations(state, name), strict=True):
            sure = note.confidence >= pairing.SURE and note.end_s - note.start_s >= shortest_s
            if sure and getattr(row, field) is not None:
                rows.append(row)
    return sorted(rows, key=lambda row: -abs(getattr(row, field)))[: int(count)]


def _cents(state: State, source: str) -> dict[int, float]:
    """Return the intonation of a source's notes under the recording's A."""
    controls = state.controls.get(find_source(state, source).name)
    return notes.intonation(controls, state.tuning_hz) if controls else {}


def _sounding(state: State, source: str) -> list[Note]:
    return [note for note in state.notes(source) if note.velocity]
