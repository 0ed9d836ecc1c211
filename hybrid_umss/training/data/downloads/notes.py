"""Single notes and trills, from the Philharmonia's samples and from two libraries of pizzicato."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soxr

from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import INSTRUMENTS, find_instrument
from hybrid_umss.training.data.downloads.files import find_files, spread, write_sound, write_table
from hybrid_umss.training.data.downloads.labelling import from_start, is_alone, pitch_of, strokes, trill_notes
from hybrid_umss.training.data.sources.files import read_recording
from hybrid_umss.training.data.sources.techniques import (
    MUTED,
    PIZZICATO,
    PLAIN_VARIANT,
    SHORT,
    TREMOLO,
    TRILL,
)

RATE, LONGEST_S = 32_000, 4  # of the data folder's notes
COLUMNS = ("path", "library", "instrument", "variant", "group", "midi", "measured_cents_offset")
MISTUNED = 0.6  # A note is left out if it is found to be further than this from its key, in semitones.
FIGURE_REACH = 25  # A figure's notes lie within so many semitones of its first.
TREMOLO_S = 0.75  # A figure in tremolo stays on its first key for so long.
TRILL_STEPS = {"minor-trill": 1, "major-trill": 2}
TRILL_RATES = 4, 20  # notes a second. A trill that is labelled with fewer or more is left out.

KEY = r"(?P<letter>[A-Ga-g])(?P<sign>[sb]?)(?P<octave>\d)"
PHILHARMONIA = re.compile(
    rf"(?P<name>[a-z-]+)_{KEY}_(?P<length>[\w-]+)_(?P<dynamic>[a-z-]+)_(?P<manner>[a-z-]+)"
)
LENGTHS = ("05", "1", "15", "long", "very-long")
DYNAMICS = ("pianissimo", "piano", "mezzo-piano", "mezzo-forte", "forte", "fortissimo")
VARIANTS = {
    "normal": PLAIN_VARIANT,
    "pizz-normal": PIZZICATO,
    "snap-pizz": PIZZICATO,
    "spiccato": SHORT,
    "staccato": SHORT,
    "staccatissimo": SHORT,
    "martele": SHORT,
    "arco-tremolo": TREMOLO,
    "mute": MUTED,
    "con-sord": MUTED,
    "minor-trill": TRILL,
    "major-trill": TRILL,
}
PIZZICATO_LIBRARIES = (  # the files, their instrument and group, and the key that they call C0
    (re.compile(rf"pizz/pizz_{KEY}_[a-z]+"), "double_bass", "smolken-bass", 12),
    (re.compile(rf"pizzcato/{KEY}_\d"), "cello", "bigcat", 24),
)


@dataclass(frozen=True)
class Take:
    """A library's file, and what its name says. A `figure` has several notes, and `key` is the first."""

    path: Path
    instrument: str
    group: str
    variant: str
    key: int
    figure: bool = False


def prepare_philharmonia(
    downloads: Sequence[Path], folder: Path, most: int | None, report: Callable[[float], None]
) -> int:
    """Write the notes, and each instrument's trills as one solo. Return how many notes and trills those are.

    Of the plain notes of one key, only the softest and the loudest are kept, each at its longest.
    """
    takes, plain, trills = list[Take](), defaultdict(list), defaultdict(list)
    for path in {path.name: path for path in find_files(downloads, "*_*_*_*_*.mp3")}.values():
        match = PHILHARMONIA.fullmatch(path.stem)
        if not match or not (instrument := find_instrument(match["name"])):
            continue
        manner = match["manner"].removeprefix("arco-")
        variant, figure = VARIANTS.get(match["manner"], VARIANTS.get(manner)), match["length"] == "phrase"
        take = Take(path, instrument, f"philharmonia-{instrument}", variant or "", _key(match, 12), figure)
        if variant == PLAIN_VARIANT and match["length"] in LENGTHS and match["dynamic"] in DYNAMICS:
            rank = DYNAMICS.index(match["dynamic"]), LENGTHS.index(match["length"])
            plain[instrument, take.key].append((*rank, take))
        elif variant == TRILL:
            trills[instrument].append((take, TRILL_STEPS[manner]))
        elif variant in (PIZZICATO, SHORT, TREMOLO) or (variant == MUTED and not figure):
            takes.append(take)
    for ranked in plain.values():
        for dynamic in sorted({choose(rank[0] for rank in ranked) for choose in (min, max)}):
            takes.append(max((rank for rank in ranked if rank[0] == dynamic), key=lambda rank: rank[1])[2])
    count = _write_notes(folder, "philharmonia", spread(takes, most), report)
    return count + sum(_write_trills(folder / "trills", spread(some, most)) for some in trills.values())


