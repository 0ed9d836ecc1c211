"""The dry suites, cut from a copy of the URMP data set (Li et al., 2019) as `urmp_cases.csv` lists them.

In URMP, `AuSep_1_vn_01_Jupiter.wav` is track `1_vn` of the piece Jupiter. `Notes_1_vn_01_Jupiter.txt` beside
it has a line for each note: onset in seconds, frequency in Hz and duration in seconds.
"""

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pretty_midi
import soundfile

from benchmarks.cases import instrument_of
from benchmarks.options import PATH, VARIABLE, cases_option
from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.evaluation.cases import NOTE_COLUMNS, as_measured
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.training.data.sources.urmp import ABBREVIATIONS

TABLE = Path(__file__).with_name("urmp_cases.csv")
CASE_S, QUERY_S = 20, 10
SHORTEST_NOTE_S = 0.03  # A note that an excerpt's edge cuts shorter than this is dropped.
TEMPO_STEP_S, LARGEST_STRETCH = 2, 1.3  # A loose score changes its tempo this often, by up to this factor.


@dataclass(frozen=True)
class Excerpt:
    """A row of the table. `tracks` are like `1_vn`."""

    suite: str
    piece: str
    tracks: tuple[str, ...]
    start_s: int

    @property
    def name(self) -> str:
        return "-".join([self.piece.lower(), *(track.replace("_", "") for track in self.tracks)])

    def part_names(self) -> list[str]:
        """Return the instruments' names, with numbers where one occurs twice."""
        names = [ABBREVIATIONS[track.split("_")[1]] for track in self.tracks]
        return [
            f"{name}-{names[: i + 1].count(name)}" if names.count(name) > 1 else name
            for i, name in enumerate(names)
        ]


def read_table() -> list[Excerpt]:
    rows = csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines())
    return [Excerpt(r["suite"], r["piece"], tuple(r["tracks"].split()), int(r["start_s"])) for r in rows]


def find_track(urmp: Path, piece: str, track: str) -> Path:
    """Find the track in the first arrangement of the piece that has it. Arrangements share their takes."""
    name = f"AuSep_{track}_*_{piece}.wav"
    if found := sorted(urmp.rglob(name)):
        return found[0]
    raise InputError(f"{urmp} holds no {name}; give the folder with all of URMP's pieces")


def find_query(urmp: Path, piece: str, track: str) -> Path:
    """Find the first track of the same instrument in another piece."""
    abbreviation = track.split("_")[1]
    for path in sorted(urmp.rglob(f"AuSep_*_{abbreviation}_*.wav")):
        if not path.stem.endswith(f"_{piece}"):
            return path
    raise InputError(
        f"{urmp} has {ABBREVIATIONS[abbreviation]} in {piece} alone; a query needs another piece"
    )


def loudest_clip(audio: np.ndarray) -> np.ndarray:
    """Return the loudest clip of `QUERY_S` that starts on a whole second."""
    clips = (audio[first : first + QUERY_S * RATE] for first in range(0, len(audio), RATE))
    return max(clips, key=lambda clip: clip @ clip)


def cut_part(track: Path, start_s: int) -> np.ndarray:
    part = as_measured(read_audio(track))[start_s * RATE :][: CASE_S * RATE]
    if len(part) < CASE_S * RATE:
        raise InputError(f"{track} ends before {start_s + CASE_S} s; fetch it again")
    return part


def cut_notes(track: Path, start_s: int) -> np.ndarray:
    """Return rows of onset, offset and MIDI key, with times from the excerpt's start."""
    path = track.with_name(f"Notes{track.stem.removeprefix('AuSep')}.txt")
    try:
        onset_s, hz, duration_s = np.loadtxt(path, ndmin=2).T
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read onsets, frequencies and durations from {path}; fetch it again"
        ) from error
    times = np.clip(np.column_stack([onset_s, onset_s + duration_s]) - start_s, 0, CASE_S)
    kept = (times[:, 1] - times[:, 0] >= SHORTEST_NOTE_S) & (hz > 0)
    return np.column_stack([times[kept], pretty_midi.hz_to_note_number(hz[kept]).round()])


def tempo_warp(rng: np.random.Generator) -> Callable[[float], float]:
    """Return a random map from the recording's times to a loose score's."""
    steps = TEMPO_STEP_S * LARGEST_STRETCH ** rng.uniform(-1, 1, CASE_S // TEMPO_STEP_S)
    played, written = np.arange(0, CASE_S + 1, TEMPO_STEP_S), np.cumsum([0, *steps])
    return lambda time_s: float(np.interp(time_s, played, written))


def write_score(path: Path, notes: dict[str, np.ndarray], warp: Callable[[float], float] = float) -> None:
    score = pretty_midi.PrettyMIDI(resolution=960)
    for name, rows in notes.items():
        track = pretty_midi.Instrument(INSTRUMENTS[instrument_of(name)].program, name=name)
        track.notes = [pretty_midi.Note(80, int(key), warp(on), warp(off)) for on, off, key in rows]
        score.instruments.append(track)
    score.write(str(path))


def build_case(urmp: Path, excerpt: Excerpt, folder: Path) -> None:
    """Write one case. `case.json` comes last, so that an interrupted case is built again."""
    audio, notes = {}, {}
    for name, track in zip(excerpt.part_names(), excerpt.tracks, strict=True):
        path, query = find_track(urmp, excerpt.piece, track), find_query(urmp, excerpt.piece, track)
        audio[f"parts/{name}"] = cut_part(path, excerpt.start_s)
        audio[f"queries/{name}"] = loudest_clip(as_measured(read_audio(query)))
        notes[name] = cut_notes(path, excerpt.start_s)
    audio["mix"] = np.sum([audio[f"parts/{name}"] for name in notes], axis=0)
    peak = max(1, *(np.abs(samples).max() for samples in audio.values()))  # The mix must not clip.

    for kind in ("parts", "queries", "notes"):
        (folder / kind).mkdir(parents=True, exist_ok=True)
    for stem, samples in audio.items():
        soundfile.write(folder / f"{stem}.flac", samples / peak, RATE)
    for name, rows in notes.items():
        path = folder / "notes" / f"{name}.csv"
        np.savetxt(path, rows, "%.3f,%.3f,%d", header=",".join(NOTE_COLUMNS), comments="")
    write_score(folder / "score.mid", notes)
    write_score(folder / "loose-score.mid", notes, tempo_warp(np.random.default_rng(excerpt.start_s)))
    origin = f"URMP, {excerpt.piece}, parts {' '.join(excerpt.tracks)}, from {excerpt.start_s} s"
    (folder / "case.json").write_text(json.dumps({"origin": origin, "parts": list(notes)}), encoding="utf-8")


@click.command()
@click.argument("urmp_folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=PATH)
@cases_option
def main(urmp_folder: Path, out: Path, pattern: str) -> None:
    """Build duets, twins and ensembles in OUT, from URMP as distributed. A finished case is kept."""
    excerpts = [excerpt for excerpt in read_table() if pattern and Path(excerpt.name).match(pattern)]
    if not excerpts:
        raise InputError(f"no case matches {pattern!r}; their names are like {read_table()[0].name}")
    for excerpt in excerpts:
        folder = out / excerpt.suite / excerpt.name
        if (folder / "case.json").exists():
            print(f"kept {folder}")
            continue
        try:
            build_case(urmp_folder, excerpt, folder)
        except OSError as error:
            raise OutputError(f"cannot write {folder}: {error.strerror}; choose another OUT") from error
        print(f"built {folder}")
    print(f"To use them: export {VARIABLE}={out.resolve()}")
