"""The result folder's record of an analysis: `fit.json`, `fit.safetensors` and the stems."""

import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np

from hybrid_umss.audio import Passages, Recording, Samples, spans, summed
from hybrid_umss.controls import (
    ROOM_BANDS_HZ,
    Analysis,
    Controls,
    Detail,
    Line,
    Note,
    Room,
    Source,
    Texture,
)
from hybrid_umss.errors import InputError
from hybrid_umss.frames import frame_count
from hybrid_umss.io.audio.speakers import surround_speakers
from hybrid_umss.io.audio.write import Encoding, write_audio
from hybrid_umss.io.names import REST, is_plain_file_name
from hybrid_umss.io.results import first_fit, folders
from hybrid_umss.io.results.folders import MANIFEST
from hybrid_umss.io.results.followed import score_from_json
from hybrid_umss.io.results.stems import StemFiles, differing, open_stem, stem_file, write_stems
from hybrid_umss.io.results.values import checked_number as _number
from hybrid_umss.io.tensors import read_arrays, write_arrays
from hybrid_umss.version import VERSION

FORMAT_VERSION = 2
TENSORS = "fit.safetensors"
LOWER = "lower"  # The stored names of a line have this once for each line above it.
Rows = TypeVar("Rows", Controls, Detail)


@dataclass(frozen=True)
class Origin:
    """The command, input, settings and models that made a result.

    Attributes:
        command: `fit`, `separate` or `transcribe`.
        input: The recording's file name, without its folder; empty for an array.
        start_s: Where in that file the result's time 0 lies.
        weights: For each model used, its `name` and `sha256`.
    """

    command: str
    input: str = ""
    start_s: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)
    weights: dict[str, dict[str, str]] = field(default_factory=dict)
    version: str = VERSION


@dataclass(frozen=True, eq=False)
class Stored:
    """All of a result but its current controls.

    Attributes:
        length: In samples.
        recording: None once a transcription, which has no stems, has been loaded.
        decoder: Its weights by name; empty unless there was a fit.
        reference: For intonation: the pitch of A, a source's name, or None for the recording's own A.
        first_fit: The sources as they were before the fit was corrected; None if it has not been.
    """

    analysis: Analysis
    origin: Origin
    rate: int
    channels: int
    length: int
    recording: Recording | None
    decoder: dict[str, np.ndarray] = field(default_factory=dict)
    encoding: Encoding = field(default_factory=Encoding)
    reference: float | str | None = None
    first_fit: tuple[Source, ...] | None = None


@contextmanager
def writing_result(
    folder: Path,
    stored: Stored,
    overwrite: bool,
    earlier: StemFiles | None = None,
    committed: Callable[[], object] = lambda: None,
) -> Iterator[tuple[Path, list[str]]]:
    """Write `stored` to a hidden folder. The block adds its own files there, and then it becomes `folder`.

    Gives that folder, and warnings about the stems' encoding. With the `earlier` stems of this same result in
    `folder`, only their changes are worked out, and the block need not write the files that it added then.
    """
    sources = stored.analysis.sources
    stems = {source.name: source.stem for source in sources if source.stem is not None}
    every, first = _stems(sources), _stems(stored.first_fit or ())
    passages = {name: differing(stem, every[name]) for name, stem in first.items()}
    listed = folders.listed_files(folder / MANIFEST) if earlier else []
    kept = [name for name in listed if not name.startswith(f"{first_fit.FOLDER}/")]
    content = _manifest(stored, passages)
    with folders.staged(folder, overwrite, content, kept=kept, committed=committed) as stage:
        warnings = []
        if earlier and stored.recording is not None:
            warnings = earlier.write_changed(stage / "stems", stored.recording, stems)
        elif stems and stored.recording is not None:
            warnings = write_stems(stage / "stems", stored.recording, stems, stored.encoding)
        for name, stem in ((name, stem) for name, stem in every.items() if name not in stems):
            (stage / name).parent.mkdir(exist_ok=True)
            blocks = (stem[span] for span in spans(len(stem)))
            write_audio(
                stage / f"{name}.wav", blocks, stored.rate, stored.channels, len(stem), first_fit.EXACT
            )
        arrays = {f"decoder.{name}": values for name, values in stored.decoder.items()}
        arrays |= _arrays("sources", sources) | _arrays("first_fit", stored.first_fit or ())
        for name, stem in first.items():
            first_fit.write_passages(stage, name, stem, passages[name], stored.rate)
        if arrays:
            write_arrays(stage / TENSORS, arrays)
        yield stage, warnings


