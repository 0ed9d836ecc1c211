"""`edit` and `render` on a result folder, and editing in other programs."""

import json
import shutil

import numpy as np
import pretty_midi
import pytest
import soundfile
from edit_helpers import band_db, level_db, made_result, passage, pitch_curve

import hybrid_umss
from hybrid_umss import InputError, Result


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "take"
    Result.of(*made_result()).save(folder)
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "take")


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_fit_renders_as_its_input(cli, result_folder, duet, tmp_path):
    assert cli("render", result_folder, "-o", tmp_path / "same.wav").exit_code == 0
    assert np.abs(read(tmp_path / "same.wav") - read(duet)).max() < 1e-6


def test_edit_render_and_reset(cli, folder, tmp_path):
    before = contents(folder)
    assert cli("edit", folder, "--source", "high", "--note", "1-2", "--transpose", -1).exit_code == 0
    cli("render", folder, "--source", "high", "-o", tmp_path / "part.wav")
    cli("render", folder, "--source", "high", "--resynthesize", "-o", tmp_path / "synth.wav")
    assert pitch_curve(read(tmp_path / "part.wav"), 68, 0.55, 1.05).mean() == pytest.approx(68, abs=0.02)
    assert np.array_equal(read(tmp_path / "synth.wav"), read(folder / "resynth" / "high.wav"))
    track = pretty_midi.PrettyMIDI(str(folder / "notes.mid")).instruments[0]
    assert [note.pitch for note in track.notes] == [68, 71, 76]
    assert cli("edit", folder, "--reset").exit_code == 0
    assert [p.name for p, data in contents(folder).items() if data != before[p] and p.suffix != ".html"] == []


def test_edits_are_read_back_as_they_were_made(folder):
    result = hybrid_umss.load(folder).edit("high", note=3, move_s=0.03, stretch=0.4, timbre="low", morph=0.04)
    result.add_note("high", 2.3, 2.6, 60)
    result.save_edits(controls_only=True)
    for name, values in vars(hybrid_umss.load(folder).controls["high"]).items():
        assert np.array_equal(values, getattr(result.controls["high"], name), equal_nan=True), name


def test_corrections_and_the_way_back(cli, folder):
    def starts():
        return [round(note.start_s, 1) for note in Result.load(folder).notes("low")]

    assert "note 3" in cli("edit", folder, "--source", "low", "--note", 2, "--split", 3).stderr
    cli("edit", folder, "--source", "low", "--note", 3, "--starts-at", 3.5)
    cli("edit", folder, "--reset")
    assert starts() == [0.4, 2.4, 3.5]
    cli("edit", folder, "--first-fit")
    assert starts() == [0.4, 2.4]


def test_play_along(cli, saved, tmp_path):
    given = "--without", "high", "--speed", "50%", "--no-click", "--count-in", 0, "--from", 2.2
    assert cli("play-along", saved, *given, "-o", tmp_path / "slow.wav").exit_code == 0
    audio = read(tmp_path / "slow.wav")
    assert len(audio) == round(2 * 2.8 * 16_000)
    assert band_db(audio, 640, 680) < band_db(audio, 185, 205) - 30  # the left-out E5, and the other's G3


def test_each_player_gets_a_track_with_the_others_soft(cli, saved, tmp_path):
    plain, result = ("--no-click", "--count-in", 0, "-o", tmp_path), Result.load(saved)
    outcome = cli("play-along", saved, "--each", "--others", -20, *plain, "--json")
    assert json.loads(outcome.stdout)["files"] == [str(tmp_path / f"{n}.wav") for n in ("high", "low")]
    for name in ("high", "low"):
        wanted = result.render(name) + result.render(without=name) / 10
        assert np.abs(read(tmp_path / f"{name}.wav") - wanted).max() < 1e-5
    (tmp_path / "high.wav").unlink()
    assert "add --overwrite" in cli("play-along", saved, "--each", *plain).stderr
    assert cli("play-along", saved, "--each", "--without", "high", "--format", "flac", *plain).exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["low.flac", "low.wav"]
    wanted = result.render("low") + result.render("rest") * 10 ** (-15 / 20)
    assert np.abs(read(tmp_path / "low.flac") - wanted).max() < 1e-5


def test_a_source_is_found_in_any_case(cli, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder / "controls/high.csv").write_text("spoilt")
    assert "Edited high in" in cli("edit", folder, "--source", "HIGH", "--reset").stderr
    assert cli("play-along", folder, "--without", "High", "--without", "REST").exit_code == 0
    assert (tmp_path / "take-without-high.wav").exists()
    result = hybrid_umss.load(folder)
    assert np.array_equal(result.render("High"), result.render("high"))
    assert np.array_equal(result.render(without=["LOW", "low"]), result.render(without="low"))


