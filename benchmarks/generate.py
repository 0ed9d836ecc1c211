"""Suites of mixtures whose players, rooms and noises no model was trained on."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pretty_midi
import scipy.signal
import soundfile

from hybrid_umss.controls import note_spans
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.training.data.augment.responses import simulated_room
from hybrid_umss.training.data.material import load_material
from hybrid_umss.training.data.mixtures import Batch, Mixtures
from hybrid_umss.training.recipe import read_recipe

SIZES = (2, 2, 2, 2, 3, 2, 2, 2, 3, 4)  # players in each case, in turn
FRAMES = 624  # 10 s
CLEAN = {"noise_chance": 0, "hum_chance": 0, "automatic_gain_chance": 0, "accompanist_chance": 0}
DRY = CLEAN | {"measured_room_chance": 0, "simulated_room_chance": 0}
KINDS = {  # how each suite departs from the recipe's variety
    "dry": DRY,
    "rooms": CLEAN | {"measured_room_chance": 0.7, "simulated_room_chance": 1},
    "trouble": {
        "noise_chance": 0.4,
        "hum_chance": 0.3,
        "quiet_chance": 0.2,
        "drift_chance": 0.3,
        "vibrato_chance": 0.2,
        "accompanist_chance": 0,
    },
    "spaced": DRY,
    "close": DRY,
    "accompanied": CLEAN | {"accompanist_chance": 1},
}


def notes_of(note: np.ndarray, onset: np.ndarray) -> list[tuple[float, float, int]]:
    struck = np.cumsum(np.diff(onset, prepend=0) > 0.5)
    spans = note_spans(np.where(note > 0, note + 128 * struck, 0))
    return [(first * FRAME_S, stop * FRAME_S, int(note[first])) for first, stop in spans]


def write_case(folder: Path, pair: Batch, mix: np.ndarray, parts: np.ndarray) -> None:
    """Write a case. The pair's first mixture has its notes, and the second one's sources are its queries."""
    names = [list(INSTRUMENTS)[index] for index in pair.instrument[0]]
    gain, score = 0.9 / max(np.abs(mix).max(), np.abs(parts).max()), pretty_midi.PrettyMIDI()
    for kind in ("parts", "queries", "notes"):
        (folder / kind).mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / "mix.flac", gain * mix.T, RATE)
    for slot, name in enumerate(names):
        query = pair.sources[1, slot].numpy()
        soundfile.write(folder / "parts" / f"{name}.flac", gain * parts[slot].T, RATE)
        soundfile.write(folder / "queries" / f"{name}.flac", query / np.abs(query).max() / 2, RATE)
        notes = notes_of(pair.note[0, slot].numpy(), pair.onset[0, slot].numpy())
        header = "onset_s,offset_s,midi"
        np.savetxt(folder / "notes" / f"{name}.csv", notes, "%.3f,%.3f,%d", header=header, comments="")
        score.instruments.append(pretty_midi.Instrument(INSTRUMENTS[name].program, name=name))
        score.instruments[-1].notes = [pretty_midi.Note(80, midi, start, end) for start, end, midi in notes]
    score.write(str(folder / "score.mid"))
    (folder / "case.json").write_text(json.dumps({"origin": "rendered", "parts": names}))


def draw_pair(mixtures: Mixtures, rng: np.random.Generator) -> Batch:
    """Draw two mixtures of the same distinct instruments, each of which plays for a third of the time."""
    while True:
        pair = mixtures.batch(2, rng)
        distinct = len(set(pair.instrument[0].tolist())) == pair.instrument.shape[1]
        if distinct and (pair.note > 0).float().mean(-1).min() > 0.33:
            return pair


@click.command()
@click.argument("config", metavar="RECIPE", type=click.Path(dir_okay=False))
@click.argument("out")
@click.option("--cases", default=20, help="Cases in each suite, or half as many with several microphones.")
@click.option("--seed", default=1)
def main(config: str, out: str, cases: int, seed: int) -> None:
    """Write suites to OUT, from the players, rooms and noises that RECIPE keeps out of training."""
    *_, recipe = read_recipe(Path(config)).by_stage().values()
    _, unseen = load_material(recipe.data)
    rng = np.random.default_rng(seed)
    for kind, changes in KINDS.items():
        variety, several = replace(recipe.stages[-1].variety, **changes), kind in ("spaced", "close")
        if several:  # A phone or a codec would change the mix, and not the parts.
            variety = replace(variety, phone_chance=0, codec_chance=0)
        sized = {
            n: Mixtures(unseen, FRAMES, (0.0,) * (n - 1) + (1.0,), 0.6 * (not several), variety)
            for n in set(SIZES)
        }
        for index, count in zip(range(cases // (1 + several)), itertools.cycle(SIZES)):
            pair = draw_pair(sized[count], rng)
            mix, parts = pair.mix[0].numpy(), pair.sources[0].numpy()
            if several:
                noise, responses = mix - parts.sum(0), simulated_room(count, rng, kind)
                parts = scipy.signal.fftconvolve(parts[:, None], responses, axes=-1)[..., : len(mix)]
                noises = np.stack([np.roll(noise, RATE * c) for c in range(parts.shape[1])])
                mix = parts.sum(0) + parts.std() * noises
            write_case(Path(out) / kind / f"{index:02}-{count}-players", pair, mix, parts)
