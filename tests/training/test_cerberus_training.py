"""Cerberus's network, losses, data and recipes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pretty_midi
import pytest
import soundfile
import torch
import yaml

import hybrid_umss
from hybrid_umss.controls import Note
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import istft, power
from hybrid_umss.errors import InputError
from hybrid_umss.frames import LOWEST_NOTE, RATE
from hybrid_umss.instruments import BAND
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.training.data.bands import Band, BandMixtures, load_bands
from hybrid_umss.training.data.players import DataSettings
from hybrid_umss.training.data.sources.arranger import arrange, new_song
from hybrid_umss.training.data.sources.band_notes import DRUM_KEYS, RANGES
from hybrid_umss.training.data.sources.keyboard import Keyboard
from hybrid_umss.training.data.sources.samples import NoteRecording
from hybrid_umss.training.data.sources.slakh import Stem, Track
from hybrid_umss.training.recipe import read_recipe
from hybrid_umss.training.runner import build_model, train
from hybrid_umss.training.tasks.cerberus import clustering_loss, masked_sdr_db

RECIPES = Path(__file__).parents[2] / "configs" / "cerberus"
TABLE_1 = ("dc", "mi", "tr", "dc-mi", "dc-tr", "mi-tr", "dc-mi-tr")
KEYS = {"piano": 60, "guitar": 79}


def tone(key, seconds, rate=RATE):
    return np.sin(2 * np.pi * midi_to_hz(float(key)) * np.arange(round(seconds * rate)) / rate)


def strongest_key(audio):
    return 69 + 12 * np.log2(np.abs(np.fft.rfft(audio, 4 * RATE)).argmax() / 4 / 440)


@pytest.fixture(autouse=True)
def few_rooms(monkeypatch):
    monkeypatch.setattr("hybrid_umss.training.data.augment.room.ROOMS", 2)
    monkeypatch.setattr("hybrid_umss.training.data.augment.room.NOISES", 1)


@pytest.fixture(scope="module")
def slakh(tmp_path_factory):
    """One track in Slakh2100's layout. Each instrument repeats one key; a third was never rendered."""
    root = tmp_path_factory.mktemp("slakh")
    track = root / "train" / "Track00001"
    for folder in ("stems", "MIDI"):
        (track / folder).mkdir(parents=True)
    for name, key in zip(("S00", "S01"), KEYS.values(), strict=True):
        soundfile.write(track / "stems" / f"{name}.flac", 0.2 * tone(key, 4, 44_100), 44_100)
        midi = pretty_midi.PrettyMIDI()
        midi.instruments.append(pretty_midi.Instrument(0))
        midi.instruments[0].notes = [pretty_midi.Note(90, key, i / 4, (i + 1) / 4) for i in range(16)]
        midi.instruments[0].notes.append(pretty_midi.Note(20, 40, 0, 4))  # too soft to count
        midi.write(str(track / "MIDI" / f"{name}.mid"))
    classes = {"S00": "Piano", "S01": "Guitar", "S02": "Bass"}
    stems = {name: {"inst_class": kind, "is_drum": False} for name, kind in classes.items()}
    (track / "metadata.yaml").write_text(yaml.safe_dump({"stems": stems}))
    return root


def test_the_clustering_loss_equals_its_definition_over_all_pairs():
    generator = torch.Generator().manual_seed(0)
    embedding, weights = torch.rand(1, 4, 3, 5, generator=generator), torch.rand(1, 3, 5, generator=generator)
    owner = torch.randint(3, (1, 3, 5), generator=generator)
    v, w, y = embedding.flatten(2)[0].T, weights.flatten(), owner.flatten()
    pairs = w[:, None] * w * (v @ v.T - (y[:, None] == y).float()) ** 2
    assert clustering_loss(embedding, owner, weights).item() == pytest.approx(pairs.sum().item(), rel=1e-4)


def test_the_sdr_of_a_mask_equals_that_of_its_waveform():
    model, sources = Cerberus(), torch.randn(2, RATE, generator=torch.Generator().manual_seed(0))
    mix, first = model.spectrum(sources).sum(0), model.spectrum(sources)[0]
    mask = torch.linspace(0.5, 1, model.body.bands).expand(1, 1, len(mix), -1)
    sums = (model.to_bands(x)[None, None] for x in (power(mix), power(first), (first * mix.conj()).real))
    estimate = istft(mix * model.to_bins(mask[0, 0]), model.window, model.hop, RATE)
    scale = estimate @ sources[0] / sources[0].square().sum()
    wanted = 10 * torch.log10((scale * sources[0]).square().sum() / (estimate - sources[0]).square().sum())
    assert masked_sdr_db(mask, *sums).item() == pytest.approx(wanted.item(), abs=0.15)


def test_the_published_recipes_are_the_rows_of_table_1():
    recipes = {name: read_recipe(RECIPES / f"published-{name}.yaml") for name in TABLE_1}
    assert len({tuple(recipe.layout["heads"]) for recipe in recipes.values()}) == 7
    for recipe in recipes.values():
        assert list(recipe.stages[0].losses) == recipe.layout["heads"]
        assert sum(recipe.stages[0].losses.values()) == pytest.approx(1)
    body = 2 * 4 * 300 * ((513 + 300 + 2) + 3 * (600 + 300 + 2))
    heads = 601 * (20 * 513 + 2 * 513 + 2 * 88)
    assert sum(p.numel() for p in build_model(recipes["dc-mi-tr"], RECIPES).parameters()) == body + heads


