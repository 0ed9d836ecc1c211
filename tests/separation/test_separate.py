"""The U-Net path: `separate`, with `--raw` and `--play`, in both layouts."""

import json

import numpy as np
import pretty_midi
import pytest
import soundfile
import soxr
import torch
from scene import snr_db
from score_helpers import write_even_score

import hybrid_umss
from hybrid_umss import chunking
from hybrid_umss.controls import FrameNote
from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.dsp.stft import stft
from hybrid_umss.dsp.transpose import shift_magnitudes, shift_roll
from hybrid_umss.io.weights import Weights, read_weights, write_weights
from hybrid_umss.models import load_network
from hybrid_umss.networks.msi import MsiNetwork, with_silence
from hybrid_umss.networks.published import PublishedNetwork, magnitudes
from hybrid_umss.separation import unet_decoding

PLAYERS = ["violin", "clarinet"]
NAMED = ["--instrument", "violin", "--instrument", "clarinet"]


def tone(hz, samples=8192):
    time = torch.arange(samples) / 16_000
    return sum(torch.sin(2 * torch.pi * k * hz * time) / k for k in range(1, 6))


def roll(midi, steps):
    return torch.nn.functional.one_hot(torch.full((1, steps), midi - 21), 88).float()


def untrained(path, kind, variant):
    """A compact model gets the shipped analysis half, so that it finds notes."""
    torch.manual_seed(0)
    tensors = kind(variant).state_dict()
    tensors |= {
        k: v for k, v in read_weights("msi", "msi").tensors.items() if k in tensors and "analysis" in k
    }
    write_weights(path, Weights(kind.KIND, {"variant": variant}, tensors))
    return path


@pytest.fixture(scope="module")
def mix(duet):
    return soundfile.read(duet, dtype="float32")


def test_shifted_magnitudes_and_rolls_match_a_transposed_tone():
    low, high = (stft(tone(hz), 2048, 512).abs()[None, 4:-4] for hz in (220, 220 * 2 ** (3 / 12)))
    assert snr_db(high.numpy(), shift_magnitudes(low, torch.tensor([3])).numpy()) > 12
    assert torch.equal(shift_roll(roll(57, 2), torch.tensor([3])), roll(60, 2))
    assert not shift_roll(roll(107, 2), torch.tensor([3])).any()


