"""The pitch-timbre VAE: table 1 and figure 3 of Tanaka et al., and how well it names real players."""

import hashlib
from pathlib import Path

import click
import numpy as np
import torch
from scipy.spatial.distance import pdist

from benchmarks.cases import instrument_of, read_suite
from benchmarks.options import DRY_SUITES, PATH, ROOT
from benchmarks.tables import header, row
from hybrid_umss.devices import CPU
from hybrid_umss.dsp.resample import resample
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.models import load_timbre_vae
from hybrid_umss.networks.timbre_space import CLIP_FRAMES
from hybrid_umss.networks.timbre_vae import normalised, spectrogram
from hybrid_umss.report.timbre_map import map_timbres
from hybrid_umss.training.data.single_notes import load_notes
from hybrid_umss.training.data.sources.samples import OVERSAMPLING
from hybrid_umss.training.recipe import read_recipe

RECIPE = ROOT / "configs" / "timbre.yaml"
FIRST_FRAMES = 6  # the paper's first 100 ms
LOWEST, HIGHEST = 48, 83  # C3 to B5


def denseness_and_divergence(z: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """Compute equations 12 to 14 on (note, frame, dimension), with each dimension scaled to variance 1."""
    z = z / z.std(axis=(0, 1))
    groups = [z[labels == label].reshape(-1, z.shape[-1]) for label in np.unique(labels)]
    spreads = [np.linalg.norm(group - group.mean(0), axis=1).mean() for group in groups]
    return float(np.mean(spreads)), float(pdist([group.mean(0) for group in groups]).mean())


@click.group()
def main() -> None:
    """Measure the pitch-timbre VAE."""


@main.command()
@click.argument("plain")
@click.option("--model", default="timbre")
@click.option("--picture", type=PATH, help="Draw both spaces there. It needs matplotlib.")
def spaces(plain: str, model: str, picture: Path | None) -> None:
    """Compare the spaces of PLAIN, a VAE without contrastive losses, on instruments kept out of training."""
    unseen = load_notes(read_recipe(RECIPE).data)[1]
    notes = [note for group in unseen.values() for note, _ in group if LOWEST <= round(note.midi) <= HIGHEST]
    length = CLIP_FRAMES * HOP - 1
    audio = [resample(note.audio.astype(np.float32), OVERSAMPLING * RATE, RATE, length) for note in notes]
    spectra = normalised(spectrogram(torch.from_numpy(np.stack(audio))))
    labels = np.array([round(note.midi) for note in notes]), np.array([note.instrument for note in notes])
    print(f"{len(notes)} notes of {len(unseen)} instruments, on {len(set(labels[0]))} keys\n")
    print(header("Model", "Pitch denseness", "Pitch divergence", "Timbre denseness", "Timbre divergence"))
    latents = {}
    for title, path in (("Plain VAE", plain), ("With contrastive losses", model)):
        posteriors = load_timbre_vae(path, CPU).encode(spectra)
        latents[title] = [q.mean[:, :FIRST_FRAMES].numpy() for q in posteriors]
        pairs = map(denseness_and_divergence, latents[title], labels)
        print(row(title, *(f"{figure:.2f}" for pair in pairs for figure in pair)))
    if picture:
        draw(latents, *labels, picture)


def draw(latents: dict[str, list[np.ndarray]], keys: np.ndarray, names: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure
    from sklearn.manifold import TSNE

    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(2, 2)
    for column, (title, both) in zip(axes.T, latents.items(), strict=True):
        pitch, timbre = (TSNE(random_state=0).fit_transform((z / z.std(axis=(0, 1))).mean(1)) for z in both)
        dots = column[0].scatter(*pitch.T, c=keys, cmap="turbo", s=16)
        for name in np.unique(names):
            column[1].scatter(*timbre[names == name].T, s=16, label=name.replace("_", " "))
        for panel, space in zip(column, ("pitch", "timbre"), strict=True):
            panel.set(title=f"{title}: {space} space", xticks=[], yticks=[])
    figure.colorbar(dots, cax=axes[0, 1].inset_axes((1.04, 0, 0.04, 1)), label="MIDI note")
    axes[1, 1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=90)


@main.command()
@click.argument("suites", nargs=-1)
@click.option("--model", "models", multiple=True, default=["msi-dis", "timbre"], help="As for `timbre`.")
def naming(suites: tuple[str, ...], models: tuple[str, ...]) -> None:
    """Name the instrument of each distinct part of SUITES, by default duets, twins and ensembles."""
    cases = [case for suite in suites or DRY_SUITES for case in read_suite(suite)]
    files = [case.files.needed_file(f"parts/{name}") for case in cases for name in case.names]
    paths = list({hashlib.sha256(path.read_bytes()).digest(): path for path in files}.values())
    print(header(f"Of {len(paths)} parts", "Right", "Right family", "Among the nearest three", "Mistakes"))
    for model in models:
        sounds = map_timbres(paths, model, "cpu").sounds
        pairs = [(instrument_of(path.stem), sound.nearest) for path, sound in zip(paths, sounds, strict=True)]
        wrong = [f"{true} as {nearest[0]}" for true, nearest in pairs if true != nearest[0]]
        families = sum(INSTRUMENTS[true].family == INSTRUMENTS[near[0]].family for true, near in pairs)
        three = sum(true in nearest for true, nearest in pairs)
        print(row(model, len(pairs) - len(wrong), families, three, ", ".join(sorted(wrong))))
