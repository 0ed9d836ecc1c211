"""A real part over a piano that shares its key and harmony."""

from pathlib import Path

import click
import numpy as np

import hybrid_umss
from benchmarks.cases import read_suite
from benchmarks.options import PATH, ROOT, cases_option
from benchmarks.rendered_bands import play, within
from benchmarks.tables import header, row
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError
from hybrid_umss.evaluation.measures import sdr
from hybrid_umss.training.data.sources.band_notes import RANGES, cached_groups, recorded_band
from hybrid_umss.training.data.sources.keyboard import Keyboard
from hybrid_umss.training.recipe import read_recipe


def piano_part(solo: np.ndarray, other: np.ndarray, seconds: float) -> list[Note]:
    """Return `other`'s notes, with chords of the nearby notes of both. Rows are onset, offset and key."""
    notes = {(on, int(key)): off for on, off, key in other}
    both = np.concatenate([solo, other])
    for on, off in zip(other[::2, 0], [*other[2::2, 0], other[-1, 1]], strict=True):
        near = both[np.abs(both[:, :2].mean(1) - (on + off) / 2).argsort(), 2].astype(int)
        classes = list(dict.fromkeys(near % 12))[:3]
        for key in (36 + classes[0], *(55 + (pitch - 55) % 12 for pitch in classes)):
            notes.setdefault((on, int(key)), min(off - 0.02, on + 2.5))
    playable = [Note(on, off, max(key, RANGES["piano"][0]), 85) for (on, key), off in notes.items()]
    return within([note for note in playable if note.end_s > note.start_s], seconds)


def real_piano(name: str) -> Keyboard:
    folder = Path(read_recipe(ROOT / "configs" / "cerberus.yaml").by_stage()["long"].data.more_notes)
    groups = {group[0].group: group for group in cached_groups(folder, recorded_band)}
    if name not in groups:
        raise InputError(f"{folder} has no {name}; choose from {', '.join(groups)}, or give --soundfont")
    return Keyboard(groups[name], 1)


@click.command()
@click.argument("suite", default="duets")
@cases_option
@click.option("--seconds", default=10.0, help="The length of each case.")
@click.option("--piano", default="piano-salamander", help="A group of real notes in the data's more-notes.")
@click.option("--soundfont", type=PATH, help="Play its piano instead.")
@click.option("--model", default="msi-dis")
def main(suite: str, pattern: str, seconds: float, piano: str, soundfont: Path | None, model: str) -> None:
    """Mix one part of each duet in SUITE with a piano, and fit it with and without --no-accompanied.

    The piano has the level of the part. It plays the duet's other part, with a chord under each second note.
    The default piano is kept out of training.
    """
    keyboard = None if soundfont else real_piano(piano)
    cases, rows, noticed = read_suite(suite, pattern, seconds), [], 0
    print(header("Part", "Mix", "`fit --no-accompanied`", "`fit`", "Gain", "Piano noticed"))
    for index, case in enumerate(cases):
        name, other = case.names[:: -1 if index % 2 else 1]  # Take the upper and the lower part in turn.
        part, queries = case.parts[name], {name: case.queries[name]}
        notes = piano_part(case.notes(name), case.notes(other), seconds)
        if keyboard:
            chords = keyboard.play(notes, len(part), np.random.default_rng(index))[0]
        else:
            chords = play(soundfont, 0, False, [notes], seconds)[0]
        mix = part + chords * (part.std() / chords.std())
        without, plain = (
            hybrid_umss.fit(mix, case.rate, queries=queries, accompanied=flag, model=model)
            for flag in (False, None)
        )
        scores = [sdr(part, audio) for audio in (mix, *(r.stems[name][:][:, 0] for r in (without, plain)))]
        rows.append([*scores, scores[2] - scores[1]])
        noticed += (found := "piano" in plain.stems)
        print(row(f"{case.name}: {name}", *(f"{value:.1f}" for value in rows[-1]), "yes" if found else "no"))
    means, errors = np.mean(rows, 0), np.std(rows, 0, ddof=1) / np.sqrt(len(rows))
    figures = (f"{mean:.1f} ± {error:.1f}" for mean, error in zip(means, errors, strict=True))
    print(row("Mean SDR (dB)", *figures, f"{noticed} of {len(rows)}"))
