"""Cerberus on rendered mixtures, as in tables 1 and 3 of Manilow et al."""

from pathlib import Path

import click
import numpy as np
from mir_eval.transcription import precision_recall_f1_overlap
from scipy.optimize import linear_sum_assignment

import hybrid_umss
from benchmarks.options import PATH
from benchmarks.rendered_bands import UNSEEN, Piece, arranged, pieces, quoted, unrelated
from benchmarks.tables import header, row
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.evaluation.measures import sdr
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import BAND, DRUMS

SECONDS, BANDS = 5.0, 28
WRITERS = {writer.__name__: writer for writer in (arranged, unrelated, quoted)}
HEADINGS = ("SDR (dB)", "BSS Eval SDR (dB)", "P", "R", "F1", "Onset F1")


def scale_dependent_sdr(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return the paper's measure, from Le Roux et al. (2019), which penalises too faint an estimate."""
    scale = (reference @ estimate) / (reference @ reference)
    return 10 * np.log10(max(scale**2 * (reference @ reference) / np.sum((reference - estimate) ** 2), 1e-3))


def note_scores(true: list, found: list, offsets: bool) -> tuple[float, ...]:
    if not found:
        return 0.0, 0.0, 0.0
    arrays = [
        (np.array([(n.start_s, n.end_s) for n in notes]), midi_to_hz(np.array([n.midi for n in notes])))
        for notes in (true, found)
    ]
    return precision_recall_f1_overlap(*arrays[0], *arrays[1], offset_ratio=0.2 if offsets else None)[:3]


def score(model: str, piece: Piece, told: bool = True) -> np.ndarray:
    """Return (source, figure), with NaN where the model lacks the head. Clusters are paired by best fit."""
    mix = np.sum([audio for audio, _ in piece.values()], axis=0)
    result = hybrid_umss.separate(mix, RATE, model=model, instruments=list(piece) * told, device="cpu")
    stems = {name: stem[:][:, 0] for name, stem in result.stems.items() if name != "rest"}
    if "source-1" in stems:
        fits = [[scale_dependent_sdr(audio, stem) for stem in stems.values()] for audio, _ in piece.values()]
        order = linear_sum_assignment(fits, maximize=True)[1]
        stems = {name: list(stems.values())[i] for name, i in zip(piece, order, strict=True)}
    notes, rows = {s.name: list(s.notes) for s in result.sources}, np.full((len(piece), 6), np.nan)
    for figures, (name, (audio, true)) in zip(rows, piece.items(), strict=True):
        if stems:
            stem = stems.get(name, np.zeros_like(audio))
            figures[:2] = scale_dependent_sdr(audio, stem), sdr(audio, stem)
        if not any("no roll head" in warning for warning in result.warnings):
            figures[2:5] = note_scores(true, notes.get(name, []), offsets=name != DRUMS)
            figures[5] = note_scores(true, notes.get(name, []), offsets=False)[2]
    return rows


def cells(scores: np.ndarray) -> list[str]:
    """Format the means of (piece, figure), with the SDR's standard error."""
    means, error = scores.mean(axis=0), scores[:, 0].std(ddof=1) / np.sqrt(len(scores))
    texts = [f"{means[0]:.1f} ± {error:.1f}", f"{means[1]:.1f}", *(f"{mean:.2f}" for mean in means[2:])]
    return ["" if "nan" in text else text for text in texts]


@click.command()
@click.argument("table", type=click.Choice(["sources", "heads"]))
@click.argument("models", nargs=-1)
@click.option("--soundfont", type=PATH, default=UNSEEN)
@click.option("--pieces", "writer", type=click.Choice(list(WRITERS)), default="arranged")
@click.option("--duets", default=84, help="How many pieces for piano with guitar.")
@click.option("--untold", is_flag=True, help="Do not tell the model what plays.")
def main(table: str, models: tuple[str, ...], soundfont: Path, writer: str, duets: int, untold: bool) -> None:
    """Score MODELS, by default the shipped one, on pieces that FluidSynth plays.

    \b
    sources  two to five sources, with the first model
    heads    piano with guitar, a row for each model
    """
    models, write = models or ("cerberus",), WRITERS[writer]
    if table == "heads":
        made = pieces(["piano", "guitar"], duets, SECONDS, soundfont, write)
        print(header("Model", *HEADINGS))
        for model in models:
            scores = np.array([score(model, piece, not untold) for piece in made])
            print(row(Path(model).stem, *cells(scores.mean(axis=1))))
        return
    print(header("Sources", "Source", *HEADINGS))
    for count in range(2, len(BAND) + 1):
        names = list(BAND)[:count]
        made = pieces(names, duets if count == 2 else BANDS, SECONDS, soundfont, write)
        scores = np.array([score(models[0], piece, not untold) for piece in made])
        for name, rows in zip([*names, "mean"], [*scores.swapaxes(0, 1), scores.mean(axis=1)], strict=True):
            print(row(count, name, *cells(rows)))
