"""Generated takes of works in music21's corpus, with the times of their notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import music21
import numpy as np
import pretty_midi
import scipy.signal

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Note
from hybrid_umss.frames import RATE
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.training.data.augment.responses import simulated_room
from hybrid_umss.training.data.sources.soundfonts import render_midi
from hybrid_umss.transcription.following.parts import ScorePlayers, score_players

WORKS = (  # No two share a theme.
    *("bach/bwv66.6", "bach/bwv244.15", "corelli/opus3no1/1grave", "haydn/opus1no1/movement1"),
    *("haydn/opus74no1/movement2", "mozart/k80/movement1", "mozart/k156/movement2", "mozart/k458/movement2"),
    *("beethoven/opus18no1/movement2", "schumann_robert/opus41no1/movement3", "schubert/Lindenbaum"),
    *("schumann_robert/dichterliebe_no2", "handel/rinaldo/Lascia_chio_pianga", "verdi/laDonnaEMobile"),
    *("weber/concertino_clarinet", "schumann_clara/opus17/movement3", "mozart/k545/movement1_exposition"),
    *("joplin/maple_leaf_rag", "schumann_clara/polonaise_op1n1", "cpebach/h186"),
)
PROGRAMS = {60: (40, 40, 68, 73, 53), 52: (41, 71, 65, 53), 0: (42, 42, 70, 57)}  # by a part's lowest key
LENGTHS_S = (4, 8, 15, 25)
WRONG, MISSED = 0.04, 0.02  # shares of the notes


@dataclass(frozen=True, eq=False)
class Take:
    """A recording of a work, of about so many `seconds`, in which `score_s` is played at `times_s`.

    Attributes:
        shift: The semitones by which it is transposed.
    """

    work: str
    recording: Recording
    seconds: int
    score_s: np.ndarray
    times_s: np.ndarray
    shift: int


def path_of(work: str) -> Path:
    found = music21.corpus.getWork(work)
    paths = map(Path, found if isinstance(found, list) else [found])
    return next(path for path in paths if path.suffix in (".xml", ".mxl", ".musicxml"))


@cache
def _players(work: str) -> ScorePlayers:
    return score_players(read_score(path_of(work)))


def takes(count: int, soundfonts: Sequence[Path], seed: int) -> Iterator[Take]:
    """Yield passages with rubato and mistakes, in rooms. Some are transposed, or are of one player alone."""
    for index in range(count):
        rng, work = np.random.default_rng([seed, index]), WORKS[index % len(WORKS)]
        seconds = LENGTHS_S[(index + index // len(WORKS)) % len(LENGTHS_S)]
        players = _players(work)
        parts = [(_program(part.notes, rng), [*part.notes, *part.lower]) for part in players.parts]
        parts += [(0, [note for part in players.chordal for note in part.notes])] * bool(players.chordal)
        if len(parts) > 1 and rng.random() < 0.25:
            parts = parts[:1]
        starts = np.unique([note.start_s for _, notes in parts for note in notes])
        pace = np.exp(rng.normal(0.15, 0.3))
        first_s = rng.choice(starts[starts <= max(starts[0], starts[-1] - seconds / pace)])
        score_s = starts[(starts >= first_s) & (starts < first_s + seconds / pace)]
        grid_s = first_s + np.arange(0, seconds / pace + 4, 0.25)
        rubato = scipy.signal.lfilter([0.6], [1, -0.8], rng.normal(0, rng.uniform(0.05, 0.25), len(grid_s)))
        grid_times_s = 0.3 + np.r_[0, np.cumsum(0.25 * pace * np.exp(rubato[1:]))]
        shift = int(rng.integers(-5, 4)) if rng.random() < 0.3 else 0
        midi = pretty_midi.PrettyMIDI()
        for program, notes in parts:
            midi.instruments.append(track := pretty_midi.Instrument(program))
            level, held = rng.uniform(55, 100), rng.uniform(0.7, 1 if program else 1.8)
            for note in notes:
                if score_s[0] <= note.start_s <= score_s[-1] and rng.random() > MISSED:
                    start_s, end_s = np.interp([note.start_s, note.end_s], grid_s, grid_times_s)
                    key = note.midi + shift + (rng.random() < WRONG) * rng.choice([-2, -1, 1, 2])
                    struck_s, velocity = start_s + rng.normal(0, 0.015), min(127, rng.normal(level, 8))
                    end_s = struck_s + max(0.04, held * (end_s - start_s))
                    track.notes.append(pretty_midi.Note(int(velocity), int(key), struck_s, end_s))
        dry = render_midi(midi, soundfonts[index % len(soundfonts)], RATE)
        times_s = np.interp(score_s, grid_s, grid_times_s)
        response = simulated_room(1, rng)[0, 0]
        audio = scipy.signal.fftconvolve(dry, response)[: round((times_s[-1] + 1) * RATE)]
        audio += rng.normal(0, 0.003 * audio.std(), len(audio))
        recording = Recording((audio / np.abs(audio).max() / 2).astype(np.float32)[:, None], RATE)
        yield Take(work, recording, seconds, score_s, times_s, shift)


def _program(notes: Sequence[Note], rng: np.random.Generator) -> int:
    lowest = np.percentile([note.midi for note in notes], 5)
    return int(rng.choice(next(programs for key, programs in PROGRAMS.items() if lowest >= key)))