def note_as_json(note: Note) -> dict[str, Any]:
    """A note's fields, as plain Python numbers."""
    return {name: np.asarray(value).item() for name, value in vars(note).items()}


def _line_name(source: str, rank: int) -> str:
    """Return the stored name of a source's line, counted from the top. No source has a slash in its name."""
    return f"{LOWER}/" * rank + source


def line_seed(source: str, rank: int) -> int:
    """Return the seed of a line's noise and room. A stored result renders alike only with this very one."""
    return zlib.crc32(_line_name(source, rank).encode(errors="replace"))


def _stems(sources: Iterable[Source]) -> dict[str, Samples]:
    """Return the stems to store, by name. The top line has none, since it is what the others leave."""
    stems = {
        _line_name(source.name, rank): part.stem
        for source in sources
        for rank, part in enumerate[Source | Line]((source, *source.lines[1:]))
    }
    return {name: stem for name, stem in stems.items() if stem is not None}


def _arrays(prefix: str, sources: tuple[Source, ...]) -> dict[str, np.ndarray]:
    return {
        f"{prefix}.{index}.{f'{LOWER}.' * rank}{kind}.{name}": values
        for index, source in enumerate(sources)
        for rank, line in enumerate(source.lines)
        for kind, rows in (("controls", line.fitted), ("detail", line.detail))
        for name, values in (vars(rows) if rows else {}).items()
        if name != "applied"  # A fit has no edits, and this field widens when an edit is declared.
    }


def _entry(source: Source, passages: dict[str, Passages] | None = None, rank: int = 0) -> dict[str, Any]:
    """Describe a source, or one of its lower lines. `passages` are given for a source of the first fit."""
    part, name = source.lines[rank] if rank else source, _line_name(source.name, rank)
    entry = {
        "name": name,
        "program": int(source.program),
        "texture": "line" if rank else source.texture,
        "has_stem": part.stem is not None,
        "has_controls": part.fitted is not None,
        "room": part.room and asdict(part.room),
        "notes": list(map(note_as_json, part.notes)),
    }
    if passages is not None:
        entry["passages"] = passages.get(name, [])
    if rank + 1 < len(source.lines):
        entry[LOWER] = _entry(source, passages, rank + 1)
    return entry


def _manifest(stored: Stored, passages: dict[str, Passages]) -> dict[str, Any]:
    analysis = stored.analysis
    first = [_entry(source, passages) for source in stored.first_fit or ()]
    return {
        "format_version": FORMAT_VERSION,
        **asdict(stored.origin),
        "audio": {"rate": stored.rate, "channels": stored.channels, "samples": stored.length},
        "speakers": list(stored.recording.speakers if stored.recording else ()),
        "encoding": asdict(stored.encoding),
        "tuning_hz": float(analysis.tuning_hz),
        "room": analysis.room and asdict(analysis.room),
        "warnings": list(analysis.warnings),
        "sources": list(map(_entry, analysis.sources)),
        "first_fit": first or None,
        "reference": stored.reference,
        "score": analysis.score and asdict(analysis.score),
    }


def damaged(folder: Path | None, cause: object) -> InputError:
    named = "the result" if folder is None else f"the result {folder}"
    return InputError(f"{named} is damaged ({cause}); restore it from a copy, or fit again")


