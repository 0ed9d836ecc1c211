"""Recipes: the YAML files of `configs/`. docs/reference/training.md describes their keys."""

from dataclasses import field, replace
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import Field, StrictInt, model_validator
from pydantic.dataclasses import dataclass

from hybrid_umss.errors import InputError
from hybrid_umss.training.data.folder import expand
from hybrid_umss.training.data.players import DataSettings
from hybrid_umss.training.schema import CONFIG, validate
from hybrid_umss.training.tasks.base import Stage

TASKS = {
    "msi": ("analysis", "separation", "timbre"),
    "published": ("separation",),
    "ddsp": ("autoencoder",),
    "cerberus": ("band",),
    "timbre": ("notes",),
    "refiner": ("stems",),
    "singer": ("voices",),
}
"""For each kind of model, what a stage's `task` may be. The first is the default."""


@dataclass(frozen=True, config=CONFIG)
class Recipe:
    """A model, its data, and the stages that train it one after another."""

    kind: str
    data: DataSettings
    stages: Annotated[list[Stage], Field(min_length=1)]
    layout: dict[str, Any] = field(default_factory=dict)
    seed: Annotated[StrictInt, Field(ge=0, le=2**32 - 1)] = 0
    load: str | None = None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.kind not in TASKS:
            raise ValueError(f"there is no kind {self.kind!r}; choose from {', '.join(TASKS)}")
        if self.data.slakh and self.kind != "cerberus":
            raise ValueError("only the kind cerberus reads `data.slakh`; remove that key")
        if self.data.validation_instruments and self.kind != "timbre":
            raise ValueError("only the kind timbre reads `data.validation_instruments`; remove that key")
        if len({stage.name.casefold() for stage in self.stages}) < len(self.stages):
            raise ValueError("two of `stages` share a name; give each a name of its own")
        for stage in self.stages:
            if stage.task not in (None, *TASKS[self.kind]):
                choices = ", ".join(TASKS[self.kind])
                raise ValueError(f"stage {stage.name!r} has no task {stage.task!r}; choose from {choices}")
        return self


def read_recipe(path: Path) -> Recipe:
    """The checked recipe, with `$DATA` expanded. Its `data` may name another recipe, to share that one's."""
    content = _read_yaml(path)
    if isinstance(content, dict) and isinstance(content.get("data"), str):
        other = sibling(path, content["data"])
        content = content | {"data": validate(dict, _read_yaml(other), other).get("data")}
    recipe = validate(Recipe, content, path)
    return replace(recipe, data=replace(recipe.data, **expand(vars(recipe.data))))


def sibling(path: Path, name: str) -> Path:
    """The path of the recipe `name` in the same folder as `path`."""
    other = path.parent / (name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    if not other.is_file():
        raise InputError(f"{path} refers to {name!r}, but there is no {other}; correct the name")
    return other


def _read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; give a recipe, like those in configs/"
        ) from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" near line {mark.line + 1}" if mark else ""
        raise InputError(f"{path} is not valid YAML{place}; correct it") from error