def test_list(cli, folder):
    cli("edit", folder, "--source", "high", "--note", 3, "--mute")
    lines = [line.split() for line in cli("edit", folder, "--list", "--source", "high").stdout.splitlines()]
    assert lines[5][:4] == ["2", "1.200", "2.000", "C5"] and int(lines[5][4]) == pytest.approx(30, abs=3)
    assert lines[6][-1] == "muted"
    listed = json.loads(cli("edit", folder, "--list", "--json", "--from", 2.2).stdout)
    assert [[note["name"] for note in source["notes"]] for source in listed["sources"]] == [["E5"], ["G3"]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("edit {}", "no edit is given"),
        ("edit {} --mute", "add --source"),
        ("edit {} --source high --note x --mute", "not a note's number"),
        ("edit {} --source high --give-to low", "takes --note"),
        ("edit {} --source high --gain inf", "gain is inf"),
        ("edit {} --list --source harp", "no source 'harp'"),
        ("render {} -o {}/x.txt", "cannot write the format"),
        ("render {} -o {}/stems/high.wav --overwrite", "part of the result"),
        ("render {} -o {}/notes.mid", "add --overwrite"),
        ("render {} -o {}/x.wav --bends", "for MIDI"),
        ("render {} -o {}/x.mid --from 0", "for audio"),
        ("render {} -o {}/x.mid --tempo fast", "the tempo is fast"),
        ("render {} -o {}/x.wav --from 1e308", "after the end"),
        ("play-along {} --without low -o {}/x.wav --from 1e308", "after the end"),
        ("play-along {} --without low --others -6", "are for --each"),
        ("play-along {} --each --others 6 -o {}/x", "gain in dB is 6"),
        ("play-along {} --each -o {}/x.mp3", "give -o a folder"),
        ("play-along {} --each -o {}/stems --overwrite", "part of the result"),
        ("play-along {} --each --without low --without high", "no player is left"),
        ("edit {} --source high --from 1e308 --mute", "1e+308"),
        ("render {} -o {}/x.wav --from 6", "ends at 5.00 s"),
        ("render {} -o {}/x.wav --score {}/fit.json", "not a score"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(cli, folder, arguments, words):
    before = contents(folder)
    outcome = cli(*(word.format(folder) for word in arguments.split()))
    assert outcome.exit_code == 2 and words in outcome.stderr and outcome.stderr.count("\n") == 1
    assert contents(folder) == before


def test_a_full_disk_leaves_the_earlier_edits(cli, folder, small_disk):
    cli("edit", folder, "--source", "high", "--gain", 1)
    before = contents(folder)
    with small_disk(1000):
        outcome = cli("edit", folder, "--source", "high", "--gain", 1)
    assert outcome.exit_code == 2 and contents(folder) == before


@pytest.mark.parametrize("kind", ["FLAC", "OGG", "MP3"])
def test_formats(cli, saved, tmp_path, kind):
    cli("render", saved, "-o", path := tmp_path / f"out.{kind}")
    mix = hybrid_umss.load(saved).render()
    assert soundfile.info(path).format == kind
    assert level_db(read(path) - mix) < level_db(mix) - 15


def test_clipping_is_reported_and_nothing_is_rescaled(cli, folder, tmp_path):
    cli("edit", folder, "--source", "high", "--gain", 30)
    assert "over full scale" in cli("render", folder, "-q", "-o", tmp_path / "loud.flac").stderr
    assert passage(read(tmp_path / "loud.flac"), 2.4, 3) == pytest.approx(
        passage(hybrid_umss.load(folder).render(), 2.4, 3), abs=1e-6
    )


def rewrite(folder, change=lambda rows: rows, delimiter=",", encoding="utf-8", cell=str):
    path = folder / "controls" / "high.csv"
    rows = change([line.split(",") for line in path.read_text().splitlines()])
    path.write_bytes("".join(delimiter.join(map(cell, row)) + "\r\n" for row in rows).encode(encoding))


def rounded(decimals):
    return lambda text: f"{float(text):.{decimals}f}" if "." in text else text


def with_cell(row, column, text):
    return lambda rows: [
        [*r[:column], text, *r[column + 1 :]] if i == row - 1 else r for i, r in enumerate(rows)
    ]


@pytest.mark.parametrize(
    "form",
    [
        {"delimiter": ";", "cell": lambda text: text.replace(".", ","), "encoding": "utf-8-sig"},
        {"cell": lambda text: '"' + text.replace(".", ",") + '"'},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"encoding": "utf-16-be"},
        {"cell": rounded(2)},
        {"cell": lambda text: f"{float(text):.6E}" if "." in text else text.upper()},
        {"change": lambda rows: [row[::-1] for row in rows]},
        {"change": lambda rows: [["Table 1"], [], rows[0], [""] * 9, *rows[:0:-1], [], [""] * 16]},
        {"change": lambda rows: [[*row[:11], "schön"] for row in rows], "encoding": "cp1252"},
    ],
)
def test_a_spreadsheets_form_is_no_edit_and_keeps_one(folder, form):
    rewrite(folder, lambda rows: [[*r[:1], "500.00", *r[2:]] if r[11] == "3" else r for r in rows])
    rewrite(folder, **form)
    result = hybrid_umss.load(folder)
    third = result.sources[0].fitted.note == 3
    assert np.array_equal(result.edited("high"), third)
    assert (result.controls["high"].f0_hz[third] == 500).all()


def test_pitches_typed_into_a_rest_make_a_note(folder):
    rewrite(
        folder,
        lambda rows: [[r[0], "330", "-26", *r[3:]] if 150 < i < 180 else r for i, r in enumerate(rows)],
    )
    result = hybrid_umss.load(folder)
    assert [(note.number, note.midi) for note in result.notes("high")][2] == (4, 64)
    assert pitch_curve(result.render("high"), 64, 2.5, 2.75).mean() == pytest.approx(64.02, abs=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_cell(40, 1, "#VALUE!"), "high.csv, row 40, column f0_hz holds '#VALUE!'"),
        (with_cell(40, 1, "44012"), "row 40, column f0_hz holds 44012"),
        (with_cell(41, 2, ""), "row 41, column loudness_db is empty"),
        (with_cell(42, 4, "inf"), "row 42, column timbre_2 holds inf"),
        (with_cell(43, 0, "0.016"), "row 43, column time_s"),
        (with_cell(44, 1, "440,5"), "row 44 has more cells"),
        (with_cell(1, 1, "pitch"), "no column f0_hz"),
        (lambda rows: rows[:101], "no row for time_s 1.600"),
        (lambda rows: [], "no header"),
    ],
)
def test_a_bad_cell_is_named(folder, change, words):
    rewrite(folder, change)
    with pytest.raises(InputError, match=words):
        hybrid_umss.load(folder)