def read_manifest(folder: Path) -> dict[str, Any]:
    """The content of `fit.json`, of a version that this release reads."""
    unfinished = folders.settle(folder)
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError) as error:
        if unfinished:
            raise InputError(f"{folder} is not finished; run the same command again to resume it") from error
        cause = f"is not a result folder: it has no {MANIFEST}" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; give a folder that `hybrid-umss fit` wrote") from error
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}; check its name and permissions") from error
    except (ValueError, RecursionError) as error:
        raise damaged(folder, f"{MANIFEST} is not valid JSON") from error
    if not isinstance(content, dict) or content.get("format") != folders.FORMAT:
        raise InputError(
            f"{folder / MANIFEST} is not hybrid-umss's; give a folder that `hybrid-umss fit` wrote"
        )
    version = content.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise damaged(folder, f"{MANIFEST} has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} was written by a newer hybrid-umss, in format {version}, and this one reads "
            f"format {FORMAT_VERSION}; upgrade to open it"
        )
    return content


def read_result(folder: Path) -> Stored:
    """The inverse of `writing_result`. The recording is the sum of the stems, and stays on disk."""
    content = read_manifest(folder)
    try:
        return _stored(folder, content)
    except InputError as error:
        raise damaged(folder, str(error).rsplit(";", 1)[0]) from error
    except KeyError as error:
        raise damaged(folder, f"{MANIFEST} lacks {error}") from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged(folder, f"{MANIFEST} has a value of the wrong kind") from error


def _stored(folder: Path, content: dict[str, Any]) -> Stored:
    rate, channels, length = (int(_number(content["audio"], k, 1)) for k in ("rate", "channels", "samples"))
    encoding = Encoding(content["encoding"]["format"], content["encoding"]["bit_depth"])
    fitted = any(entry["has_controls"] for entry in content["sources"])
    arrays = read_arrays(folder / TENSORS)[0] if fitted else {}

    def stem(name: str) -> Samples:
        if name.startswith(f"{LOWER}/"):
            return open_stem(folder / f"{name}.wav", first_fit.EXACT, rate, channels, length)
        path = folder / stem_file(name, encoding)
        return open_stem(path, encoding, rate, channels, length, content["format_version"])

    sources, taken = [], {REST}
    for index, entry in enumerate(content["sources"]):
        name = entry["name"]
        if not is_plain_file_name(name) or name.casefold() in taken:
            raise InputError(f"{MANIFEST} has the unusable source name {name!r}")
        taken.add(name.casefold())
        arrays_of = _under(f"sources.{index}.", arrays)
        sources.append(_source(entry, name, lambda line, _: stem(line), arrays_of, length, rate))
    current = _stems(sources)

    def first_stem(name: str, entry: dict[str, Any]) -> Samples:
        return first_fit.with_passages(folder, name, current[name], entry["passages"], rate)

    first = [
        _source(entry, entry["name"], first_stem, _under(f"first_fit.{index}.", arrays), length, rate)
        for index, entry in enumerate(content.get("first_fit") or ())
    ]
    if first and [(s.name, len(s.lines)) for s in first] != [(s.name, len(s.lines)) for s in sources]:
        raise InputError(f"{MANIFEST} has a first fit of other sources")

    recording, room = None, _room(content["room"])
    if stems := [source.stem for source in sources if source.stem is not None]:
        speakers = surround_speakers(content.get("speakers", ()))
        recording = Recording(summed([*stems, stem(REST)]), rate, speakers * (len(speakers) == channels))
    warnings = tuple(map(str, content["warnings"]))
    names = [source.name for source in sources]
    score, reference = score_from_json(content.get("score"), names), content.get("reference")
    if reference is not None and reference not in names:
        reference = float(_number(content, "reference", 1, 1e4))
    analysis = Analysis(tuple(sources), _number(content, "tuning_hz", 1, 1e4), room, warnings, score)
    origin = Origin(
        command=str(content["command"]),
        input=str(content["input"]),
        start_s=_number(content, "start_s", 0),
        settings=dict(content["settings"]),
        weights=dict(content["weights"]),
        version=str(content["version"]),
    )
    decoder = _under("decoder.", arrays)
    return Stored(
        analysis,
        origin,
        rate,
        channels,
        length,
        recording,
        decoder,
        encoding,
        reference,
        tuple(first) or None,
    )


