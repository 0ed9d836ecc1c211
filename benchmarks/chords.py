"""Single notes of a sampled piano's or guitar's chords under a soloist, edited against the right answer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import scipy.signal

import hybrid_umss
from benchmarks.options import ROOT
from benchmarks.tables import header, row
from hybrid_umss.controls import Note
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.training.data.augment.responses import simulated_room
from hybrid_umss.training.data.sources.band_notes import cached_groups, recorded_band
from hybrid_umss.training.data.sources.corpus import quote, read_works
from hybrid_umss.training.data.sources.keyboard import Keyboard
from hybrid_umss.training.data.sources.sampler import Sampler
from hybrid_umss.training.data.sources.samples import cached_samples, read_notes
from hybrid_umss.training.recipe import read_recipe

SECONDS, CHOSEN, PEDAL_S = 12, 8, 1.6
KINDS = ("dry", "stereo room", "pedal")
WORKS = ("bach/bwv66.6", "mozart/k80/movement2", "haydn/opus1no1/movement3", "mozart/k155/movement2")
SOLOISTS = {"violin": "vsco2-violin", "trumpet": "vsco2-trumpet", "flute": "vsco2-flute"}
KEYBOARDS = ("piano-salamander", "piano-upright-kw", "piano-headroom", "piano-splendid", "guitar-shiny")
STFT = scipy.signal.ShortTimeFFT(scipy.signal.windows.hann(2048, sym=False), 512, RATE)


@dataclass(frozen=True)
class Scene:
    """A mix without the `wrong` notes, and the sound of each of them as played and as written."""

    kind: str
    soloist: str
    accompanist: str
    notes: list[Note]  # all that the accompanist plays
    wrong: list[Note]
    errors: list[int]  # in semitones
    muted: np.ndarray  # (sample, channel)
    played: np.ndarray  # (note, sample, channel)
    written: np.ndarray


def pedalled(notes: list[Note]) -> list[Note]:
    """Let every note ring until the pedal is next changed, or its key is struck again."""
    ends = [np.ceil(note.end_s / PEDAL_S) * PEDAL_S for note in notes]
    again = [
        min((n.start_s for n in notes if n.midi == m.midi and n.start_s > m.start_s), default=99)
        for m in notes
    ]
    return [
        replace(note, end_s=min(*limits, SECONDS)) for note, *limits in zip(notes, ends, again, strict=True)
    ]


def scenes(count: int, seed: int) -> Iterator[Scene]:
    """Yield quartets and chorales whose top part is a soloist's, and whose other parts an accompanist's."""
    data = read_recipe(ROOT / "configs" / "cerberus.yaml").by_stage()["long"].data
    groups = {group[0].group: group for group in cached_groups(Path(data.more_notes), recorded_band)}
    for index in range(count):
        rng, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
        soloist = list(SOLOISTS)[index // len(KINDS) % len(SOLOISTS)]
        read = partial(_group_notes, instrument=soloist)
        sampler = Sampler(cached_samples(Path(data.notes), read, SOLOISTS[soloist]))
        keyboard = Keyboard(groups[KEYBOARDS[index % len(KEYBOARDS)]], 1)
        work = read_works([WORKS[index % len(WORKS)]])[0]
        yield _scene(
            kind, sampler, keyboard, quote(work, [(60, 86), (55, 79), (48, 72), (40, 60)], SECONDS, rng), rng
        )


def _group_notes(folder: Path, instrument: str) -> Iterator:
    return (note for note in read_notes(folder, [instrument]) if note.group == SOLOISTS[instrument])


def _scene(
    kind: str, sampler: Sampler, keyboard: Keyboard, parts: list[list[Note]], rng: np.random.Generator
) -> Scene:
    length, seed, notes = SECONDS * RATE, int(rng.integers(2**31)), []
    octaves = [replace(note, midi=note.midi - 12) for note in parts[-1] if keyboard.source == "piano"]
    for note in sorted((n for part in (*parts[1:], octaves) for n in part), key=lambda n: n.start_s):
        if note.start_s <= 0:
            continue
        if all(other.midi != note.midi or other.end_s <= note.start_s for other in notes):
            start_s = note.start_s + rng.uniform(0, 0.015)
            notes.append(Note(start_s, note.end_s, note.midi, int(rng.integers(65, 96))))
    notes, errors = pedalled(notes) if kind == "pedal" else notes, {}
    written = list(notes)
    for among in np.array_split(np.arange(len(notes)), CHOSEN):
        note = notes[place := max(among, key=lambda i: notes[i].end_s - notes[i].start_s)]
        near = {n.midi for n in notes if n.start_s < note.end_s + 0.3 and n.end_s > note.start_s - 0.3}
        if free := [step for step in (-2, -1, 1, 2) if note.midi + step not in near]:
            errors[place] = int(rng.choice(free))
            notes[place] = replace(note, midi=note.midi + errors[place])
    rooms = simulated_room(2, rng, "spaced") if kind == "stereo room" else np.ones((2, 1, 1))

    def heard(audio: np.ndarray, seat: int) -> np.ndarray:
        return scipy.signal.fftconvolve(audio[None], rooms[seat], axes=1)[:, :length].T

    def struck(some: list[Note]) -> np.ndarray:
        return heard(keyboard.play(some, length, np.random.default_rng(seed), plain=True)[0], 1)

    solo = heard(sampler.play(parts[0], length // HOP, rng).audio, 0)
    others = struck([note for place, note in enumerate(notes) if place not in errors])
    gain = 0.05 / others.std()
    played, right = (gain * np.stack([struck([some[p]]) for p in errors]) for some in (notes, written))
    muted, wrong = gain * others + solo * (0.05 / solo.std()), [notes[place] for place in errors]
    return Scene(
        kind, sampler.instrument, keyboard.source, notes, wrong, list(errors.values()), muted, played, right
    )


def left_db(made: np.ndarray, wanted: np.ndarray, before: np.ndarray) -> float:
    """Return the error of the magnitudes, in dB from what it was before the edit."""
    made, wanted, before = (np.abs(STFT.stft(x.T)) for x in (made, wanted, before))
    return float(10 * np.log10(np.sum((made - wanted) ** 2) / np.sum((before - wanted) ** 2)))


def measured(scene: Scene) -> list[float]:
    """Return the share of the wrong notes that the fit has, and what mending and muting them leaves."""
    mix, name = np.float32(scene.muted + scene.played.sum(0)), scene.accompanist
    result = hybrid_umss.fit(mix, RATE, instruments=[scene.soloist, name], sources=1)
    errors = {
        note.number: error
        for wrong, error in zip(scene.wrong, scene.errors, strict=True)
        for note in result.notes(name)
        if note.midi == wrong.midi and abs(note.start_s - wrong.start_s) < 0.1
    }
    mended, muted = result.copy(), result.copy()
    for number, error in errors.items():
        mended.edit(name, note=number, transpose=-error)
        muted.edit(name, note=number, mute=True)
    mend_db = left_db(mended.render(), scene.muted + scene.written.sum(0), mix)
    return [len(errors) / len(scene.wrong), mend_db, left_db(muted.render(), scene.muted, mix)]


@click.command()
@click.option("--cases", default=12)
@click.option("--seed", default=2)
def main(cases: int, seed: int) -> None:
    """Mend, and then mute, up to eight wrong notes in each of some generated accompaniments.

    A piano doubles its bass at the octave. The figures are the error of the mix's magnitudes, in dB from what
    it was before the edit.
    """
    figures: dict[str, list[list[float]]] = {kind: [] for kind in KINDS}
    for scene in scenes(cases, seed):
        figures[scene.kind].append(measured(scene))
    print(header("Accompaniment", "Notes found", "Mended", "Muted"))
    for kind, rows in ((kind, rows) for kind, rows in figures.items() if rows):
        found, *left = np.mean(rows, 0)
        print(row(kind, f"{found:.0%}", *(f"{value:.1f}" for value in left)))
