"""The shipped Cerberus: `separate --model cerberus`, and the accompaniment in a fit."""

import json

import mido
import numpy as np
import pretty_midi
import pytest
import soundfile
import soxr

import hybrid_umss
from hybrid_umss import chunking
from hybrid_umss.controls import Note, Source
from hybrid_umss.evaluation.measures import note_f1, sdr
from hybrid_umss.io.scores.midi_write import MidiOptions, write_midi
from hybrid_umss.separation.cerberus_notes import FULL, roll_notes
from hybrid_umss.studio import views
from hybrid_umss.studio.piece import Fitted
from hybrid_umss.studio.saving import OpenFolder

RATE, SECONDS = 22_050, 4
CHORDS = [(48, 55, 64), (43, 55, 62), (45, 57, 60), (41, 53, 60)] * 2


@pytest.fixture(scope="module")
def band(examples):
    """Return a piano's and a drummer's true parts, from `scripts/dev/make_band_fixture.py`."""
    folder = examples.parent / "tests" / "fixtures" / "band"
    return {path.stem: soundfile.read(path, dtype="float32")[0] for path in folder.glob("*.flac")}


@pytest.fixture(scope="module")
def sonata(band, duet_parts):
    return duet_parts["violin"] + band["piano"] * (2 * duet_parts["violin"].std() / band["piano"].std())


@pytest.fixture(scope="module")
def accompanied(sonata, queries, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sonata") / "result"
    hybrid_umss.fit(sonata, RATE, queries=[queries["violin"]], quality="fast", output=folder)
    return folder


def test_separate_writes_stems_chords_and_drums(cli, band, tmp_path):
    parts = {name: soxr.resample(audio, RATE, 44_100) for name, audio in band.items()}
    mix = parts["piano"][:, None] * [1, 0.5] + parts["drums"][:, None] * [0.5, 1]
    soundfile.write(tmp_path / "band.wav", mix, 44_100, "FLOAT")
    outcome = cli("separate", tmp_path / "band.wav", "--model", "cerberus", "-o", tmp_path / "out", "--json")
    names = [source["name"] for source in json.loads(outcome.stdout)["sources"]]
    assert (names[0], names[-1]) == ("piano", "drums")  # So nothing is sustained.
    stems = {path.stem: soundfile.read(path) for path in (tmp_path / "out" / "stems").iterdir()}
    assert {rate for _, rate in stems.values()} == {44_100}
    assert np.abs(sum(audio for audio, _ in stems.values()) - mix).max() < 1e-6
    assert stems["rest"][0].std() < 1e-3 * mix.std()
    assert sdr(parts["piano"], stems["piano"][0][:, 0]) > 8
    assert sdr(parts["drums"], stems["drums"][0][:, 1]) > 12.5

    piano, *_, drums = pretty_midi.PrettyMIDI(str(tmp_path / "out" / "notes.mid")).instruments
    true = [Note(i / 2, i / 2 + 0.45, key) for i, chord in enumerate(CHORDS) for key in chord]
    assert note_f1(true, [Note(note.start, note.end, note.pitch) for note in piano.notes]) > 0.8
    assert drums.is_drum and not piano.is_drum and {36, 38} <= {note.pitch for note in drums.notes}
    assert [s.texture for s in hybrid_umss.load(tmp_path / "out").sources][-2:] == ["chords", "drums"]
    assert "Cerberus separation" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_chunks_join_with_no_seam(band, monkeypatch):
    mix = np.tile(band["piano"] + band["drums"], 2)

    def separated():
        return hybrid_umss.separate(mix, RATE, model="cerberus", instruments=["piano", "drums"])

    whole = separated()
    monkeypatch.setattr(chunking, "FIXED_S", 4)
    assert len(chunking.fixed_chunks(len(mix) / RATE)) == 2
    joined = separated()
    assert np.abs(joined.stems["piano"] - whole.stems["piano"]).max() < 1e-5 * np.abs(mix).max()
    assert note_f1(whole.notes("piano"), joined.notes("piano")) == 1


def test_a_mistuned_piano_keeps_its_keys(band):
    flat = hybrid_umss.separate(band["piano"], 21_550, model="cerberus", instruments="piano")  # 40 cents
    assert flat.tuning_hz == pytest.approx(430, abs=2)
    assert np.mean([note.midi in np.ravel(CHORDS) for note in flat.notes("piano")]) > 0.9
    told = hybrid_umss.separate(band["piano"], 21_550, model="cerberus", instruments="piano", tuning_hz=406)
    assert [note.midi - 1 for note in told.notes("piano")] == [note.midi for note in flat.notes("piano")]


@pytest.mark.parametrize("audio", [np.zeros(8000), np.random.default_rng(0).normal(0, 0.1, 2400)])
def test_silence_and_a_moment_of_noise_come_back_whole(audio, tmp_path):
    result = hybrid_umss.separate(audio, 8000, model="cerberus", output=tmp_path / "out")
    assert np.allclose(hybrid_umss.load(tmp_path / "out").render()[:, 0], audio, atol=1e-6)
    assert audio.any() or not any(source.notes for source in result.sources)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["separate", "--model", "cerberus", "--sources", "2"], "Cerberus takes no --sources"),
        (["separate", "--model", "cerberus", "--instrument", "harp"], "Cerberus knows no 'harp'"),
        (["separate", "--model", "cerberus", "--tuning", "9"], "--tuning is 9"),
        (["fit", "--model", "cerberus"], "use it with `separate`"),
        (["fit", "--instrument", "piano", "--no-accompanied"], "piano is no melody instrument"),
    ],
)
def test_mistakes_get_one_line(cli, duet, tmp_path, arguments, cause):
    outcome = cli(*arguments, duet, "-o", tmp_path / "out")
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, 1) and cause in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_a_repeated_key_is_two_notes_and_a_chord_is_several():
    roll, onset = np.zeros((2, 20, 88), np.uint8)
    roll[2:14, 39], roll[2:8, 43] = FULL, FULL
    onset[2, [39, 43]], onset[8:10, 39] = FULL, FULL
    notes = roll_notes(roll, onset, np.full(20, -20.0), 0.1, "piano")
    assert [(n.start_s, n.end_s, n.midi) for n in notes] == [(0.2, 0.85, 60), (0.2, 0.8, 64), (0.85, 1.4, 60)]