def test_the_short_recipes_share_their_budget_and_first_weights():
    whole = read_recipe(RECIPES / "short-dc-mi-tr.yaml")
    first = build_model(whole, RECIPES).state_dict()
    for name in ("dc", "mi", "tr"):
        one = read_recipe(RECIPES / f"short-{name}.yaml")
        assert (one.data, replace(one.stages[0], losses=whole.stages[0].losses)) == (
            whole.data,
            whole.stages[0],
        )
        assert all(
            torch.equal(first[key], value) for key, value in build_model(one, RECIPES).state_dict().items()
        )


@pytest.mark.parametrize("name", TABLE_1)
def test_each_row_of_table_1_learns_from_slakh_and_then_separates(slakh, tmp_path, name):
    recipe = yaml.safe_load((RECIPES / f"published-{name}.yaml").read_text())
    recipe["layout"] |= {"width": 8, "layers": 1, "embedding": 2}
    recipe["data"] = {"slakh": str(slakh)}
    recipe["stages"][0] |= {"steps": 25, "batch": 2, "frames": 16, "learning_rate": 0.1}
    (tmp_path / "row.yaml").write_text(yaml.safe_dump(recipe))
    model = train(tmp_path / "row.yaml", tmp_path / "run", "cpu").path
    mix = sum(tone(key, 1) for key in KEYS.values()) / 4
    result = hybrid_umss.separate(mix, RATE, model=model, device="cpu", output=tmp_path / "out")
    stems = {
        name: round(strongest_key(stem[:][:, 0])) for name, stem in result.stems.items() if name != "rest"
    }
    if "mi" in name:
        assert stems == KEYS
    else:
        assert sorted(stems.values()) == (list(KEYS.values()) if "dc" in name else [])
    notes = {
        s.name: {note.midi for note in s.notes} for s in hybrid_umss.load(tmp_path / "out").sources if s.notes
    }
    assert notes == ({name: {key} for name, key in KEYS.items()} if "tr" in name else {})


def test_slakhs_bass_notes_are_taken_as_they_sound(slakh):
    folder = slakh / "train" / "Track00001"
    stems = [Stem(folder / "stems/S00.flac", folder / "MIDI/S00.mid")]
    parts = Track({"piano": stems, "bass": stems}).excerpt(["piano", "bass"], RATE, np.random.default_rng(0))
    piano, bass = ({note.midi for note in notes} for _, notes in parts.values())
    assert (piano, bass) == ({KEYS["piano"]}, {KEYS["piano"] - 12})


def test_slakh_gives_stems_that_sum_to_the_mix_with_their_notes(slakh):
    training, validation = load_bands(DataSettings(slakh=str(slakh)))
    batch = BandMixtures(training, list(BAND), {"piano+guitar": 1}, 32, 256).batch(
        2, np.random.default_rng(0)
    )
    assert not validation and torch.allclose(batch.sources.sum(1), batch.mix, atol=1e-5)
    for slot, key in enumerate(KEYS.values()):
        assert strongest_key(batch.sources[0, slot].numpy()) == pytest.approx(key, abs=0.05)
        assert batch.roll[0, slot].any(0).nonzero().tolist() == [[key - LOWEST_NOTE]]
    with pytest.raises(InputError, match=r"no track of .* has piano with bass"):
        BandMixtures(training, list(BAND), {"piano+bass": 1}, 32, 256).batch(2, np.random.default_rng(0))
    with pytest.raises(InputError, match="`bands` names 'harp'"):
        BandMixtures(training, list(BAND), {"harp": 1}, 32, 256)
    with pytest.raises(InputError, match=r"metadata\.yaml"):
        load_bands(DataSettings(slakh=str(slakh / "train" / "Track00001" / "MIDI")))


@pytest.mark.parametrize("source", BAND)
def test_arranged_parts_are_playable(source):
    rng = np.random.default_rng(0)
    for _ in range(20):
        notes = arrange(source, new_song(6, rng), rng)
        keys = DRUM_KEYS if source == "drums" else range(RANGES[source][0], RANGES[source][1] + 1)
        assert notes and {note.midi for note in notes} <= set(keys)
        ends = {}
        for note in notes:
            assert ends.get(note.midi, -np.inf) <= note.start_s < note.end_s
            ends[note.midi] = note.end_s


def keyboard(source):
    notes = [
        NoteRecording(source, "sine", key, (30_000 * tone(key, 3)).astype(np.int16))
        for key in range(30, 96, 6)
    ]
    return Keyboard(notes, 1)


def test_a_keyboard_plays_each_note_at_its_pitch_and_time():
    rng, player = np.random.default_rng(0), keyboard("piano")
    for key in range(57, 64):
        audio, _ = player.play([Note(0.25, 0.75, key)], 2 * RATE, rng)
        sounding = np.flatnonzero(np.abs(audio) > 0.5 * np.abs(audio).max()) / RATE
        assert strongest_key(audio) == pytest.approx(key, abs=0.3)
        assert (sounding[0], sounding[-1]) == pytest.approx((0.25, 0.77), abs=0.025)


def test_the_compact_network_learns_from_generated_bands(monkeypatch, tmp_path):
    band = Band([keyboard("piano"), keyboard("bass")], [], [])
    monkeypatch.setitem(hybrid_umss.training.runner.LOADERS, "cerberus", lambda data: (band, band))
    recipe = yaml.safe_load((RECIPES.parent / "cerberus.yaml").read_text())
    recipe["layout"]["width"], outcomes = 8, []
    for steps in (1, 14):
        stage = {"steps": steps, "batch": 2, "frames": 16, "learning_rate": 0.05}
        recipe["stages"] = [recipe["stages"][0] | stage | {"bands": {"piano+bass": 1}}]
        (tmp_path / "band.yaml").write_text(yaml.safe_dump(recipe))
        outcomes.append(train(tmp_path / "band.yaml", tmp_path / str(steps), "cpu").validation["band"])
    assert all(outcomes[1][loss] < outcomes[0][loss] for loss in ("clustering", "share", "sdr"))
