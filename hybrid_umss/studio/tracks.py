"""A result's tracks, which are its sources and then the rest: what each takes, and where a step changed it.

A track is known by its index, which stays the same when its source is renamed.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from hybrid_umss.controls import Controls
from hybrid_umss.edit_table import EDITS, RendererKind
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.chords import sounding
from hybrid_umss.editing.corrections.passages import plays_melody
from hybrid_umss.editing.state import find_source, is_struck, kind_of
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S
from hybrid_umss.instruments import DRUMS, PROGRAMS, instrument_name
from hybrid_umss.io.names import REST
from hybrid_umss.report.colours import source_colour
from hybrid_umss.result import Result
from hybrid_umss.stem_edits import StemEdits, StruckNote

REST_COLOUR = "#9fb0c8"
Spans = list[tuple[float, float]]


def track_names(result: Result) -> list[str]:
    return [*(source.name for source in result.sources), REST]


def track_name(result: Result, index: int) -> str:
    if index > len(result.sources):
        raise InputError(f"there is no source {index + 1}; reload the page")
    return track_names(result)[index]


def edits_of(result: Result, name: str) -> Controls | StemEdits:
    """Return what holds a track's edits. It is replaced whenever they change."""
    return result.controls[name] if name in result.controls else result.stem_edits[name]


def describe_sources(result: Result) -> list[dict[str, Any]]:
    """Return each source with the `edits` that it takes, and the `instruments` that it can be given.

    Sources that have the same `role` can be exchanged.
    """
    rows = []
    for index, source in enumerate(result.sources):
        pitched = source.texture != "drums"
        instrument = instrument_name(source.program) or f"General MIDI program {source.program + 1}"
        kind = "struck" if is_struck(result, source.name) else kind_of(result, source.name)
        rows.append(
            _describe(source.name, source_colour(index), kind)
            | {"role": "line" if plays_melody(source) else source.texture}
            | {"instrument": instrument if pitched else DRUMS, "instruments": list(PROGRAMS) * pitched}
        )
    return rows


def describe_rest() -> dict[str, Any]:
    return _describe(REST, REST_COLOUR, "stem")


def _describe(name: str, colour: str, kind: RendererKind) -> dict[str, Any]:
    edits = [edit.name for edit in EDITS if kind in edit.renderers]
    return {"name": name, "colour": colour, "kind": kind, "edits": edits, "editable": True}


def struck_notes(result: Result, name: str) -> tuple[StruckNote, ...]:
    """Return the notes of a source without controls as they sound, with their fractions of a key."""
    return sounding(find_source(result, name), result.stem_edits[name], result.duration_s)


def changed_tracks(before: Result, after: Result) -> list[tuple[str, str]]:
    """Return the earlier and the later name of each track whose edits may differ."""
    names = zip(track_names(before), track_names(after), strict=True)
    return [(was, now) for was, now in names if edits_of(before, was) is not edits_of(after, now)]


def changed_span(before: Result, after: Result) -> dict[str, float] | None:
    """Return the span to play after a change: that of what now sounds different, or else of what is gone."""
    heard: Spans = []
    gone: Spans = []
    for was, name in changed_tracks(before, after):
        then, now = edits_of(before, was), edits_of(after, name)
        if isinstance(now, Controls) and isinstance(then, Controls):
            differing = changed(now, then)
            heard += _span_of(differing & (now.note > 0))
            gone += _span_of(differing)
        elif isinstance(now, StemEdits) and isinstance(then, StemEdits):
            heard += _other_levels(then, now)
            if name != REST:
                old, new = set(struck_notes(before, was)), set(struck_notes(after, name))
                heard += [(note.start_s, note.end_s) for note in new - old]
                gone += [(note.start_s, note.end_s) for note in old - new]
    if not (spans := heard or gone):
        return None
    return {"start": max(0, min(spans)[0]), "end": max(end_s for _, end_s in spans)}


def _span_of(frames: np.ndarray) -> Spans:
    indices = np.flatnonzero(frames)
    return [(indices[0] * FRAME_S, (indices[-1] + 1) * FRAME_S)] if len(indices) else []


def _other_levels(one: StemEdits, other: StemEdits) -> Spans:
    times_s = sorted({time_s for gain in (*one.gains, *other.gains) for time_s in gain[:2]})
    differs = one.gain_db_at(times_s) != other.gain_db_at(times_s)
    return [span for span, differing in zip(pairwise(times_s), differs, strict=False) if differing]
