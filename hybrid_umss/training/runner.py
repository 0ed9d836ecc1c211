"""Runs a recipe and writes its model file. `train` is this package's entry point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import torch

from hybrid_umss.ddsp.autoencoder import Autoencoder
from hybrid_umss.devices import CPU, choose_device
from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.io.weights import Weights, find_weights, read_weights, write_weights
from hybrid_umss.models import load_autoencoder, load_cerberus
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.networks.published import PublishedNetwork
from hybrid_umss.networks.refiner import Refiner
from hybrid_umss.networks.singer import SingerNet
from hybrid_umss.networks.timbre_vae import TimbreVae
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.training import processes, run_folder
from hybrid_umss.training.data.bands import load_bands
from hybrid_umss.training.data.material import load_material
from hybrid_umss.training.data.players import DataSettings
from hybrid_umss.training.data.single_notes import load_notes
from hybrid_umss.training.loop import Run, run_stage, steps_done
from hybrid_umss.training.recipe import Recipe, read_recipe, sibling
from hybrid_umss.training.tasks.analysis import AnalysisTask
from hybrid_umss.training.tasks.base import Stage, Task
from hybrid_umss.training.tasks.cerberus import CerberusTask
from hybrid_umss.training.tasks.ddsp import DdspTask
from hybrid_umss.training.tasks.published import PublishedTask
from hybrid_umss.training.tasks.refiner import RefinerTask
from hybrid_umss.training.tasks.separation import SeparationTask
from hybrid_umss.training.tasks.singer import SingerTask
from hybrid_umss.training.tasks.timbre import TimbreTask
from hybrid_umss.training.tasks.vae import VaeTask

Model = Autoencoder | MsiNetwork | PublishedNetwork | Cerberus | TimbreVae | Refiner | SingerNet
MODELS: dict[str, type[Model]] = {kind.KIND: kind for kind in get_args(Model)}
LOADERS: dict[str, Callable[[DataSettings], tuple[Any, Any]]] = {
    Cerberus.KIND: load_bands,
    TimbreVae.KIND: load_notes,
}
"""For the kinds that do not learn from `load_material`: the material for training, and for validation."""


@dataclass(frozen=True)
class Outcome:
    """The trained model's file, and the last validation of each stage that has one."""

    path: Path
    validation: dict[str, dict[str, float]]


def train(
    recipe: Path,
    folder: Path | None = None,
    device: str = "auto",
    overwrite: bool = False,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Outcome:
    """Run a recipe in `folder`, by default `runs/NAME`, resuming from any checkpoints there.

    A recipe that it loads is trained first, if need be, in a folder of its own name beside `folder`.
    """
    folder = folder or Path("runs") / recipe.stem
    with processes.joined(choose_device(device)) as own_device:
        try:
            return _Trainer(own_device, progress).train(recipe, folder, overwrite, seed)
        except OSError as error:
            raise OutputError(
                f"training stopped at {error.filename or folder}: {error.strerror or error}; "
                "correct that, and the same command resumes"
            ) from error


def build_model(recipe: Recipe, path: Path) -> Model:
    """The recipe's model before any training."""
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(recipe.seed)
            model = MODELS[recipe.kind](**recipe.layout)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}, `layout` is wrong: {str(error).splitlines()[0]}") from error
    names = [name for name, _ in model.named_parameters()]
    for stage in recipe.stages:
        for prefix in stage.train:
            if not any(name.startswith(prefix) for name in names):
                parts = ", ".join(dict.fromkeys(name.split(".")[0] for name in names))
                raise InputError(f"stage {stage.name!r} cannot train {prefix!r}; this model has {parts}")
    return model


