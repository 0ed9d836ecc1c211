"""The pitch-timbre VAE: its losses, data and recipes, and `hybrid-umss timbre`."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import yaml
from scipy.spatial.distance import pdist

from benchmarks.timbre import denseness_and_divergence
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.errors import InputError
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.models import load_timbre_vae
from hybrid_umss.networks.timbre_vae import WINDOW, Posterior
from hybrid_umss.report.timbre_map import flatten, map_timbres
from hybrid_umss.training.data.players import DataSettings
from hybrid_umss.training.data.single_notes import SingleNotes, load_notes
from hybrid_umss.training.recipe import read_recipe
from hybrid_umss.training.runner import train
from hybrid_umss.training.tasks.vae import MARGIN, contrastive_loss, exponential_loss, margin_loss

CONFIGS = Path(__file__).parents[2] / "configs"
PARTIALS = {
    "flute": (1, 0.05),
    "clarinet": (1, 0, 0.4, 0, 0.3),
    "violin": (1, *[0.3] * 8),
    "piano": (1, 0.3, 0.1),
}


@pytest.fixture
def notes(tmp_path, monkeypatch):
    """A folder of single notes, in which each instrument is a mix of partials."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    lines, time = ["path,instrument,group,midi,measured_cents_offset"], np.arange(RATE // 2) / RATE
    for (name, partials), key in itertools.product(PARTIALS.items(), (64, 69)):
        waves = [a * np.sin(2 * np.pi * k * midi_to_hz(float(key)) * time) for k, a in enumerate(partials, 1)]
        soundfile.write(tmp_path / f"{name}-{key}.wav", 0.2 * sum(waves), RATE)
        lines.append(f"{name}-{key}.wav,{name},{name},{key},0")
    (tmp_path / "notes.csv").write_text("\n".join(lines))
    return tmp_path


def test_the_likelihood_and_divergence_equal_those_of_torch_distributions():
    observed, mean, z = torch.rand(3, 2, 4, 5, generator=torch.Generator().manual_seed(0)) + 0.1
    assert torch.allclose(
        exponential_loss(observed, mean),
        -torch.distributions.Exponential(1 / mean).log_prob(observed),
        atol=1e-6,
    )
    wanted = torch.distributions.kl_divergence(
        torch.distributions.Normal(z, mean), torch.distributions.Normal(0, 1)
    )
    assert torch.allclose(Posterior(z, 2 * mean.log()).divergence(), wanted.sum(-1))


def test_the_contrastive_loss_is_equation_7():
    z, labels = torch.randn(4, 5, 3, generator=torch.Generator().manual_seed(0)), torch.tensor([7, 7, 7, 9])
    within = sum(pdist(note).sum() for note in z.numpy())
    wanted = within + torch.cdist(z[0], z[1]).sum() - torch.cdist(z[2], z[3]).sum()
    assert contrastive_loss(z, labels).item() == pytest.approx(wanted.item(), abs=0.11)


@pytest.mark.parametrize(("apart", "loss"), [(MARGIN + 1, 0), (MARGIN - 2, 2)])
def test_the_margin_loss_is_the_intrusion_of_other_labels(apart, loss):
    z = torch.tensor([0, 0, apart])[:, None, None].expand(3, 8, 1)
    assert margin_loss(z, torch.tensor([1, 1, 2])).item() == pytest.approx(loss, abs=0.02)


def test_denseness_and_divergence_of_two_known_clusters():
    z = np.array([[-5.0, -3.0], [3.0, 5.0]])[..., None]
    assert denseness_and_divergence(z, np.array([0, 1])) == pytest.approx((1 / 17**0.5, 8 / 17**0.5))


def test_whole_instruments_are_kept_out_and_notes_have_their_key(notes):
    training, unseen = load_notes(DataSettings(notes=str(notes), validation_instruments=["piano"]))
    assert (sorted(training), list(unseen)) == (["clarinet", "flute", "violin"], ["piano"])
    batch = SingleNotes({"flute": training["flute"]}, 16).batch(8, np.random.default_rng(0))
    hz = batch.spectra.mean(1).argmax(1) * RATE / WINDOW
    assert torch.allclose(hz, midi_to_hz(batch.key.float()), atol=RATE / WINDOW)
    with pytest.raises(InputError, match="lists 'kazoo'"):
        load_notes(DataSettings(notes=str(notes), validation_instruments=["kazoo"]))


def test_a_library_adds_only_its_plain_notes(notes):
    (library := notes / "library").mkdir()
    lines = ["path,instrument,group,variant,midi,measured_cents_offset"]
    lines += ["../flute-64.wav,flute,other,plain,64,0", "../violin-64.wav,violin,other,pizzicato,64,0"]
    (library / "notes.csv").write_text("\n".join(lines))
    training, _ = load_notes(DataSettings(notes=str(notes), libraries=[str(library)]))
    assert (len(training["flute"]), len(training["violin"])) == (3, 2)


