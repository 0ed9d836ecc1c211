"""What the page draws: notes, curves and spectrogram tiles, a stretch at a time. Pitches are in keys."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hybrid_umss.audio import Recording
from hybrid_umss.controls import MUTE_DB, Controls, Note, Source, by_line
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.editing.changes import differs
from hybrid_umss.editing.edits.applied import describe_edits
from hybrid_umss.editing.lesson import reference_cents
from hybrid_umss.editing.listing import note_edits
from hybrid_umss.editing.notes import audible, current_notes, intonation, note_bodies
from hybrid_umss.editing.state import kind_of
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.notation.parts import Part
from hybrid_umss.report.findings import findings
from hybrid_umss.report.rolls import DOUBTFUL
from hybrid_umss.report.sheet import Sheet, font_for
from hybrid_umss.report.spectrogram import BOTTOM_MIDI, TOP_MIDI, pitch_spectrogram, spectrogram_jpeg
from hybrid_umss.result import Result
from hybrid_umss.studio.tracks import struck_notes, track_names

COLUMNS, FINEST_TILE_S, LEVELS = 256, 2.048, 8  # Each level's tiles last twice as long as the last's.
PROBES = 48  # The picture's brightness is set from so many moments.
OVERVIEW_POINTS = 1200
PLAIN_KEYS = (43, 91)
TILE_COLOUR = "#6f86b8"  # This is darker than any source's colour, so that the notes stand out.


class Tiles:
    """A recording's spectrogram."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._seconds = recording, len(recording.samples) / recording.rate

    @staticmethod
    def layout(tuning_hz: float) -> dict[str, float]:
        shift = hz_to_midi(tuning_hz) - 69
        edges = {"top": TOP_MIDI - shift, "bottom": BOTTOM_MIDI - shift}
        return {"tile_s": FINEST_TILE_S, "columns": COLUMNS, "levels": LEVELS, **edges}

    def jpeg(self, level: int, index: int) -> bytes:
        seconds = FINEST_TILE_S * 2**level
        if not 0 <= index * seconds <= self._seconds + seconds:
            raise InputError("that tile is outside the recording")
        levels_db = pitch_spectrogram(self._recording, COLUMNS, index * seconds, (index + 1) * seconds)
        return spectrogram_jpeg(levels_db, self._peak_db, TILE_COLOUR)

    @cached_property
    def _peak_db(self) -> float:
        times = np.linspace(0, self._seconds, PROBES, endpoint=False)
        return max(-100.0, *(float(pitch_spectrogram(self._recording, 1, t, t + 0.1).max()) for t in times))


def key_range(result: Result | None) -> tuple[int, int]:
    keys = [note.midi for source in result.sources for note in source.notes] if result else []
    return (min(keys), max(keys)) if keys else PLAIN_KEYS


