"""A recipe of several stages trains what the chain of recipes in `chains/` trains, which it replaces."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import pytest
import torch
import yaml

from hybrid_umss.errors import InputError
from hybrid_umss.io.weights import read_weights
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.sources.formant_singer import FormantSinger
from hybrid_umss.training.recipe import FORMER_RECIPES, read_recipe, sibling, split_stage
from hybrid_umss.training.run_folder import fingerprint
from hybrid_umss.training.runner import LOADERS, train

CONFIGS = Path(__file__).parents[2] / "configs"
CHAINS = Path(__file__).parent / "chains"  # recipes of release ba3baf8
REPLACED = {  # For each stage, these are the old recipe and the stage of it.
    "msi-dis": {
        "analysis": ("analysis-start", "analysis"),
        "separation": ("msi-dis-start", "separation"),
        "listening": ("analysis", "listening"),
        "timbres": ("analysis-long", "timbres"),
        "dynamics": ("analysis-long", "dynamics"),
        "first-timbre": ("msi-dis", "timbre"),
        "rooms": ("analysis-rooms", "rooms"),
        "settling": ("analysis-rooms", "settling"),
        "singers": ("analysis-singers", "singers"),
        "timbre": ("msi-dis-rooms", "timbre"),
    },
    "cerberus": {
        "band": ("cerberus", "band"),
        "duets": ("cerberus", "duets"),
        "polish": ("cerberus", "polish"),
        "rooms": ("cerberus-rooms", "rooms"),
        "long": ("cerberus-long", "long"),
    },
}


def last_stage(name):
    return name, read_recipe(CHAINS / f"{name}.yaml").stages[-1].name


@pytest.mark.parametrize("name", REPLACED)
def test_each_stage_has_the_settings_and_the_start_of_the_recipe_that_it_replaces(name):
    recipe, replaced = read_recipe(CONFIGS / f"{name}.yaml"), REPLACED[name]
    names = list(recipe.by_stage())
    assert (names, recipe.load) == (list(replaced), None)
    for index, (stage, new) in enumerate(zip(recipe.stages, recipe.by_stage().values(), strict=True)):
        old_name, old_stage_name = replaced[stage.name]
        old = read_recipe(CHAINS / f"{old_name}.yaml:{old_stage_name}")
        assert (new.kind, new.layout, new.seed, new.data) == (old.kind, old.layout, old.seed, old.data)
        named_by_seed = replace(new.stages[0], name=stage.data_seed or stage.name, data_seed=None)
        assert named_by_seed == replace(old.stages[-1], load=None)
        if len(old.stages) > 1:
            old_start = [(old_name, old.stages[-2].name)]
        else:
            old_start = [last_stage(load) for load in (old.load, old.stages[0].load) if load]
        assert [replaced[parent] for parent in stage.after or names[:index][-1:]] == old_start


@pytest.mark.parametrize("name", ["msi", "multi-task", "mss-only", "amt-only", "refiner", "singer"])
def test_other_recipes_load_the_stages_that_replace_what_they_loaded(name):
    stages = {"analysis-start": "msi-dis:analysis", "cerberus-rooms": "cerberus:rooms"}
    old = read_recipe(CHAINS / f"{name}.yaml")
    wanted = [replace(stage, cerberus=stages.get(stage.cerberus, stage.cerberus)) for stage in old.stages]
    assert read_recipe(CONFIGS / f"{name}.yaml") == replace(old, load=stages.get(old.load), stages=wanted)


@pytest.mark.parametrize("name", [*FORMER_RECIPES, "amt-only", "refiner"])
def test_a_users_recipe_beside_todays_may_name_those_that_were_replaced(name, tmp_path):
    mine = Path(
        shutil.copyfile(CHAINS / f"{name}.yaml", shutil.copytree(CONFIGS, tmp_path / "a") / "mine.yaml")
    )
    assert read_recipe(mine) == read_recipe(CHAINS / f"{name}.yaml")
    if name in FORMER_RECIPES:
        successor = sibling(mine, name)
        stages = REPLACED[split_stage(successor)[0].stem]
        assert stages[read_recipe(successor).stages[-1].name] == last_stage(name)


def test_a_run_of_the_old_cerberus_recipe_can_go_on_under_the_new_one():
    old, new = read_recipe(CHAINS / "cerberus.yaml"), read_recipe(CONFIGS / "cerberus.yaml:polish")
    assert fingerprint(new) == fingerprint(old)


@pytest.fixture
def shrunk(tmp_path, monkeypatch):
    """Return a function that copies recipes with tiny layouts and stages. Their data choose the singers."""
    monkeypatch.setattr("hybrid_umss.training.data.augment.room.ROOMS", 2)
    monkeypatch.setattr("hybrid_umss.training.data.augment.room.NOISES", 1)

    def material(data):
        return Material([(FormantSinger(int(fingerprint(data)[:6], 16)), 1.0)]), None

    def tiny(layout):
        blocks = layout.get("analysis", {}).get("blocks", 5) - 4
        return layout | {
            "analysis": {"channels": 8, "blocks": blocks, "query_width": 16},
            "unet_channels": [4, 8],
        }

    def copy(*paths):
        folder = tmp_path / paths[0].parent.name
        folder.mkdir()
        for path in paths:
            content = json.loads(json.dumps(asdict(read_recipe(path))))
            content["layout"] = tiny(content["layout"])
            for stage in content["stages"]:
                stage |= {"steps": 1, "batch": 2, "frames": 16, "parts": [0, 1], "bfloat16": False}
                stage |= {"variety": {"lead_in": 0}, "layout": stage["layout"] and tiny(stage["layout"])}
            (folder / path.name).write_text(yaml.safe_dump(content))
        return folder

    monkeypatch.setitem(LOADERS, "msi", material)
    return copy


def test_one_interrupted_recipe_ends_with_the_tensors_of_the_chain_of_eight(shrunk):
    old = shrunk(*{CHAINS / f"{name}.yaml" for name, _ in REPLACED["msi-dis"].values()})
    new, begun = shrunk(CONFIGS / "msi-dis.yaml") / "msi-dis.yaml", []

    def interrupt(stage, done):
        if stage == "msi-dis: settling":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(new, new.parent / "run", "cpu", progress=interrupt)
    merged = train(new, new.parent / "run", "cpu", progress=lambda stage, done: begun.append(stage))
    assert [stage for stage in begun if "data" not in stage] == [
        f"msi-dis: {name}" for name in ("settling", "singers", "timbre")
    ]
    chained = train(old / "msi-dis-rooms.yaml", old / "runs/last", "cpu")
    first, second = (read_weights(outcome.path, "msi") for outcome in (merged, chained))
    assert first.layout == second.layout
    torch.testing.assert_close(first.tensors, second.tensors, rtol=0, atol=0)
    with pytest.raises(InputError, match="has changed since stage 'timbre'"):
        train(new, old / "runs/msi-dis", "cpu", progress=lambda *_: pytest.fail("it began to train"))


def test_loading_a_stage_trains_the_other_recipe_no_further(shrunk, cli):
    folder = shrunk(CONFIGS / "msi-dis.yaml", CONFIGS / "amt-only.yaml")
    trained = read_weights(train(folder / "amt-only.yaml", folder / "runs/amt-only", "cpu").path, "msi")
    (start,) = (folder / "runs/msi-dis/stages").iterdir()
    key = "analysis.trunk.head.weight"
    assert start.stem == "analysis"
    assert torch.equal(read_weights(start, "msi").tensors[key], trained.tensors[key])

    outcome = cli("train", folder / "msi-dis.yaml:separation", "-o", folder / "runs/msi-dis", "--json")
    assert json.loads(outcome.stdout)["output"] == str(start.with_stem("separation"))
    assert not (folder / "runs/msi-dis/msi-dis.safetensors").exists()
    outcome = cli("train", folder / "msi-dis.yaml:sep", "-o", folder / "runs/msi-dis")
    assert "has no stage 'sep'; choose from analysis, separation" in outcome.stderr