def prepare_pizzicato(
    downloads: Sequence[Path], folder: Path, most: int | None, report: Callable[[float], None]
) -> int:
    """Write the plucked notes of D. Smolken's double bass and Karoryfer's cello. Return how many they are."""
    takes = [
        Take(path, instrument, group, PIZZICATO, _key(match, c0))
        for path in find_files(downloads, "pizz*/*.wav")
        for pattern, instrument, group, c0 in PIZZICATO_LIBRARIES
        if (match := pattern.fullmatch(f"{path.parent.name}/{path.stem}"))
    ]
    return _write_notes(folder, "sfzinstruments", spread(takes, most), report)


def _key(match: re.Match[str], c0: int) -> int:
    step = "c d ef g a b".index(match["letter"].lower()) + {"s": 1, "b": -1, "": 0}[match["sign"]]
    return c0 + 12 * int(match["octave"]) + step


def _read(take: Take) -> np.ndarray:
    """Return a take's sound from its start. The libraries have a few damaged files, which give no sound."""
    try:
        recording = read_recording(take.path)
    except InputError:
        return np.zeros(0, np.float32)
    audio = recording.samples[:].mean(axis=1)
    return (
        soxr.resample(from_start(audio, recording.rate), recording.rate, RATE) if audio.any() else audio[:0]
    )


def _notes(take: Take) -> Iterator[tuple[np.ndarray, int, float]]:
    """Yield the sound, the key and the pitch of each note of a take that has the pitch that it should."""
    audio = _read(take)
    if len(audio) < RATE // 10:
        return
    if take.figure and take.variant != TREMOLO:
        usual = INSTRUMENTS[take.instrument]
        lowest = max(take.key - FIGURE_REACH, min(take.key, usual.lowest)) - 0.5
        for stroke in strokes(audio, RATE):
            sound = from_start(stroke, RATE)[: LONGEST_S * RATE]
            pitch = pitch_of(sound, RATE, lowest, take.key + FIGURE_REACH)
            loud = np.abs(sound).max() > 0.1 * np.abs(audio).max()
            if loud and abs(pitch - round(pitch)) < MISTUNED / 2 and is_alone(sound, RATE, pitch):
                yield sound, round(pitch), pitch
        return
    sound = audio[: round((TREMOLO_S if take.figure else LONGEST_S) * RATE)]
    pitch = pitch_of(sound, RATE, take.key - 12.5, take.key + 12.5)
    if abs(pitch - take.key) < MISTUNED:
        yield sound, take.key, pitch


def _write_notes(folder: Path, library: str, takes: list[Take], report: Callable[[float], None]) -> int:
    rows = []
    for done, take in enumerate(takes, 1):
        for index, (sound, key, pitch) in enumerate(_notes(take)):
            path = f"{take.instrument}/{take.path.stem}-{index}.flac"
            write_sound(folder / path, sound, RATE)
            rows.append(
                (path, library, take.instrument, take.variant, take.group, key, round(100 * (pitch - key)))
            )
        report(done / len(takes))
    if rows:
        write_table(folder / "notes.csv", COLUMNS, rows)
    return len(rows)


def _write_trills(folder: Path, trills: Iterable[tuple[Take, int]]) -> int:
    """Join one instrument's trills into a solo with its notes, named after its group."""
    sounds, notes, at_s = list[np.ndarray](), list[Note](), 0.0
    for take, step in trills:
        audio = _read(take)[: LONGEST_S * RATE]
        found = trill_notes(audio, RATE, take.key, take.key + step) if len(audio) else []
        if found and TRILL_RATES[0] < len(found) / (found[-1].end_s - found[0].start_s) < TRILL_RATES[1]:
            audio = audio[: round(found[-1].end_s * RATE)]
            sounds.append(audio / audio.std() * np.minimum(1, np.arange(len(audio))[::-1] / (0.02 * RATE)))
            notes += [replace(note, start_s=note.start_s + at_s, end_s=note.end_s + at_s) for note in found]
            at_s += len(audio) / RATE
    if sounds:
        path = folder / take.instrument / f"{take.group}.flac"
        write_sound(path, np.concatenate(sounds), RATE)
        rows = ((note.start_s, note.end_s, note.midi) for note in notes)
        write_table(path.with_suffix(".csv"), ("onset_s", "offset_s", "midi"), rows)
    return len(sounds)