def test_the_decoder_makes_partials_that_the_mixture_lacks():
    unet, mixture = (
        load_network("msi-dis", torch.device("cpu")).unet,
        stft(tone(440), 2048, 512).abs()[None, :, :-1],
    )
    played, steps = roll(69, mixture.shape[1]), mixture.shape[1]
    output = unet(mixture, played, torch.zeros_like(played), with_silence(roll(73, steps)))[0, steps // 2]
    old, new = round(440 * 2048 / 16_000), round(554.4 * 2048 / 16_000)
    assert output.argmax() == new
    assert output[new] > 100 * mixture[0, steps // 2, new]
    assert output[old] < 0.01 * output[new]


@pytest.mark.parametrize("model", ["msi-dis", "msi"])
def test_shipped_models_separate_the_example(cli, duet, duet_parts, queries, tmp_path, model):
    asked = [f"--query={path}" for path in queries.values()]
    outcome = cli("separate", duet, *asked, "--sources=2", "--model", model, "-o", tmp_path / "out", "--json")
    assert all(source["notes"] > 2 for source in json.loads(outcome.stdout)["sources"])
    stems = hybrid_umss.load(tmp_path / "out").stems
    assert min(snr_db(duet_parts[name], stems[name][:][:, 0]) for name in PLAYERS) > 6
    assert snr_db(soundfile.read(duet)[0], sum(stem[:][:, 0] for stem in stems.values())) > 80


def test_raw_notes_come_from_the_transcriptor(mix, duet_parts, monkeypatch):
    assign_sources = unet_decoding.assign_sources

    def with_wrong_lines(*arguments, **options):
        assignment = assign_sources(*arguments, **options)
        for source in assignment.sources:
            source.melody[:] = source.lines[0][:] = [FrameNote(0, 10, 0)]
        return assignment

    monkeypatch.setattr(unet_decoding, "assign_sources", with_wrong_lines)
    result = hybrid_umss.separate(*mix, instruments=PLAYERS, raw=True)
    assert all(len(source.notes) > 2 for source in result.sources)
    assert min(snr_db(duet_parts[name], result.stems[name][:][:, 0]) for name in PLAYERS) > 6


def test_stems_keep_rate_place_treble_and_tuning(mix, duet_parts):
    def played_flat(audio):  # by 40 cents
        return soxr.resample(audio[: 2 * mix[1]], mix[1] * 2 ** (-0.4 / 12), 44_100)

    parts = {name: played_flat(audio) for name, audio in duet_parts.items()}
    whistle = 1e-3 * np.sin(np.arange(len(parts["violin"])) * (2 * np.pi * 15_000 / 44_100))
    places = {"violin": np.array([1, 0.3, 0]), "clarinet": np.array([0.3, 1, 0])}
    audio = sum(parts[name][:, None] * places[name] for name in PLAYERS) + whistle[:, None] * [1, 1, 0]
    stems = hybrid_umss.separate(audio, 44_100, instruments=PLAYERS).stems
    for name in PLAYERS:
        assert snr_db(parts[name][:, None] * places[name], stems[name][:]) > 7.5
        assert not stems[name][:][:, 2].any()
    assert sum(stems[name][:][:, 0] for name in PLAYERS) @ whistle > 0.2 * whistle @ whistle


def test_chunks_join_without_a_seam(mix, monkeypatch):
    audio = np.tile(mix[0], 2)[: round(6.3 * mix[1])]
    whole = hybrid_umss.separate(audio, mix[1], instruments=PLAYERS).stems["violin"][:]
    monkeypatch.setattr(chunking, "FIXED_S", 4)
    assert len(chunking.fixed_chunks(6.3)) == 2
    assert snr_db(whole, hybrid_umss.separate(audio, mix[1], instruments=PLAYERS).stems["violin"][:]) > 80


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("audio", [np.zeros(8000), tone(440, 2500).numpy()], ids=["silence", "short"])
def test_next_to_nothing_gives_finite_stems(audio, raw):
    stem = hybrid_umss.separate(audio, 16_000, instruments="violin", raw=raw).stems["violin"][:]
    assert stem.shape == (len(audio), 1)
    assert np.abs(stem).max() <= 3 * np.abs(audio).max()


def test_play_sounds_the_new_notes_on_the_named_player(cli, duet, tmp_path):
    keys = [61, 66, 58, 63]
    score = write_even_score(tmp_path / "tune.mid", Clarinet=keys)
    assert cli("separate", duet, *NAMED, "--play", score, "-o", tmp_path / "out").exit_code == 0
    result = hybrid_umss.load(tmp_path / "out")
    assert [(s.name, [note.midi for note in s.notes]) for s in result.sources] == [("clarinet", keys)]
    stem = result.stems["clarinet"][:]
    hz = crepe_pitch(torch.from_numpy(soxr.resample(stem[:, 0], result.rate, 16_000)), 16)[0][1:8:2]
    np.testing.assert_allclose(pretty_midi.hz_to_note_number(hz.numpy()), keys, atol=0.5)
    assert 0.1 < stem.std() / soundfile.read(duet)[0].std() < 2
    again = hybrid_umss.separate(duet, instruments=PLAYERS, play=score)
    np.testing.assert_array_equal(again.stems["clarinet"][:], stem)


@pytest.mark.parametrize("kind", [MsiNetwork, PublishedNetwork])
@pytest.mark.parametrize("variant", ["msi-dis", "multi-task", "mss-only", "amt-only"])
def test_every_variant_gives_what_it_has(mix, duet_parts, tmp_path, kind, variant):
    model, rate = untrained(tmp_path / "model.safetensors", kind, variant), mix[1]
    given = {"queries": {"violin": duet_parts["violin"][:rate]}, "raw": True, "model": model}
    result = hybrid_umss.separate(mix[0][:rate], rate, output=tmp_path / "out", **given)
    assert bool(result.sources[0].notes) == (variant != "mss-only")
    assert (tmp_path / "out/stems/violin.wav").exists() == (variant != "amt-only")
    assert bool(result.warnings) == variant.endswith("only")
    if variant == "msi-dis":
        played = hybrid_umss.separate(
            mix[0][:rate], rate, play=write_even_score(tmp_path / "a.mid", a=[60]), **given
        )
        assert played.stems["violin"][:].std() > 0


def test_published_shapes():
    network, mixture = PublishedNetwork().eval(), magnitudes(tone(440, 1600))[None]
    query = network.query_net(mixture)
    skips = network.encoder(mixture, query)
    logits = network.transcribe(skips)
    assert (query.shape, logits.shape) == ((1, 6), (1, 11, 89))
    assert [skip.shape[1:] for skip in skips] == [(2 << i, 11, 1024 >> i) for i in range(6)]
    assert network.decode(skips, logits.softmax(-1)).shape == (1, 11, 1024)


def test_what_a_model_cannot_do_gets_one_line(cli, duet, tmp_path):
    published = untrained(tmp_path / "published.safetensors", PublishedNetwork, "mss-only")
    trio = write_even_score(tmp_path / "trio.mid", a=[60], b=[64], c=[67])
    for command, arguments, words in [
        ("fit", ["--model", published], "use it with `separate`"),
        ("separate", ["--model", published, *NAMED], "give a --query for each"),
        ("separate", ["--model", published, "--play", trio], "cannot --play"),
        ("separate", ["--model", "ddsp"], "not a finished msi model"),
        ("separate", ["--sources", 2, "--play", trio], "has 3 parts"),
        ("separate", ["--raw", "--score", trio], "leave one out"),
    ]:
        outcome = cli(command, duet, "--to", 1, *arguments, "-o", tmp_path / "out", "--quiet")
        assert (outcome.exit_code, outcome.stderr.count("\n")) == (2, 1)
        assert words in outcome.stderr
        assert not (tmp_path / "out").exists()
