"""Place sounds on a two-dimensional map of the built-in instruments' timbres."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from hybrid_umss.audio import Recording
from hybrid_umss.devices import choose_device
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import LEARNED
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.io.names import shown_name
from hybrid_umss.io.results.read import read_result
from hybrid_umss.models import kind_of, load_network, load_timbre_vae
from hybrid_umss.networks.timbre_space import built_in_timbres, nearest_instruments, timbre_of
from hybrid_umss.networks.timbre_vae import TimbreVae
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.report.table import Table
from hybrid_umss.transcription.activations import NoteModel
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.queries import built_in_query, instrument_distances, query_from_clip

NEAREST = 3
SHARPNESS = 8  # A sound is drawn at the instruments' mean, weighted by this inverse power of distance.

Measured = tuple[np.ndarray, dict[str, float]]
"""A sound's vector in a VAE, and its distances to the built-in instruments."""


@dataclass(frozen=True, eq=False)
class Sound:
    """`distances` are to the built-in instruments in the whole timbre space, nearest first."""

    name: str
    timbre: np.ndarray
    distances: dict[str, float]
    place: np.ndarray

    @property
    def nearest(self) -> list[str]:
        return list(self.distances)[:NEAREST]


@dataclass(frozen=True, eq=False)
class TimbreMap:
    """Places are (x, y). The places of the `instruments` do not depend on the sounds."""

    instruments: dict[str, np.ndarray]
    sounds: list[Sound]
    warnings: list[str]

    def table(self) -> Table:
        rows = [[s.name, *(f"{name} ({s.distances[name]:.2f})" for name in s.nearest)] for s in self.sounds]
        head = ["Sound", "Nearest", "Second", "Third"][: len(rows[0])]
        return Table("Nearest instruments", head, rows, len(head), "In brackets: the distance in timbre.")


def map_timbres(
    paths: Sequence[Path],
    model: str | Path = "msi-dis",
    device: str = "auto",
    progress: Progress = no_progress,
) -> TimbreMap:
    """Measure and place each of `paths`, which are recordings of one player or result folders."""
    built_in, measure = _space(model, choose_device(device))
    if len(built_in) < NEAREST:
        raise InputError(f"{model} knows under {NEAREST} built-in instruments; train it on more")
    places = dict(zip(built_in, flatten(np.stack(list(built_in.values()))), strict=True))
    sounds, silent = [], []
    for done, path in enumerate(paths, 1):
        namesakes = any(other != path and other.name == path.name for other in paths)
        for label, recording in _read_sounds(path):
            name = f"{shown_name(path.resolve().parent)}/{label}" if namesakes else label
            if (measured := measure(recording)) is None:
                silent.append(name)
                continue
            timbre, distances = measured
            pulls = [(distance + 1e-6) ** -SHARPNESS for distance in distances.values()]
            place = np.average([places[other] for other in distances], 0, pulls)
            sounds.append(Sound(name, timbre, distances, place))
        progress("Analysing", done / len(paths))
    if not sounds:
        remedy = "give a few seconds of one instrument playing"
        raise InputError(f"{silent[0]} is silent or has no note; {remedy}")
    warnings = [f"{name} is silent or has no note, so it is left out" for name in silent]
    return TimbreMap(places, sounds, warnings)


def _space(
    model: str | Path, device: torch.device
) -> tuple[dict[str, np.ndarray], Callable[[Recording], Measured | None]]:
    """Return the built-in instruments' vectors in a VAE or a QueryNet, and a function to measure a sound."""
    if kind_of(model) == TimbreVae.KIND:
        vae = load_timbre_vae(model, device)
        return built_in_timbres(vae), partial(_by_vae, vae)
    network = MsiNoteModel.of(load_network(model, device))
    built_in = {name: built_in_query(network, name).embedding for name in LEARNED}
    return built_in, partial(_by_query_net, network, load_timbre_vae("timbre", device))


def _by_vae(vae: TimbreVae, recording: Recording) -> Measured | None:
    timbre = timbre_of(vae, torch.from_numpy(for_analysis(recording)[0]))
    return None if timbre is None else (timbre, nearest_instruments(vae, timbre))


def _by_query_net(network: NoteModel, vae: TimbreVae, recording: Recording) -> Measured | None:
    query = query_from_clip(network, Signal.of(recording, network.device))
    measured = _by_vae(vae, recording)
    return (measured[0], instrument_distances(network, query)) if query and measured else None


def _read_sounds(path: Path) -> list[tuple[str, Recording]]:
    """Return the name and audio of a file, or of each pitched source's stem in a result folder."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path raises on a long name)
        return [(shown_name(path), read_audio(path))]
    stored, folder = read_result(path), shown_name(path.resolve())
    stems = {s.name: s.stem for s in stored.analysis.sources if s.stem is not None and s.texture != "drums"}
    if not stems:
        raise InputError(f"{path} has no stem of a pitched source; give a result of `fit` or `separate`")
    return [(f"{folder}/{name}", Recording(stem, stored.rate)) for name, stem in stems.items()]


def flatten(points: np.ndarray) -> np.ndarray:
    """Project (point, dimension) to (point, 2) by Sammon's mapping, from the principal components."""
    centred, wanted = (points - points.mean(0)).astype(float), pdist(points) + 1e-9
    start = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T

    def stress(flat: np.ndarray) -> float:
        return float(((pdist(flat.reshape(len(points), -1)) - wanted) ** 2 / wanted).sum())

    flat = minimize(stress, start.ravel(), method="L-BFGS-B").x.reshape(len(points), -1)
    return np.pad(flat, ((0, 0), (0, 2 - flat.shape[1])))
