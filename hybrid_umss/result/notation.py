"""A result's notes as MIDI and as sheet music, with its edits. None of this needs PyTorch."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hybrid_umss.controls import Source
from hybrid_umss.editing.rendering.practice import check_speed
from hybrid_umss.editing.state import State
from hybrid_umss.errors import InputError
from hybrid_umss.io.paths import PathLike, whole_file
from hybrid_umss.io.scores.midi_write import MidiOptions, write_midi
from hybrid_umss.io.scores.musicxml_write import musicxml_bytes, musicxml_text
from hybrid_umss.notation.rhythm import Rhythm
from hybrid_umss.report.marked_score import marked_musicxml


def save_midi(
    state: State,
    path: PathLike,
    source: str | None = None,
    *,
    bends: bool | None = None,
    tempo: float | str | None = None,
    quantize: bool | None = None,
    grid: int | None = None,
    metre: str | None = None,
    key: str | None = None,
    speed: float = 1.0,
    overwrite: bool = False,
) -> float:
    """Write the notes with the edits, one track for each source, and return the prevailing tempo.

    Args:
        bends: Add pitch bends and expression.
        tempo: Quarter notes a minute, or "auto" for a tempo map that follows the beat. No note moves.
        quantize: Snap notes to `grid`: 16 for sixteenths, 12 for triplet eighths.
        metre, key: The signatures, as in `rhythm`. A metre with no `tempo` implies "auto".
        speed: A factor on every tempo, as in `render`.

    An option that is None takes the value that was given to `fit`.
    """
    given = {"bends": bends, "tempo": tempo, "quantize": quantize, "grid": grid, "metre": metre, "key": key}
    options = midi_options(state, **given)
    check_speed(speed)
    if bends:
        check_bends(state)
    with whole_file(Path(path), overwrite) as scratch:
        return write_notes(state, scratch, options, source, speed)


def rhythm(
    state: State, *, metre: str | None = None, key: str | None = None, tempo: float | str | None = None
) -> Rhythm:
    """Return the `bars` and `beats_s` of all sources together, in the recording's seconds.

    Args:
        metre: The time signature, such as "3/4".
        key: The key at sounding pitch, such as "Bb" or "F#m".
        tempo: Roughly the quarter notes a minute. It settles which note value has the beat.

    An option that is None comes from `fit` or `transcribe`, or else from the score, or else is estimated.
    """
    return _rhythm(state, midi_options(state, metre=metre, key=key, tempo=tempo))


def musicxml(
    state: State,
    source: str | None = None,
    *,
    metre: str | None = None,
    key: str | None = None,
    tempo: float | str | None = None,
    speed: float = 1.0,
    marked: bool = False,
) -> str:
    """Return a score or one part as sheet music, with the edits, in the bars that `rhythm` gives.

    In one part, the head of note 12 has the id `n12`, and those tied to it `n12-2` and so on.
    `speed` is a factor on the metronome mark.

    With `marked`, it is instead the bars of the followed score that were played, with the differences as
    colours and words. Those have the score's own metre, key and tempo.
    """
    if marked:
        if (metre, key, tempo, speed) != (None, None, None, 1):
            raise InputError("a marked part has the score's metre, key, tempo and speed; leave them out")
        return marked_musicxml(state, source)
    check_speed(speed)
    if not (sources := _edited_sources(state, source)):
        raise InputError("nobody plays in this result, so there is no sheet music; give --sources")
    bars, title = rhythm(state, metre=metre, key=key, tempo=tempo), Path(state.origin.input).stem
    return musicxml_text(sources, replace(bars, bpm=round(bars.bpm * speed, 2)), title)


def save_musicxml(
    state: State,
    path: PathLike,
    source: str | None = None,
    *,
    metre: str | None = None,
    key: str | None = None,
    tempo: float | str | None = None,
    speed: float = 1.0,
    marked: bool = False,
    overwrite: bool = False,
) -> None:
    """Write what `musicxml` gives. It is compressed if the name ends in .mxl."""
    with whole_file(Path(path), overwrite) as scratch:
        text = musicxml(state, source, metre=metre, key=key, tempo=tempo, speed=speed, marked=marked)
        scratch.write_bytes(musicxml_bytes(text, compressed=Path(path).suffix.lower() == ".mxl"))


def check_bends(state: State) -> None:
    """Refuse pitch bends if the curves were not kept. A fit keeps all, and a piano alone needs none."""
    has_curves = state.origin.command == "fit" or any(source.heard for source in state.sources)
    if not has_curves and any(source.notes for source in state.sources):
        raise InputError("this result has no pitch curves; give --bends to `fit` or `transcribe`")


def midi_options(state: State, **given: Any) -> MidiOptions:
    """Return the stored options, overruled by those that are not None."""
    stored = MidiOptions.of(state.origin.settings.get("midi"))
    return replace(stored, **{name: value for name, value in given.items() if value is not None})


def _rhythm(state: State, options: MidiOptions) -> Rhythm:
    """Find the rhythm. Muted notes count, so that muting moves no bar line."""
    sources = [replace(source, notes=tuple(state.notes(source.name))) for source in state.sources]
    return options.rhythm(sources, state.bars, list(map(_on_played_keys, sources, state.sources)))


def _on_played_keys(edited: Source, played: Source) -> Source:
    """Take back the transpositions of chords, whose beat is followed key by key, so that they move no bar."""
    keys = {(note.number, note.start_s): note.midi for note in played.notes}
    end_s = max((note.end_s for note in played.notes), default=0)
    in_place = all((n.number, n.start_s) in keys and n.end_s <= end_s for n in edited.notes)
    if in_place and played.texture != "line":
        return played  # A transposed note may have cut short or covered another on its new key.
    notes = (replace(n, midi=keys.get((n.number, n.start_s), n.midi)) for n in edited.notes)
    return replace(edited, notes=tuple(sorted(notes, key=lambda note: (note.start_s, note.midi))))


def _edited_sources(state: State, only: str | None) -> list[Source]:
    names = [source.name for source in state.sources] if only is None else [only]
    return list(map(state.edited_source, names))


def write_notes(
    state: State, path: Path, options: MidiOptions, only: str | None = None, speed: float = 1.0
) -> float:
    bars = _rhythm(state, options) if options.follows_beat else None
    return write_midi(path, _edited_sources(state, only), state.tuning_hz, options, bars, speed)
