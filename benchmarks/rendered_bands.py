"""Test pieces for Cerberus, played by FluidSynth itself and not by the sampler that training uses."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pretty_midi

from hybrid_umss.controls import Note
from hybrid_umss.dsp.resample import resample
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import DRUMS
from hybrid_umss.training.data.sources.arranger import arrange, new_song
from hybrid_umss.training.data.sources.band_notes import PROGRAMS, RANGES
from hybrid_umss.training.data.sources.corpus import quote, read_works
from hybrid_umss.training.data.sources.soundfonts import render_midi

UNSEEN = Path("/usr/share/sounds/sf2/TimGM6mb.sf2")  # It is unseen, but shares sf_GMbank's guitars.
CHORALES = [f"bach/bwv{number}" for number in range(250, 262)]
WORKS = [*CHORALES, "mozart/k80/movement2", "mozart/k155/movement1"]
GAP_S, LEVEL_DB = 3.0, 2.0
Piece = dict[str, tuple[np.ndarray, list[Note]]]


def play(
    soundfont: Path, program: int, drums: bool, parts: list[list[Note]], seconds: float
) -> list[np.ndarray]:
    """Render several parts on one program, in one run of FluidSynth, each at an RMS of 1."""
    slot_s, midi = seconds + GAP_S, pretty_midi.PrettyMIDI()
    midi.instruments.append(pretty_midi.Instrument(program, is_drum=drums))
    midi.instruments[0].notes = [
        pretty_midi.Note(n.velocity, n.midi, i * slot_s + n.start_s, i * slot_s + n.end_s)
        for i, notes in enumerate(parts)
        for n in notes
    ]
    length = round(len(parts) * slot_s * RATE)
    audio = resample(render_midi(midi, soundfont, 2 * RATE), 2 * RATE, RATE, length)
    clips = audio.reshape(len(parts), -1)[:, : round(seconds * RATE)]
    return list(clips / clips.std(axis=1, keepdims=True))


def within(notes: list[Note], seconds: float) -> list[Note]:
    inside = (note for note in notes if note.end_s > 0.1 and note.start_s < seconds - 0.1)
    return [replace(n, start_s=max(0.0, n.start_s), end_s=min(seconds, n.end_s)) for n in inside]


def arranged(sources: list[str], seconds: float, rng: np.random.Generator) -> dict[str, list[Note]]:
    """Compose a new piece with the arranger, in which every source has a few notes."""
    while True:
        song = new_song(seconds, rng)
        parts = {source: within(arrange(source, song, rng), seconds) for source in sources}
        if min(map(len, parts.values())) >= 4:
            return parts


def unrelated(sources: list[str], seconds: float, rng: np.random.Generator) -> dict[str, list[Note]]:
    """Give each source a separate piece, as in the paper's test on real recordings."""
    return {source: arranged([source], seconds, rng)[source] for source in sources}


def quoted(sources: list[str], seconds: float, rng: np.random.Generator) -> dict[str, list[Note]]:
    """Deal out four voices of Bach or Mozart at random, so that only timbre says who plays which."""
    while True:
        [work] = read_works([WORKS[rng.integers(len(WORKS))]])
        voices, parts = quote(work, [RANGES["guitar"]] * 4, seconds, rng), defaultdict(dict)
        for place, index in enumerate(rng.permutation(4)):
            for n in voices[index]:
                note = Note(n.start_s, n.end_s - 0.01, n.midi, int(rng.integers(70, 100)))
                parts[sources[place % len(sources)]][n.start_s, n.midi] = note
        dealt = {source: within(list(parts[source].values()), seconds) for source in sources}
        if min(map(len, dealt.values())) >= 4:
            return dealt


def pieces(sources: list[str], count: int, seconds: float, soundfont: Path, write=arranged) -> list[Piece]:
    """Render pieces, using the programs in rotation, so that 42 pieces pair every piano with every guitar."""
    rng = np.random.default_rng([2020, len(sources)])  # Training's seeds are longer, so they differ.
    written = [write(sources, seconds, rng) for _ in range(count)]
    made: list[Piece] = [{} for _ in written]
    for source in sources:
        for first, program in enumerate(PROGRAMS[source][:count]):
            indices = range(first, count, len(PROGRAMS[source]))
            sounds = play(soundfont, program, source == DRUMS, [written[i][source] for i in indices], seconds)
            for i, audio in zip(indices, sounds, strict=True):
                gain = np.float32(0.05 * 10 ** (rng.normal(0, LEVEL_DB) / 20))
                made[i][source] = audio * gain, written[i][source]
    return made
