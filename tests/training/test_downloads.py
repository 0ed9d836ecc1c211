"""`hybrid-umss prepare` labels what a download holds, in the form that training reads."""

import json
import sys
import zipfile

import numpy as np
import pretty_midi
import pytest
import soundfile
from score_helpers import note, score_text

from hybrid_umss.cli.prepare import COLLECTIONS
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.training.data.downloads import catalogue
from hybrid_umss.training.data.sources.files import read_table
from hybrid_umss.training.data.sources.pianists import read_pianist
from hybrid_umss.training.data.sources.recording import read_annotated
from hybrid_umss.training.data.sources.scores import read_scores

RATE = 32_000


def tone(keys, seconds, decay_s=np.inf):
    """Play each key for so many seconds, after a silence."""
    hz = midi_to_hz(np.repeat(np.array(keys, float), round(seconds * RATE)))
    phase, t = 2 * np.pi * np.cumsum(hz) / RATE, np.arange(len(hz)) % round(seconds * RATE) / RATE
    return np.pad(
        0.2 * np.exp(-t / decay_s) * sum(np.sin(h * phase) / h for h in range(1, 8)), (RATE // 4, 0)
    )


def write(path, audio, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio, RATE, **options)


@pytest.fixture
def prepare(cli, tmp_path):
    (tmp_path / "download").mkdir()
    return lambda name, *more: cli("prepare", name, tmp_path / "download", "-o", tmp_path / "data", *more)


def test_the_command_offers_every_collection():
    assert list(COLLECTIONS) == list(catalogue.COLLECTIONS)


def test_the_philharmonias_notes_get_their_instrument_technique_and_pitch(prepare, tmp_path):
    for name, audio in {
        "cor-anglais_Fs4_1_piano_normal": tone([66.2], 0.6),
        "cor-anglais_Fs4_05_piano_normal": tone([66], 0.3),  # shorter than another of its dynamic
        "cor-anglais_G4_1_piano_normal": tone([55], 0.6),  # in the wrong octave
        "banjo_C4_1_forte_normal": tone([60], 0.6),
        "violin_A4_025_forte_pizz-normal": tone([69], 0.4, 0.1),
        "cello_C3_phrase_forte_arco-spiccato": tone([48, 50, 52], 0.3, 0.06),
        "flute_C5_long_forte_major-trill": tone([72, 74] * 4, 0.1),
    }.items():
        write(tmp_path / f"download/audio/{name}.mp3", audio)
    (tmp_path / "download/audio/viola_C4_1_forte_arco-normal.mp3").write_bytes(b"")
    folder = tmp_path / "data/philharmonia"
    assert json.loads(prepare("philharmonia", "--json").stdout) == {"output": str(folder), "count": 6}

    rows = sorted(read_table(folder / "notes.csv"), key=lambda row: row["midi"])
    assert [(row["group"], row["variant"], int(row["midi"])) for row in rows] == [
        *(("philharmonia-cello", "short", key) for key in (48, 50, 52)),
        ("philharmonia-cor_anglais", "plain", 66),
        ("philharmonia-violin", "pizzicato", 69),
    ]
    assert int(rows[3]["measured_cents_offset"]) == pytest.approx(20, abs=5)
    assert all(np.abs(soundfile.read(folder / row["path"])[0][: RATE // 50]).max() > 0.3 for row in rows)
    [trill] = read_annotated(folder / "trills")
    assert (trill.group, [n.midi for n in trill.notes]) == ("philharmonia-flute", [72, 74] * 4)
    assert [n.start_s for n in trill.notes] == pytest.approx(np.arange(8) / 10, abs=0.02)


def test_each_library_of_pizzicato_counts_its_octaves_in_its_own_way(prepare, tmp_path):
    write(tmp_path / "download/bass/pizz/pizz_bb1_fa.wav", tone([34], 0.6, 0.3))
    write(tmp_path / "download/cello/Samples/pizzcato/Eb2_3.wav", tone([51], 0.6, 0.3))
    assert prepare("pizzicato").exit_code == 0
    rows = read_table(tmp_path / "data/pizzicato/notes.csv")
    assert [(row["instrument"], row["midi"]) for row in rows] == [("double_bass", "34"), ("cello", "51")]


def test_only_librispeech_is_taken_and_a_name_starts_with_its_subset(prepare, tmp_path):
    for name in ("librispeech_test-other/16/16-1-0", "librispeech_train-clean/31-2-0", "other/talk"):
        write(tmp_path / f"download/audio_data/{name}.flac", tone([50], 0.2))
    assert prepare("librispeech").exit_code == 0
    names = sorted(path.name for path in (tmp_path / "data/speech").iterdir())
    assert names == ["test-other-16-1-0.flac", "train-clean-31-2-0.flac"]


def test_scores_become_tables_without_the_benchmarks_works(prepare, tmp_path):
    bar = note("C5", 2) + note("D5", 2, "<ornaments><trill-mark/></ornaments>")
    for index, work in enumerate(
        (
            "Schubert,_Franz/Winterreise,_D.911",
            "Borodin,_A/String_Quartet_No.2",
            "Dvořák,_A/String_Quartet_No.2",
        )
    ):
        (folder := tmp_path / "download/scores" / work).mkdir(parents=True)
        with zipfile.ZipFile(folder / f"sq{index}.mxl", "w") as archive:
            archive.writestr("score.xml", score_text([("Violin", 40, [bar])]))
            container = '<container><rootfiles><rootfile full-path="score.xml"/></rootfiles></container>'
            archive.writestr("META-INF/container.xml", container)
    assert prepare("openscore").exit_code == 0
    [table] = (tmp_path / "data/scores").iterdir()
    assert table.name == "dvorak-sq2.csv"
    assert read_scores([table])[0].tolist() == [[1, 0, 2, 72, 0], [1, 2, 4, 74, 2]]


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Transkun is a shell script")
def test_a_pianist_is_labelled_by_transkun_once(prepare, tmp_path, examples, monkeypatch):
    write(tmp_path / "download/Goldberg Variations - 05 Variatio 4.m4a", tone([60], 1), format="WAV")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "pipx install transkun" in prepare("goldberg").stderr
    (program := tmp_path / "transkun").write_text("#!/bin/sh\necho no memory >&2; exit 1")
    program.chmod(0o755)
    assert "Transkun failed (no memory)" in prepare("goldberg").stderr
    program.write_text(f'#!/bin/sh\n/bin/cp "{examples}/duet.mid" "$2"')
    assert prepare("goldberg").exit_code == 0
    program.unlink()
    assert prepare("goldberg").exit_code == 0
    pianist = read_pianist(tmp_path / "data/pianists/goldberg-05.csv")
    tracks = pretty_midi.PrettyMIDI(str(examples / "duet.mid")).instruments
    assert sorted(n.midi for n in pianist.notes) == sorted(n.pitch for track in tracks for n in track.notes)
    assert len(pianist.audio) == 20_000


@pytest.mark.parametrize("collection", COLLECTIONS)
def test_a_wrong_download_gets_one_line_and_writes_nothing(prepare, tmp_path, collection):
    outcome = prepare(collection)
    assert (outcome.exit_code, outcome.stderr.count("\n")) == (2, 1)
    assert "give a download of" in outcome.stderr
    assert not (tmp_path / "data").exists()