def test_reset_mends_a_spoilt_table(cli, folder):
    before = (folder / "controls" / "high.csv").read_bytes()
    rewrite(folder, lambda rows: rows[:9])
    assert cli("edit", folder, "--source", "high", "--note", 1, "--reset").exit_code == 2
    assert cli("edit", folder, "--source", "high", "--reset").exit_code == 0
    assert (folder / "controls" / "high.csv").read_bytes() == before


def test_notes_mid_edited_elsewhere_is_played_and_kept(cli, folder, tmp_path):
    midi = pretty_midi.PrettyMIDI(str(folder / "notes.mid"))
    midi.instruments[0].notes[0].pitch = 67
    midi.write(str(folder / "notes.mid"))
    theirs = (folder / "notes.mid").read_bytes()
    assert "is kept" in cli("edit", folder, "--source", "low", "--gain", 1).stderr
    assert (folder / "notes.mid").read_bytes() == theirs
    cli("render", folder, "--score", folder / "notes.mid", "--source", "high", "-o", tmp_path / "new.wav")
    audio, stem = read(tmp_path / "new.wav"), read(folder / "stems" / "high.wav")
    assert len(audio) == len(stem) and pitch_curve(audio, 67, 0.55, 1.05).mean() == pytest.approx(
        67, abs=0.02
    )
    assert level_db(passage(audio, 3.3, 3.9)) == pytest.approx(level_db(passage(stem, 3.3, 3.9)), abs=3)


def test_any_midi_plays_with_its_chords_and_bends(saved, tmp_path):
    part, drums = pretty_midi.Instrument(0, name="piano"), pretty_midi.Instrument(0, is_drum=True)
    part.notes = [
        pretty_midi.Note(100, key, start, start + 1) for key, start in ((60, 0.2), (71, 0.2), (64, 6))
    ]
    part.control_changes = [pretty_midi.ControlChange(*pair, 0) for pair in ((101, 0), (100, 0), (6, 12))]
    part.pitch_bends, drums.notes = [pretty_midi.PitchBend(1024, 6.5)], [pretty_midi.Note(100, 36, 3, 4)]
    midi = pretty_midi.PrettyMIDI()
    midi.instruments = [part, drums]
    midi.write(str(tmp_path / "new.mid"))
    result = hybrid_umss.load(saved)
    audio = result.render(score=tmp_path / "new.mid")
    for key, start_s in ((60, 0.5), (64, 6.15), (65.5, 6.65)):
        assert pitch_curve(audio, key, start_s, start_s + 0.25).mean() == pytest.approx(key, abs=0.03)
    assert band_db(passage(audio, 0.4, 1.1), 488, 500) > level_db(passage(audio, 0.4, 1.1)) - 20
    assert not passage(audio, 3, 4).any() and "drums" in result.warnings[0]
    held = level_db(passage(audio, 6.1, 6.4))
    assert level_db(passage(audio, 5.98, 6)) < held - 6
    assert held - 40 < level_db(passage(audio, 7.01, 7.04)) < held - 6
