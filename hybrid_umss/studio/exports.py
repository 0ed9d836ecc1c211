"""Exports: what is heard, one part, or all stems at once, each under a name that says what it holds."""

import math
import zipfile
from pathlib import Path

from hybrid_umss.editing.practice import Practice, practise
from hybrid_umss.errors import InputError
from hybrid_umss.io.names import REST
from hybrid_umss.io.paths import writing
from hybrid_umss.progress import Progress
from hybrid_umss.result import Result
from hybrid_umss.result.derived import NOTES
from hybrid_umss.studio.actions import source_name
from hybrid_umss.studio.messages import Export

NOTE_FORMATS = ("mid", "musicxml")
LONGEST_TITLE_BYTES = 50  # leaves room for the rest of the name


def file_name(result: Result, title: str, message: Export) -> str:
    """Such as `duet-without-violin-75pct.mp3`."""
    words = ["stems"] if message.stems else _who(result, message)
    words += ["original"] * message.original
    if message.end_s is not None:
        words.append(f"{math.floor(message.start_s or 0)}s-{math.ceil(message.end_s)}s")
    words += [f"{100 * message.speed:.0f}pct"] * (message.speed != 1) + ["click"] * message.click
    title = title.encode(errors="replace")[:LONGEST_TITLE_BYTES].decode(errors="ignore")
    return "-".join([title, *(words or ["edited"])]) + (".zip" if message.stems else f".{message.format}")


def export(result: Result, message: Export, path: Path, progress: Progress) -> list[str]:
    """Write the file that `message` asks for. Returns warnings."""
    draft = result.copy()
    draft.warnings = ()
    if message.original:
        draft.controls = {s.name: s.fitted for s in draft.sources if s.fitted is not None}
    if message.stems:
        _write_stems(draft, message, path, progress)
    elif message.format in NOTE_FORMATS:
        _write_notes(draft, message, path)
    else:
        _write_sound(draft, _gains(draft, message), message, path, progress)
    return list(draft.warnings)


def _gains(result: Result, message: Export) -> dict[str, float]:
    """For each name in `stems`."""
    names = list(result.stems)
    if message.source is not None:
        return {name: float(name == source_name(result, message.source)) for name in names}
    if message.gains is not None and len(message.gains) != len(names):
        raise InputError("those are not this result's faders; reload the page")
    return dict(zip(names, message.gains or [1.0] * len(names), strict=True))


def _who(result: Result, message: Export) -> list[str]:
    gains = _gains(result, message)
    heard, silent = ([s.name for s in result.sources if bool(gains[s.name]) == own] for own in (True, False))
    if message.source is not None:
        return heard
    if not heard:
        return [REST]
    if silent:
        return ["without", *silent] if gains[REST] and len(silent) <= len(heard) else heard
    return ["remix"] if set(gains.values()) != {1} and message.format not in NOTE_FORMATS else []


def _write_sound(
    draft: Result, gains: dict[str, float], message: Export, path: Path, progress: Progress
) -> None:
    heard = {name: gain for name, gain in gains.items() if gain}
    if not heard:
        raise InputError("every track is muted, so there is nothing to export; unmute one")
    if set(gains.values()) == {1}:
        sound = draft.sound(None, message.resynthesize)
    elif list(heard.values()) == [1]:
        sound = draft.sound(next(iter(heard)), message.resynthesize)
    else:
        sound = draft.remix(gains, message.resynthesize)
    how, start_s = Practice(message.speed, message.click, message.count_in), message.start_s or 0
    if start_s >= min(draft.duration_s, math.inf if message.end_s is None else message.end_s):
        raise InputError("that passage is not in the recording; mark it again")
    rhythm = draft.rhythm() if how.needs_beats else None
    draft.write_sound(path, practise(sound, draft.rate, how, rhythm, start_s, message.end_s), progress)


def _write_notes(draft: Result, message: Export, path: Path) -> None:
    gains = _gains(draft, message)
    heard = tuple(source for source in draft.sources if gains[source.name])
    if not heard:
        raise InputError("every player is muted, so there are no notes to export; unmute one")
    only = heard[0].name if len(heard) == 1 else None
    if only is None:
        draft.sources = heard
    if message.format == "mid":
        draft.save_midi(path, only, **message.model_dump(include={"bends", "tempo", "quantize", "speed"}))
    else:
        draft.save_musicxml(path, only, **message.model_dump(include={"metre", "key", "tempo", "speed"}))


def _write_stems(draft: Result, message: Export, path: Path, progress: Progress) -> None:
    """Each file waits beside the archive only until it has been added."""
    if message.format in NOTE_FORMATS:
        raise InputError("stems are sound; choose WAV, FLAC, Ogg or MP3")
    names = list(draft.controls if message.resynthesize else draft.stems)
    with writing(path), zipfile.ZipFile(path, "w") as archive:
        for index, name in enumerate(names):

            def share(stage: str, done: float, index: int = index) -> None:
                progress(stage, (index + done) / len(names))

            part = path.with_name(f"{name}.{message.format}")
            _write_sound(draft, {other: float(other == name) for other in draft.stems}, message, part, share)
            archive.write(part, part.name)
            part.unlink()
        draft.save_midi(path.with_name(NOTES), speed=message.speed)
        archive.write(path.with_name(NOTES), NOTES)