def roll(result: Result, start_s: float, end_s: float, points: int) -> dict[str, Any]:
    """Return each source's notes, its pitch `curve`, and the pitch as `played` wherever that differs.

    A source with several lines also has the curves of all its `lower_lines`, the first of them as `lower`.
    `gains` has, for each track, all the ranges whose level is edited.
    """
    total = frame_count(result.length, result.rate)
    first, stop = (min(total - 1, int(start_s / FRAME_S)), min(total, math.ceil(end_s / FRAME_S) + 1))
    stop = max(stop, first + 1)
    stride = -(-(stop - first) // points)
    sources: list[dict[str, list]] = []
    above = reference_cents(result)
    for source in result.sources:
        if source.fitted is None:
            sources.append({"notes": _stem_notes(result, source, start_s, end_s), "curve": [], "played": []})
            continue
        controls = result.controls[source.name]
        now, then = (version.rows(slice(first, stop, stride)) for version in (controls, source.fitted))
        in_view = [
            note
            for line in by_line(controls)
            for note in _notes(source, line, slice(first, stop), result.tuning_hz, above)
        ]
        curve = _keys(now, note_bodies(now), result.tuning_hz)
        played = _keys(then, note_bodies(then) & differs(by_line(now)[0], then, "f0_hz"), result.tuning_hz)
        sources.append({"notes": in_view, "curve": curve, "played": played})
        if lower := [_keys(line, note_bodies(line), result.tuning_hz) for line in by_line(now)[1:]]:
            sources[-1] |= {"lower": lower[0], "lower_lines": lower}
    gains = [_gains(result, name) for name in track_names(result)]
    return {"first_s": first * FRAME_S, "step_s": stride * FRAME_S, "sources": sources, "gains": gains}


def overview(result: Result) -> list[list[float | None]]:
    """Return each source's pitch over the whole piece."""
    total = frame_count(result.length, result.rate)
    frames = np.linspace(0, total - 1, min(total, OVERVIEW_POINTS)).astype(int)
    sampled = {name: controls.rows(frames) for name, controls in result.controls.items()}
    curves = {name: _keys(rows, audible(rows), result.tuning_hz) for name, rows in sampled.items()}
    for name in (name for name in result.stem_edits if kind_of(result, name) == "struck"):
        curves[name] = _chord_keys(result.notes(name), frames * FRAME_S)
    return [curves.get(source.name, []) for source in result.sources]


def lesson(result: Result) -> dict[str, Any]:
    """Return the lists, the reference, how many notes are `wrong`, and the `doubtful` notes in order."""
    names, differences = [source.name for source in result.sources], result.differences
    reference = {
        "hz": result.reference_hz,
        "given": not isinstance(result.reference, str),
        "source": names.index(str(result.reference)) if result.reference in names else None,
    }
    wrong = sum(row.kind == "wrong" for row in differences)
    doubtful = [
        _note(note, cents=0 if name in result.controls else None) | {"source": names.index(name)}
        for name in names
        if kind_of(result, name) != "stem"
        for note in result.notes(name)
        if note.confidence < DOUBTFUL
    ]
    doubtful.sort(key=lambda note: (note["start"], note["source"], note["number"]))
    lists = findings(result, differences)
    return {"lists": lists, "reference": reference, "wrong": wrong, "doubtful": doubtful}


def edits(result: Result, name: str, number: int) -> list[str]:
    if kind_of(result, name) == "struck":
        return note_edits(result, name).get(number, [])
    fitted = next((source.fitted for source in result.sources if source.name == name), None)
    return describe_edits(result.controls[name], fitted, number) if fitted else []


def sheet(result: Result, name: str, time_s: float) -> dict[str, Any]:
    """Return the line of a source's part at a time, and when the lines on either side start."""
    written = Sheet.of_score(result, name, result.differences)
    shown = written or Sheet.as_played(Part.played(result.edited_source(name), result.rhythm()))
    index, starts_s = shown.line_at(time_s), shown.starts_s
    return {
        "title": shown.part.title,
        "written": written is not None,
        "line": (line := shown.line(index)),
        "font": font_for([line]),
        "count": len(starts_s),
        "before_s": starts_s[index - 1] if index else None,
        "after_s": starts_s[index + 1] if index + 1 < len(starts_s) else None,
    }


def _notes(source: Source, controls: Controls, frames: slice, tuning_hz: float, above: float) -> list[dict]:
    """Return the whole notes that sound in some frames. The reference is `above` cents over `tuning_hz`."""
    inside = np.flatnonzero(np.isin(controls.note, controls.note[frames]) & (controls.note > 0))
    if not len(inside):
        return []
    spanned = controls.rows(slice(inside[0], inside[-1] + 1))
    cents, notes = intonation(spanned, tuning_hz), current_notes(spanned, tuning_hz, source.notes)
    return [_note(note, inside[0] * FRAME_S, cents[note.number] - above) for note in notes]


def _stem_notes(result: Result, source: Source, start_s: float, end_s: float) -> list[dict]:
    """Return the notes of a source without controls. One that is transposed or moved has where it `was`.

    Their intonation is not measured, so only a note that is transposed by a fraction has `cents`.
    """
    played = {note.number: note for note in source.notes}
    pitches = {note.number: note.pitch for note in struck_notes(result, source.name)}
    rows = []
    for note in result.notes(source.name):
        if start_s < note.end_s and note.start_s < end_s:
            rows.append(_note(note, cents=100 * (pitches[note.number] - note.midi) or None))
            if (was := played.get(note.number)) and (was.midi, was.start_s) != (note.midi, note.start_s):
                rows[-1]["was"] = {"start": was.start_s, "end": was.end_s, "key": was.midi}
    return rows


def _gains(result: Result, name: str) -> list[dict]:
    gains = result.stem_edits[name].gains if name in result.stem_edits else ()
    return [{"start": start, "end": end, "db": db if db > MUTE_DB else None} for start, end, db in gains]


def _chord_keys(notes: tuple[Note, ...], times_s: np.ndarray) -> list[float | None]:
    """Return a key for each time. Successive times take a chord's keys in turn, so that all of them show."""
    chords: list[list[float | None]] = [[] for _ in times_s]
    for note in (note for note in notes if note.velocity):
        for index in range(*np.searchsorted(times_s, (note.start_s, note.end_s))):
            chords[index].append(note.midi)
    return [keys[index % len(keys)] if keys else None for index, keys in enumerate(chords)]


def _note(note: Note, offset_s: float = 0, cents: float | None = 0) -> dict[str, Any]:
    times = {"start": round(note.start_s + offset_s, 3), "end": round(note.end_s + offset_s, 3)}
    sound = {"key": note.midi, "cents": cents and round(cents, 1), "muted": not note.velocity}
    return {"number": note.number, **times, **sound, "confidence": float(note.confidence)}


def _keys(controls: Controls, shown: np.ndarray, tuning_hz: float) -> list[float | None]:
    keys = hz_to_midi(controls.f0_hz.astype(float) * 440 / tuning_hz).round(2)
    return np.where(shown & np.isfinite(keys), keys.astype(object), np.array(None)).tolist()
