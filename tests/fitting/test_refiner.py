"""The refiner: what it keeps, what the shipped one gains, and its training."""

import copy
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
import yaml
from scene import BRIGHT, HOLLOW, line, perform, snr_db

import hybrid_umss
from hybrid_umss.controls import Note
from hybrid_umss.fitting import chunk_fit, refinement
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.stems import FittedSound
from hybrid_umss.frames import RATE
from hybrid_umss.models import load_refiner
from hybrid_umss.networks.refiner import Refiner
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.sources.formant_singer import FormantSinger
from hybrid_umss.training.data.sources.part import Style
from hybrid_umss.training.runner import LOADERS, train

FRAMES = 150
DUETS = (
    {5003: [64, 65, 67, 69, 67, 65, 64, 62], 5008: [57, 58, 60, 62, 60, 57, 55, 55]},
    {5001: [69, 67, 65, 64, 65, 67, 69, 72], 5012: [57, 55, 53, 52, 53, 55, 57, 60]},
    {5004: [67, 69, 71, 72, 74, 72, 71, 67], 5009: [60, 62, 64, 65, 67, 65, 64, 60]},
    {5005: [62, 64, 66, 67, 69, 67, 66, 62], 5006: [50, 57, 54, 55, 50, 52, 54, 55]},
)


@pytest.fixture(scope="module")
def refiner():
    """Return a refiner with random gains, which change much."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = Refiner(16).requires_grad_(False)
        torch.nn.init.normal_(model.gains.weight, std=0.2)
    return model


@pytest.fixture(scope="module")
def duet():
    """Return two fitted sources, and stems (source, channel, sample) that leak into each other."""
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
    keeping.gains.weight[-2:] = 0  # Nothing is given to the rest.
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
        refinement.refined(refiner, 1.1 * given.sum(0), RATE, sources, given)
        for given in (stems, stems.repeat(1, 2, 1))
    )
    assert snr_db(mono, both[:, 1:]) > 60


def sung(singers):
    """Return the (singer, sample) parts of a duet, from a tune for each singer's seed."""
    rng, parts = np.random.default_rng(0), []
    for seed, tune in singers.items():
        notes = [Note(i / 2, (i + 1) / 2, key) for i, key in enumerate(tune)]
        parts.append(FormantSinger(seed).play(notes, 260, rng, Style(sung=True)).audio)
    return 0.05 * np.float32(parts)


@pytest.fixture(scope="module")
def fits():
    """Return for each of `DUETS` its true parts, and the arguments that a real fit gives the refiner."""
    found = []
    for parts in map(sung, DUETS):
        with mock.patch.object(chunk_fit, "refined", wraps=refinement.refined) as refined:
            hybrid_umss.fit(parts.sum(0), RATE, sources=2, accompanied=False, device="cpu")
        found.append((parts / parts.sum(0).std(), *refined.call_args.args[1:]))
    return found


def gain_over_remixing_db(refiner, fits):
    """Return the mean gain in SNR over the best fixed remix of the unrefined stems and the mix.

    That remix is fitted to the true parts, so only a refiner that moves the right bins can beat it.
    """
    gains = []
    for parts, audio, rate, sources, stems in fits:
        new = refinement.refined(refiner, audio, rate, sources, stems)[:, 0, : parts.shape[1]].numpy()
        given = torch.cat([stems[:, 0], audio])[:, : parts.shape[1]].numpy()
        remix = np.linalg.lstsq(given.T, parts.T, rcond=None)[0].T @ given
        gains += [snr_db(p, ours) - snr_db(p, best) for p, ours, best in zip(parts, new, remix, strict=True)]
    return np.mean(gains)


def test_the_shipped_refiner_beats_every_fixed_remix_of_the_stems(fits):
    assert gain_over_remixing_db(load_refiner("refiner", torch.device("cpu")), fits) > 0.08


@pytest.mark.parametrize("scale", [0, -1])
def test_a_zeroed_or_reversed_refiner_does_not(fits, scale):
    spoiled = copy.deepcopy(load_refiner("refiner", torch.device("cpu")))
    spoiled.gains.weight *= scale
    assert gain_over_remixing_db(spoiled, fits) < 0


def test_the_shipped_refiner_betters_two_singers_whom_it_never_heard(monkeypatch):
    parts = sung(DUETS[0])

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