class _Trainer:
    def __init__(self, device: torch.device, progress: Progress) -> None:
        self.device, self.progress = device, progress
        self.waiting: list[Path] = []  # recipes that have begun, each waiting for the next

    def train(self, path: Path, folder: Path, overwrite: bool, seed: int | None = None) -> Outcome:
        if path.resolve() in self.waiting:
            raise InputError(f"{path} ends up loading itself; correct its `load`")
        self.waiting.append(path.resolve())
        recipe, outcome = read_recipe(path), run_folder.outcome_path(folder, path)
        recipe = recipe if seed is None else replace(recipe, seed=seed)
        model = build_model(recipe, path).to(self.device)
        start = self._outcome_of(recipe.load, path, folder)
        loads = [self._outcome_of(stage.load, path, folder) for stage in recipe.stages]
        _load(model, start)
        with processes.leader_first():
            if processes.is_leader():
                run_folder.prepare(folder, outcome, overwrite)

        digest = run_folder.fingerprint(recipe.kind, recipe.layout, recipe.seed, recipe.data, start)
        rosters: tuple[Any, Any] = [], []
        validation = {}
        for stage, load in zip(recipe.stages, loads, strict=True):
            _load(model, load)
            teacher = self._teacher_of(model, stage, path, folder)
            task = self._task(model, stage, teacher)
            digest = run_folder.fingerprint(digest, stage, load, teacher)
            with processes.leader_first():
                if processes.is_leader():
                    run_folder.claim(folder, stage, digest)
                if steps_done(folder, stage) < stage.steps and not rosters[0]:
                    self.progress(f"{path.stem}: reading the data", 0)
                    rosters = LOADERS.get(recipe.kind, load_material)(recipe.data)
                    self.progress(f"{path.stem}: reading the data", 1)

            def report(name: str, done: float) -> None:
                self.progress(f"{path.stem}: {name}", done)

            run = Run(folder, recipe.seed, rosters[0], rosters[1], self.device, report)
            validation[stage.name] = run_stage(task, run)
        with processes.leader_first():
            if processes.is_leader():
                write_weights(outcome, Weights(recipe.kind, recipe.layout, model.state_dict()))
        self.waiting.pop()
        return Outcome(outcome, {name: values for name, values in validation.items() if values})

    def _outcome_of(self, name: str | None, path: Path, folder: Path) -> Path | None:
        """The model file that `load: name` refers to. A recipe that has no model yet is trained first."""
        if name is None:
            return None
        if name.endswith(".safetensors"):
            shipped = name.removesuffix(".safetensors")
            return find_weights(name if Path(name).is_file() or "/" in name else shipped)
        other = sibling(path, name)
        beside = folder.resolve().parent / other.stem
        outcome = run_folder.outcome_path(beside, other)
        return outcome if outcome.exists() else self.train(other, beside, overwrite=False).path

    def _teacher_of(self, model: Model, stage: Stage, path: Path, folder: Path) -> Path | None:
        """The file of the other model that a stage learns from, if there is one."""
        if isinstance(model, Refiner):
            return self._outcome_of(stage.cerberus, path, folder)
        return find_weights(stage.teacher) if stage.task == "timbre" else None

    def _task(self, model: Model, stage: Stage, teacher_file: Path | None) -> Task:
        if isinstance(model, Autoencoder):
            return DdspTask(model, stage)
        if isinstance(model, TimbreVae):
            return VaeTask(model, stage)
        if isinstance(model, SingerNet):
            return SingerTask(model, stage)
        if isinstance(model, Refiner):
            assert teacher_file is not None
            return RefinerTask(model, stage, load_cerberus(teacher_file, CPU))
        if isinstance(model, Cerberus):
            return CerberusTask(model, stage)
        if isinstance(model, PublishedNetwork):
            return PublishedTask(model, stage)
        if stage.task != "timbre":
            return SeparationTask(model, stage) if stage.task == "separation" else AnalysisTask(model, stage)
        teacher = load_autoencoder(stage.teacher, self.device)
        size = teacher.encoder(torch.zeros(1, 4096, device=self.device)).shape[-1]
        if size != model.timbre_filter.to_ddsp.out_features:
            raise InputError(
                f"{stage.teacher} has {size} timbre dimensions; put `timbre_size: {size}` in `layout`"
            )
        return TimbreTask(model, stage, teacher.encoder)


def _load(model: Model, path: Path | None) -> None:
    """Copy the tensors that a file and the model both have, so that one variant can start from another."""
    if path is None:
        return
    own, tensors = model.state_dict(), read_weights(path, model.KIND).tensors
    # A TimbreFilter that was never trained must not replace a trained one.
    if isinstance(model, MsiNetwork) and not tensors["timbre_filter.to_ddsp.weight"].any():
        tensors = {name: value for name, value in tensors.items() if not name.startswith("timbre_filter.")}
    for name in sorted(own.keys() & tensors.keys()):
        if own[name].shape != tensors[name].shape:
            raise InputError(f"{name} has another size in {path}; give this recipe the same `layout`")
    model.load_state_dict(tensors, strict=False)
