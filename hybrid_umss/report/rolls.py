"""Notes and curves, as a page draws and lists them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybrid_umss.controls import Note, Source
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.editing.notes import audible, intonation
from hybrid_umss.editing.state import State
from hybrid_umss.frames import FRAME_S
from hybrid_umss.report.table import UNKNOWN, Table
from hybrid_umss.report.tracks import encoded

DOUBTFUL = 0.5  # a note with less confidence is more likely wrong than right
MOST_POINTS = 500_000  # in one roll's pitch curves together: every frame of an hour's duet
REST = -(2**15)
NOTE_NAMES = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")


@dataclass(frozen=True, eq=False)
class Roll:
    """A piano roll. The sources that have `fitted` controls show those as curves."""

    title: str
    sources: Sequence[Source]
    tuning_hz: float

    @classmethod
    def of(cls, title: str, result: State) -> "Roll":
        """A result as it now stands, without its muted notes."""
        sources = [
            replace(
                s,
                notes=tuple(n for n in result.notes(s.name) if n.velocity),
                fitted=result.controls.get(s.name),
            )
            for s in result.sources
        ]
        return cls(title, sources, result.tuning_hz)


def roll_data(roll: Roll, colours: Mapping[str, str]) -> dict[str, Any]:
    """`colours` is by the source's name."""
    parts: list[dict[str, Any]] = []
    peaks = []
    for source in roll.sources:
        cents = _intonation(source, roll.tuning_hz)
        notes = [_note_row(note, cents.get(note.number)) for note in source.notes]
        parts.append({"name": source.name, "colour": colours[source.name], "notes": notes})
        if (controls := source.fitted) is not None:
            stride = math.ceil(len(controls.f0_hz) * len(roll.sources) / MOST_POINTS)
            curves = hz_to_midi(controls.f0_hz * (440 / roll.tuning_hz)), controls.loudness_db
            keys, loudness = np.where(audible(controls), curves, np.nan)
            parts[-1] |= {"pitch": _curve(keys, stride), "loudness": _curve(loudness, stride)}
            peaks.append(float(controls.loudness_db.max()))
    return {
        "title": roll.title,
        "tuningHz": roll.tuning_hz,
        "loudestDb": max(peaks, default=0),
        "parts": parts,
    }


def parts_table(roll: Roll) -> Table:
    """Each source's notes in a line."""
    rows = []
    for source in roll.sources:
        keys, cents = [note.midi for note in source.notes], list(_intonation(source, roll.tuning_hz).values())
        rows.append(
            [
                source.name,
                f"{_note_name(min(keys))} to {_note_name(max(keys))}"
                if keys and source.texture != "drums"
                else UNKNOWN,
                str(len(keys)),
                str(sum(note.confidence < DOUBTFUL for note in source.notes)),
                f"{np.mean([note.confidence for note in source.notes]):.0%}" if keys else UNKNOWN,
                f"{round(np.mean(cents)):+} ± {np.std(cents):.0f} cents" if cents else UNKNOWN,
            ]
        )
    head = ["Part", "Range", "Notes", "Doubtful", "Mean confidence", "Intonation"]
    if all(source.fitted is None for source in roll.sources):
        return Table("Parts", head[:-1], [row[:-1] for row in rows], 2)
    caption = (
        "Intonation is the mean and the standard deviation of the notes' distances "
        f"from equal temperament at A = {roll.tuning_hz:g} Hz."
    )
    return Table("Parts", head, rows, 2, caption)


def _note_name(midi: int) -> str:
    return f"{NOTE_NAMES[midi % 12]}{midi // 12 - 1}"


def _note_row(note: Note, cents: int | None) -> list[float | None]:
    times = round(note.start_s, 3), round(note.end_s, 3)
    return [*times, note.midi, note.velocity, note.number, round(float(note.confidence), 3), cents]


def _intonation(source: Source, tuning_hz: float) -> dict[int, int]:
    """Cents from its key, by note number. Without controls there is nothing to tell."""
    if (controls := source.fitted) is None:
        return {}
    return {number: round(cents) for number, cents in intonation(controls, tuning_hz).items()}


def _curve(values: np.ndarray, stride: int) -> dict[str, Any]:
    hundredths = np.nan_to_num(np.clip(np.round(100 * values[::stride]), REST + 1, -REST - 1), nan=REST)
    return {"step": stride * FRAME_S, "rest": REST, "hundredths": encoded(hundredths.astype("<i2").tobytes())}