@pytest.mark.parametrize("recipe", ["timbre", "timbre-orchestra"])
def test_the_plain_recipe_differs_only_in_its_losses(recipe):
    shipped, plain = (read_recipe(CONFIGS / f"{name}.yaml") for name in (recipe, f"{recipe}-plain"))
    assert plain == replace(shipped, stages=[replace(shipped.stages[0], losses={"likelihood": 1, "kl": 1})])


def trained(notes, name, steps):
    recipe = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())
    recipe["layout"] |= {"width": 16, "layers": 1, "shared": 16}
    recipe["data"] = {"notes": str(notes), "validation_instruments": ["piano"]}
    recipe["stages"][0] |= {
        "steps": steps,
        "batch": 12,
        "frames": 16,
        "learning_rate": 0.01,
    }
    (notes / "vae.yaml").write_text(yaml.safe_dump(recipe))
    return train(notes / "vae.yaml", notes / f"run-{steps}", "cpu")


def test_a_trained_vae_names_the_instruments_that_it_learned(notes):
    found = map_timbres([notes / "violin-69.wav"], trained(notes, "timbre", 80).path, "cpu")
    assert sorted(found.instruments) == ["clarinet", "flute", "violin"]
    assert found.sounds[0].nearest[0] == "violin"


def test_the_recipe_learns_in_mixed_precision_on_any_processor(notes, monkeypatch):
    monkeypatch.setattr("hybrid_umss.training.loop.has_bfloat16", lambda device: True)
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # PyTorch's plain LSTM takes it anywhere
    early, late = (trained(notes, "timbre", steps).validation["notes"] for steps in (1, 8))
    assert late["likelihood"] < early["likelihood"]


def test_the_published_recipe_learns(notes):
    early, late = (trained(notes, "published-timbre", steps).validation["notes"] for steps in (1, 30))
    assert late["likelihood"] < early["likelihood"] - 500


def test_flat_points_keep_their_distances_on_the_map():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(6, 2)) @ np.linalg.qr(rng.normal(size=(16, 2)))[0].T
    assert pdist(flatten(points)) == pytest.approx(pdist(points), abs=1e-3)


def test_the_command_names_files_and_a_results_sources(cli, queries, result_folder, tmp_path):
    odd = shutil.copy(queries["clarinet"], tmp_path / "<b>&'.flac")
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    outcome = cli(
        "timbre", odd, result_folder, tmp_path / "silent.wav", "-o", tmp_path / "map.html", "--json"
    )
    nearest = {sound["name"]: list(sound["distances"]) for sound in json.loads(outcome.stdout)["sounds"]}
    assert list(nearest) == ["<b>&'.flac", "duet/violin", "duet/clarinet"]
    assert nearest["<b>&'.flac"][0] == nearest["duet/clarinet"][0] == "clarinet"
    assert "violin" in nearest["duet/violin"][:3]
    assert "silent.wav is silent" in outcome.stderr
    page = (tmp_path / "map.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;" in page and "<b>&" not in page and page.count("<circle") == 3
    assert len(load_timbre_vae("timbre", torch.device("cpu")).instruments.unique(dim=0)) == 14


def test_mistakes_get_one_line_and_change_nothing(cli, queries, result_copy, tmp_path):
    (tmp_path / "taken.html").write_text("mine")
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    new = ["-o", tmp_path / "new.html"]
    for arguments, cause in [
        ([queries["violin"], "-o", tmp_path / "taken.html"], "exists; add --overwrite"),
        ([queries["violin"], "-o", tmp_path / "silent.wav", "--overwrite"], "ends in .html"),
        ([result_copy, "-o", result_copy / "report.html", "--overwrite"], "part of the result"),
        ([tmp_path / "silent.wav", *new], "is silent"),
        ([tmp_path / "none.wav", *new], "does not exist"),
        ([tmp_path, *new], "is not a result folder"),
        ([queries["violin"], "--model", "ddsp", *new], "not a finished msi model"),
    ]:
        outcome = cli("timbre", *arguments, "--quiet")
        assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, 1) and cause in outcome.stderr
    assert (tmp_path / "taken.html").read_text() == "mine" and not (tmp_path / "new.html").exists()


def test_the_strings_registers_are_those_of_a_real_quartet():
    from music21 import corpus

    *violins, viola, cello = (
        np.mean([pitch.midi for pitch in part.pitches])
        for part in corpus.parse("mozart/k155/movement1").parts
    )
    registers = [INSTRUMENTS[name].register for name in ("violin", "viola", "cello")]
    assert registers == pytest.approx([np.mean(violins), viola, cello], abs=3.5)