def _source(
    entry: dict[str, Any],
    name: str,
    stem_of: Callable[[str, dict[str, Any]], Samples],
    arrays: dict[str, np.ndarray],
    length: int,
    rate: int,
) -> Source:
    """Read a source. Its entry has the notes and the stem of all its lines, and nests the lower ones."""
    if (texture := entry.get("texture", "line")) not in get_args(Texture):
        raise InputError(f"{MANIFEST} has {texture!r} for texture")
    program, lines = int(_number(entry, "program", 0, 127)), list[Line]()
    while entry:
        stem = stem_of(_line_name(name, len(lines)), entry) if entry["has_stem"] else None
        line = Line(tuple(map(_note, entry["notes"])), stem)
        if entry["has_controls"]:
            fitted = _rows(Controls, _under("controls.", arrays), length, rate)
            detail = _rows(Detail, rows, length, rate) if (rows := _under("detail.", arrays)) else None
            line = replace(line, fitted=fitted, detail=detail, room=_room(entry.get("room")))
        lines.append(line)
        entry, arrays = entry.get(LOWER) or {}, _under(f"{LOWER}.", arrays)
    whole, *lower = lines
    if len({(line.stem is None, line.fitted is None, line.detail is None) for line in lines}) > 1:
        raise InputError(f"{name}'s lower line is incomplete")
    if lower:
        numbers = {note.number for line in lower for note in line.notes}
        shares = [line.stem for line in lower if line.stem is not None]
        notes = tuple(note for note in whole.notes if note.number not in numbers)
        lines[0] = replace(
            whole, notes=notes, stem=None if whole.stem is None else summed([whole.stem], shares)
        )
    has_lines = texture == "line" or lower or whole.fitted
    return Source(name, program, whole.notes, whole.stem, texture, tuple(lines) if has_lines else ())


def _room(entry: dict[str, Any] | None) -> Room | None:
    if not entry:
        return None
    limits = {"level_db": (-math.inf, 60), "decay_s": (1e-6, 60)}
    overall = {key: _number(entry, key, *limit) for key, limit in limits.items()}
    levels, decays = (
        tuple(_number({key: value}, key, *limit) for value in entry.get(f"band_{key}", ()))
        for key, limit in limits.items()
    )
    if not len(levels) == len(decays) in (0, len(ROOM_BANDS_HZ)):
        raise InputError(f"{MANIFEST} has a room without a level and a decay for {len(ROOM_BANDS_HZ)} bands")
    return Room(overall["level_db"], overall["decay_s"], levels, decays)


def _note(entry: dict[str, Any]) -> Note:
    start_s = _number(entry, "start_s", 0)
    key, velocity = (int(_number(entry, name, 0, 127)) for name in ("midi", "velocity"))
    number, confidence = int(_number(entry, "number", 0)), _number(entry, "confidence", 0, 1.001)
    return Note(start_s, _number(entry, "end_s", start_s), key, velocity, number, confidence)


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _rows(kind: type[Rows], arrays: dict[str, np.ndarray], length: int, rate: int) -> Rows:
    """Fields that the file lacks take their defaults, and arrays that have no field are ignored."""
    known = {f.name: arrays[f.name] for f in fields(kind) if f.name in arrays}
    if any(len(values) != frame_count(length, rate) for values in known.values()):
        raise InputError(f"{TENSORS} belongs to another recording")
    try:
        return kind(**known)
    except TypeError as error:
        raise InputError(f"{TENSORS} lacks a source's controls") from error
