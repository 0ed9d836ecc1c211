"""A run's folder, which holds checkpoints, logs, models, and a digest of what each stage was trained from."""

import hashlib
import json
import shutil
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.io.paths import whole_file
from hybrid_umss.training.loop import checkpoint_path
from hybrid_umss.training.tasks.base import Stage

RECORD = "run.json"


def model_path(folder: Path, recipe: Path, stage: str | None) -> Path:
    """Return the path of the model as it is after `stage`, or of the finished model if that is None."""
    return folder / (f"stages/{stage}.safetensors" if stage else f"{recipe.stem}.safetensors")


def prepare(folder: Path, model: Path, stages: list[Stage], overwrite: bool) -> None:
    """Make the folder. `overwrite` removes the checkpoints, logs and models of an earlier run's stages."""
    checkpoints = list(folder.glob("checkpoint-*.safetensors"))
    if model.exists() and not checkpoints and not overwrite:
        raise OutputError(f"{model} exists; choose another folder with -o, or add --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    for path in checkpoints if overwrite else ():
        name = path.stem.removeprefix("checkpoint-")
        path.unlink()
        model_path(folder, model, name).unlink(missing_ok=True)
        shutil.rmtree(folder / "logs" / name, ignore_errors=True)
    record = _record(folder)
    for earlier, later in pairwise(stages):  # `claim` would refuse this only after the earlier stages.
        if later.name in record and earlier.name not in record and checkpoint_path(folder, later).exists():
            raise _changed(folder, later)


def fingerprint(*things: Any) -> str:
    """Return a digest of settings, and of the content of any paths among them."""
    return hashlib.sha256(json.dumps(things, sort_keys=True, default=_plain).encode()).hexdigest()


def _plain(thing: Any) -> Any:
    if isinstance(thing, Path):
        return hashlib.sha256(thing.read_bytes()).hexdigest()
    # Leaving defaults out lets a run resume under a later release that has more settings.
    defaults = {
        f.name: f.default_factory() if callable(f.default_factory) else f.default for f in fields(thing)
    }
    return {name: getattr(thing, name) for name in defaults if getattr(thing, name) != defaults[name]}


def claim(folder: Path, stage: Stage, digest: str) -> None:
    """Record what a stage is trained from, and refuse a checkpoint that came from something else."""
    record = _record(folder)
    if record.get(stage.name) == digest:
        return
    if stage.name in record and checkpoint_path(folder, stage).exists():
        raise _changed(folder, stage)
    with whole_file(folder / RECORD) as scratch:
        scratch.write_text(json.dumps(record | {stage.name: digest}, indent=2))


def _record(folder: Path) -> dict[str, str]:
    path = folder / RECORD
    try:
        return dict(json.loads(path.read_text())) if path.exists() else {}
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged; delete it") from error


def _changed(folder: Path, stage: Stage) -> InputError:
    return InputError(
        f"the recipe or a model that it loads has changed since stage {stage.name!r} was trained in "
        f"{folder}; choose another folder with -o, or start again with --overwrite"
    )
