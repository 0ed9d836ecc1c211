"""The refiner: what it keeps, what the shipped one gains, and its training."""

from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from scene import BRIGHT, HOLLOW, line, perform, snr_db

import hybrid_umss
from hybrid_umss.controls import Note
from hybrid_umss.fitting import refinement
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.stems import FittedSound
from hybrid_umss.frames import RATE
from hybrid_umss.networks.refiner import Refiner
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.sources.formant_singer import FormantSinger
from hybrid_umss.training.data.sources.part import Style
from hybrid_umss.training.runner import LOADERS, train

FRAMES = 150


@pytest.fixture(scope="module")
def refiner():
    """One with random gains, which are far from none."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = Refiner(16).requires_grad_(False)
        torch.nn.init.normal_(model.gains.weight, std=0.2)
    return model


@pytest.fixture(scope="module")
def duet():
    """Two fitted sources, and stems (source, channel, sample) that leak into each other."""
    played = [
        perform(line([40, 42, 44, 45, 47]), BRIGHT, FRAMES),
        perform(line([33, 35, 37]), HOLLOW, FRAMES),
    ]
    sounds = torch.stack([sound for _, _, sound in played])[:, None]
    return [FittedSound(partials, note) for partials, note, _ in played], sounds.lerp(sounds.flip(0), 0.2)


def test_with_no_rest_it_only_moves_sound_between_stems(refiner, duet):
    sources, stems = duet
    keeping = Refiner(16).requires_grad_(False)
    keeping.load_state_dict(refiner.state_dict())
    keeping.gains.weight[-2:] = 0  # so that nothing is given to the rest
    new = refinement.refined(keeping, stems.sum(0), RATE, sources, stems)
    assert snr_db(stems, new) < 28 and snr_db(stems.sum(0), new.sum(0)) > 80


def test_tiles_join_with_no_seam(refiner, duet, monkeypatch):
    sources, stems = duet
    whole = refinement.refined(refiner, 1.1 * stems.sum(0), RATE, sources, stems)
    monkeypatch.setattr(refinement, "TILE", 48)
    assert snr_db(whole, refinement.refined(refiner, 1.1 * stems.sum(0), RATE, sources, stems)) > 60


def test_a_source_with_no_note_stays_silent(refiner, duet):
    sources, stems = duet
    absent = FittedSound(sources[0].partials, torch.zeros(FRAMES, dtype=torch.long))
    mix = 1.1 * stems.sum(0)
    new = refinement.refined(refiner, mix, RATE, [absent, *sources], torch.cat([0 * stems[:1], stems]))
    assert not new[0].any()
    assert snr_db(refinement.refined(refiner, mix, RATE, sources, stems), new[1:]) > 80


def test_a_copy_of_the_channel_changes_nothing(refiner, duet):
    sources, stems = duet
    mono, both = (
        refinement.refined(refiner, 1.1 * own.sum(0), RATE, sources, own)
        for own in (stems, stems.repeat(1, 2, 1))
    )
    assert snr_db(mono, both[:, 1:]) > 60


def test_the_shipped_refiner_betters_two_singers_whom_it_never_heard(monkeypatch):
    rng, tunes = (
        np.random.default_rng(0),
        ([64, 65, 67, 69, 67, 65, 64, 62], [57, 58, 60, 62, 60, 57, 55, 55]),
    )
    written = [[Note(i / 2, (i + 1) / 2, key) for i, key in enumerate(tune)] for tune in tunes]
    parts = [
        FormantSinger(seed).play(notes, 260, rng, Style(sung=True)).audio
        for seed, notes in zip((5003, 5008), written, strict=True)
    ]
    parts = 0.05 * np.float32(parts)

    def mean_snr():
        stems = hybrid_umss.fit(parts.sum(0), RATE, sources=2).stems
        assert np.abs(sum(stem[:][:, 0] for stem in stems.values()) - parts.sum(0)).max() < 1e-6
        return np.mean([max(snr_db(part, stem[:][:, 0]) for stem in stems.values()) for part in parts])

    refined = mean_snr()
    monkeypatch.setattr(FitSettings, "refines", lambda self: False)
    assert refined > mean_snr() + 0.1


def test_its_recipe_learns_from_real_fits(monkeypatch, tmp_path):
    material = Material([(FormantSinger(seed), 1.0) for seed in range(2)])
    monkeypatch.setitem(LOADERS, "refiner", lambda data: (material, material))
    monkeypatch.setattr("hybrid_umss.training.data.fits.FIT_FRAMES", 64)
    monkeypatch.setattr("hybrid_umss.training.data.augment.room.ROOMS", 2)
    recipe = yaml.safe_load((Path(__file__).parents[2] / "configs" / "refiner.yaml").read_text())
    small = {"steps": 25, "batch": 2, "frames": 48, "fits": 1, "learning_rate": 0.01, "parts": [0, 1]}
    stage = recipe["stages"][0] | small | {"cerberus": "cerberus.safetensors", "variety": {}}
    recipe |= {"data": {}, "layout": {"width": 16, "dilations": [1]}, "stages": [stage]}
    (tmp_path / "small.yaml").write_text(yaml.safe_dump(recipe))
    assert train(tmp_path / "small.yaml", tmp_path / "run", "cpu").validation["stems"]["error"] < -0.05
