"""Read a score for playing: all of its notes, with MIDI's pitch bends, volume and expression."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import mido
import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.io.paths import PathLike
from hybrid_umss.io.scores.midi_read import EXPRESSION, RESET, VOLUME, clock, parse_midi, timed
from hybrid_umss.io.scores.read import pitched_parts

DATA_COARSE, DATA_FINE = 6, 38
RPN, NRPN = (101, 100), (99, 98)
AT_REST = {VOLUME: 100, EXPRESSION: 127, DATA_COARSE: 2, DATA_FINE: 0, RPN[0]: 127, RPN[1]: 127}


@dataclass(frozen=True, eq=False)
class PlayedPart:
    """A part whose notes may overlap. Each row of `steps` is a time, and the bend and gain from then on."""

    name: str
    program: int
    notes: list[Note]
    steps: np.ndarray

    def bend(self, times_s: np.ndarray) -> np.ndarray:
        return self._at(times_s)[:, 1]  # semitones

    def swell_db(self, times_s: np.ndarray) -> np.ndarray:
        return self._at(times_s)[:, 2]

    def _at(self, times_s: np.ndarray) -> np.ndarray:
        return self.steps[np.searchsorted(self.steps[:, 0], times_s, "right") - 1]


def read_performance(path: PathLike) -> tuple[list[PlayedPart], list[str]]:
    """Return the pitched parts of a MIDI or MusicXML file, and any warnings."""
    path = Path(path)
    score, has_drums = pitched_parts(path)
    pitched = score.parts
    midi = parse_midi(path.read_bytes(), path) if pitched[0].place else None
    seconds, parts = clock(midi, path) if midi else float, []
    for part in pitched:
        messages = _messages(midi, *part.place) if midi and part.place else []
        parts.append(PlayedPart(part.name, part.program, part.notes, _steps(messages, seconds)))
    return parts, [*[f"the drums in {path.name} are left out"] * has_drums, *score.warnings]


def _messages(midi: mido.MidiFile, part_track: int, channel: int) -> list[tuple[int, mido.Message]]:
    """Return a channel's messages by tick, from the part's track and any track with no notes on it."""
    found = []
    for index, track in enumerate(midi.tracks):
        events = [(t, m) for t, m in timed(track) if not m.is_meta and vars(m).get("channel") == channel]
        if index == part_track or not any(message.type == "note_on" for _, message in events):
            found += events
    return sorted(found, key=lambda event: event[0])


def _in_order(messages: Iterable[tuple[int, mido.Message]]) -> Iterator[tuple[int, mido.Message]]:
    """Select the bend range first, where a program has sorted a tick's controllers by their numbers."""
    for tick, group in itertools.groupby(messages, key=lambda event: event[0]):
        events = list(group)
        changes = [(m.control, m.value) for _, m in events if m.type == "control_change"]
        if changes == sorted(changes) and all((number, 0) in changes for number in RPN):
            yield from ((tick, mido.Message("control_change", control=number, value=0)) for number in RPN)
        yield from events


def _steps(messages: Iterable[tuple[int, mido.Message]], seconds: Callable[[int], float]) -> np.ndarray:
    state, wheel, steps = dict(AT_REST), 0, [(-np.inf, 0.0, 0.0)]
    for tick, message in _in_order(messages):
        if message.type == "pitchwheel":
            wheel = message.pitch
        elif message.type != "control_change":
            continue
        elif message.control == RESET:
            wheel, state[EXPRESSION] = 0, AT_REST[EXPRESSION]
        elif message.control in NRPN:
            state[RPN[0]] = AT_REST[RPN[0]]
        elif message.control not in (DATA_COARSE, DATA_FINE) or state[RPN[0]] == state[RPN[1]] == 0:
            state[message.control] = message.value
        gain = state[VOLUME] / AT_REST[VOLUME] * state[EXPRESSION] / AT_REST[EXPRESSION]
        reach = state[DATA_COARSE] + state[DATA_FINE] / 100
        steps.append((seconds(tick), wheel / 8192 * reach, 40 * np.log10(gain + 1e-6)))
    return np.array(steps)
