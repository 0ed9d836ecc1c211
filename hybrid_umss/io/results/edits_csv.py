"""The edits of a stem without controls as CSV: a row for each edited note, and for each gain on the stem."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hybrid_umss.controls import MUTE_DB, Note
from hybrid_umss.io.results.controls_csv import COLUMNS
from hybrid_umss.io.results.table import read_table
from hybrid_umss.stem_edits import FIELDS, Gain, StemEdits, StruckNote

FOLDER = "edits"
HEADER = ("note", *FIELDS, "deleted")


def edits_path(folder: Path, name: str) -> Path:
    return folder / FOLDER / f"{name}.csv"


def write_edits(path: Path, edits: StemEdits) -> None:
    """Write UTF-8 with commas and decimal points."""
    rows = [{"note": note.number} | vars(note) for note in edits.notes]
    rows += [{"note": number, "deleted": 1} for number in sorted(edits.deleted)]
    rows += [gain._asdict() for gain in edits.gains]
    lines = (
        [np.format_float_positional(row[n], trim="-") if n in row else "" for n in HEADER] for row in rows
    )
    path.write_text("".join(",".join(line) + "\n" for line in (HEADER, *lines)), "utf-8", newline="")


def read_edits(path: Path, played: Sequence[Note], duration_s: float) -> StemEdits:
    """Read edits back. `played` are the notes that can be edited, and an empty cell is as played.

    A row with neither a note nor a pitch is a gain on the stem, and one with only a pitch is a new note.
    """
    table = read_table(path, [*FIELDS, "note"], ["deleted"])
    cells, by_number = table.columns, {note.number: note for note in played}
    numbers, deleted = cells["note"], np.nan_to_num(cells.get("deleted", 0 * cells["note"]))
    is_note, is_played = ~(np.isnan(numbers) & np.isnan(cells["pitch"])), np.isin(numbers, list(by_number))
    if not played:
        for name in ("note", "pitch"):
            table.refuse(~np.isnan(cells[name]), name, "empty it, as this stem takes only gains")
    highest = COLUMNS["note"].highest
    whole = np.isnan(numbers) | ((numbers >= 1) & (numbers <= highest) & (numbers == np.floor(numbers)))
    table.refuse(~whole, "note", f"give a whole number from 1 to {highest:.0f}")
    first = np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    table.refuse(~first & ~np.isnan(numbers), "note", "an earlier row has that note: keep one of them")
    table.refuse(~np.isin(deleted, (0, 1)), "deleted", "give 1, or leave it empty")
    cells["gain_db"][cells["gain_db"] < MUTE_DB] = MUTE_DB
    for name, field in FIELDS.items():
        outside = (cells[name] < field.lowest) | (cells[name] > field.highest)
        table.refuse(outside, name, f"give a number from {field.lowest:g} to {field.highest:g}")
    for name in ("start_s", "end_s", "pitch"):
        table.refuse(
            np.isnan(cells[name]) & is_note & ~is_played & (deleted == 0), name, "a new note needs it"
        )

    throughout = StruckNote(0, 0, duration_s, math.nan)
    neutral = [StruckNote.as_played(by_number[n]) if n in by_number else throughout for n in numbers.tolist()]
    values = {f: np.where(np.isnan(cells[f]), [vars(n)[f] for n in neutral], cells[f]) for f in FIELDS}
    table.refuse(values["end_s"] < values["start_s"], "end_s", "give a time after start_s")
    unused = int(max([0, *by_number, *numbers[~np.isnan(numbers)]])) + 1
    numbers = np.where(np.isnan(numbers), unused - 1 + np.cumsum(np.isnan(numbers) & is_note), numbers)
    edits, notes = StemEdits(), []
    for row in np.flatnonzero(deleted == 0).tolist():
        note = StruckNote(int(numbers[row]), *(float(values[name][row]) for name in FIELDS))
        if is_note[row]:
            notes.append(note)
        else:
            edits = edits.with_gain(Gain(max(note.start_s, 0), min(note.end_s, duration_s), note.gain_db))
    return edits.with_notes(played, notes, numbers[is_played & (deleted == 1)].astype(int).tolist())