@pytest.mark.parametrize("quantize", [False, True])
def test_midi_keeps_chords_and_puts_drums_on_channel_10(tmp_path, quantize):
    notes = (Note(0, 1, 60), Note(0, 0.5, 64), Note(0.5, 1, 64))
    sources = [Source("keys", 0, notes, texture="chords"), Source("kit", 0, notes[:1], texture="drums")]
    write_midi(tmp_path / "a.mid", sources, options=MidiOptions(bends=True, tempo=120, quantize=quantize))
    read = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid")).instruments[0].notes
    assert sorted((n.pitch, n.start, n.end) for n in read) == [(60, 0, 1), (64, 0, 0.5), (64, 0.5, 1)]
    assert {m.channel for m in mido.MidiFile(tmp_path / "a.mid").tracks[2] if not m.is_meta} == {9}


def test_a_piano_is_noticed_unless_that_is_overruled(accompanied, sonata, queries, duet_parts, result):
    fitted = hybrid_umss.load(accompanied)
    assert sdr(duet_parts["violin"], fitted.stems["violin"][:][:, 0]) > 9
    assert list(fitted.controls) == ["violin"] and len(fitted.notes("piano")) > len(CHORDS)
    assert list(result.stems) == ["violin", "clarinet", "rest"]
    overruled = hybrid_umss.fit(sonata, RATE, queries=[queries["violin"]], accompanied=False, steps=0)
    assert "piano" not in overruled.stems
    assert "piano" in fitted.stems and "piano" not in fitted.controls
    assert np.abs(sum(stem[:] for stem in fitted.stems.values())[:, 0] - sonata).max() < 1e-6


def test_edits_and_refits_leave_the_accompaniment_alone(accompanied, sonata, duet_parts):
    result = hybrid_umss.load(accompanied)
    piano = result.stems["piano"][:]
    result.refit(1, 1.5)
    assert np.array_equal(result.stems["piano"][:], piano)
    assert sdr(duet_parts["violin"], result.stems["violin"][:][:, 0]) > 9
    assert sdr(sonata - duet_parts["violin"], result.edit("violin", mute=True).render()[:, 0]) > 16
    with pytest.raises(hybrid_umss.InputError, match="piano takes no vibrato"):
        result.edit("piano", vibrato=2)


def test_the_accompaniment_can_be_named_and_never_takes_a_players_name(sonata, queries):
    result = hybrid_umss.fit(
        sonata[: 2 * RATE],
        RATE,
        queries={"Piano": queries["violin"]},
        instruments=["piano", "bass guitar"],
        sources=1,
        steps=0,
        quality="fast",
    )
    assert [source.name for source in result.sources] == ["Piano", "piano-2", "bass"]


def test_the_studio_shows_and_plays_the_accompaniment(accompanied, sonata):
    opened = OpenFolder(accompanied)
    piece = Fitted(opened)
    names = [source["name"] for source in piece.describe()["sources"]]
    piano = views.roll(opened.result, 0, SECONDS, 100)["sources"][names.index("piano")]
    assert len(piano["notes"]) > len(CHORDS) and not piano["curve"]
    assert (
        np.abs(sum(track[:] for track in piece.tracks(original=False, speed=1))[:, 0] - sonata).max() < 1e-6
    )
