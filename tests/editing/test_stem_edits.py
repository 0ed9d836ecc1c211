"""The edits of sources without controls: a piano's notes, and gains on any stem."""

import json
import shutil
from pathlib import Path

import mido
import numpy as np
import pytest
from band_helpers import PIANO, RATE, band_result, rows
from edit_helpers import contents, level_db, passage

import hybrid_umss
from hybrid_umss import InputError, OutputError, Result
from hybrid_umss.editing.listing import note_edits

PLAYED = dict(enumerate(PIANO, 1))
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def band():
    return band_result()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    band_result().save(folder := tmp_path_factory.mktemp("band") / "band")
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return Path(shutil.copytree(saved, tmp_path / "band"))


def velocities(result, source):
    return [note.velocity for note in result.notes(source)]


@pytest.mark.parametrize(
    ("edit", "changed"),
    [
        ({"note": 2, "transpose": -1}, {2: (0.505, 1.4, 63)}),
        ({"note": [1, 3], "move_s": -0.2}, {1: (0.3, 1.2, 48), 3: (0.31, 1.2, 67)}),
        ({"note": [5, 6], "stretch": 0.5}, {5: (2.2, 2.6, 65), 6: (2.85, 3.35, 59)}),
        ({"start_s": 0.52, "end_s": 1.51, "delete": True}, {1: None, 2: None, 3: None}),
        ({"start_s": 1, "end_s": 2, "transpose": 12}, {4: (1.5, 2.1, 76)}),
        ({"transpose": 3}, {number: (*row[:2], row[2] + 3) for number, row in PLAYED.items()}),
        ({"note": 1, "move_s": -0.7}, {1: (0, 0.7, 48)}),
        ({"note": 6, "stretch": 3}, {6: (3.5, 5, 59)}),
    ],
    ids=str,
)
def test_an_edit_changes_the_chosen_notes_and_can_be_taken_back(band, edit, changed):
    wanted = {number: row for number, row in (PLAYED | changed).items() if row}
    assert rows(band.edit("Piano", **edit)) == wanted and not band.warnings
    assert {row["number"] for row in band.note_table("piano") if row["edited"]} == changed.keys() & wanted
    band.undo()
    assert rows(band) == PLAYED and not band.edited("piano").any()
    band.redo()
    assert rows(band) == wanted and band.edited("piano").any()
    band.edit("piano", reset=True, **{k: edit[k] for k in edit.keys() & {"note", "start_s", "end_s"}})
    assert band.notes("piano") == band.sources[0].notes
    assert np.array_equal(band.render(), band.recording.samples)


def test_opposite_edits_cancel_exactly(band):
    for _ in range(3):
        band.edit("piano", transpose=1 / 3, gain_db=1 / 7, move_s=1 / 3, stretch=1.7)
    band.edit("piano", transpose=-1, gain_db=-3 / 7, move_s=-1, stretch=1.7**-3)
    band.edit("drums", start_s=1, end_s=3, gain_db=0.1).edit("drums", end_s=2, gain_db=0.2)
    band.edit("drums", end_s=1, gain_db=-0.2).edit("drums", start_s=1, end_s=2, gain_db=-0.3)
    band.edit("drums", start_s=2, end_s=3, gain_db=-0.1)
    assert not any(band.stem_edits.values())


def test_a_part_that_is_a_quarter_tone_higher_keeps_all_its_keys_apart(band):
    band.add_note("piano", 0.5, 1.4, 63)
    assert len(rows(band.edit("piano", transpose=0.5))) == 7 and not band.warnings


def test_a_note_that_is_added_to_a_muted_part_is_heard(band):
    number = band.edit("piano", mute=True).add_note("piano", 2.2, 3.0, 69)
    assert note_edits(band, "piano")[number] == ["added"]


def test_a_piano_needs_no_pitch_curves_for_an_export_with_bends(band, tmp_path):
    band.export(tmp_path / "stems", bends=True)
    assert sum(message.type == "note_on" for message in mido.MidiFile(tmp_path / "stems/notes.mid")) == 11


def test_a_key_sounds_one_note_at_a_time_and_a_covered_note_returns(band):
    assert 3 not in rows(band.edit("piano", note=2, transpose=3))
    assert "loses 1 note under another of the same key (3)" in band.warnings[-1]
    assert rows(band.edit("piano", note=2, transpose=1)) == PLAYED | {2: (0.505, 1.4, 68)}
    assert rows(band.edit("piano", note=2, reset=True, stretch=2))[2] == (0.505, 1.5, 64)
    assert "the end of 1 note where the key is struck again (2)" in band.warnings[-1]
    assert rows(band.edit("piano", note=4, delete=True))[2] == (0.505, 2.295, 64)


def test_notes_that_leave_the_recording_return_with_the_opposite_move(band):
    assert list(rows(band.edit("piano", move_s=-2.15))) == [5, 6]
    assert "loses 4 notes outside the recording (1-4)" in band.warnings[-1]
    assert not band.edit("piano", move_s=2.15).stem_edits["piano"]


def test_a_mute_outlasts_gains_and_the_exports_have_the_edits(band, tmp_path):
    band.edit("piano", note=1, mute=True).edit("piano", gain_db=-8).edit("piano", note=2, transpose=-1.25)
    assert band.add_note("piano", 2.2, 3.0, 69) == 7
    assert velocities(band, "piano") == [0, 64, 64, 64, 64, 64, 64]
    listed = note_edits(band, "piano")
    assert (listed[1], listed[2]) == (["muted"], ["-1 st", "-25¢", "gain -8 dB"])
    assert listed[7] == ["added", "gain -8 dB"]
    band.edit("drums", start_s=1, end_s=2, mute=True).save_midi(tmp_path / "band.mid")
    tracks = mido.MidiFile(tmp_path / "band.mid").tracks
    keys = {track.name: sorted(m.note for m in track if m.type == "note_on") for track in tracks}
    assert (keys["piano"], keys["drums"]) == ([59, 63, 64, 65, 67, 69], [36, 36])
    text = band.musicxml("piano")
    assert 'id="n7"' in text and 'id="n1"' not in text
    assert 7 not in rows(band.edit("piano", note=7, reset=True))


@pytest.mark.parametrize(
    ("source", "edit", "words"),
    [
        (
            "piano",
            {"vibrato": 2},
            "piano takes no vibrato; .* transpose, gain, mute, delete, move or stretch",
        ),
        ("drums", {"transpose": 1}, "drums takes no transpose; .* use reset, gain or mute"),
        ("rest", {"note": 1, "mute": True}, "rest cannot be edited note by note"),
        ("piano", {"note": 9, "mute": True}, "piano has no note 9"),
        ("piano", {"start_s": 3, "end_s": 3.4, "mute": True}, "piano strikes no note in that range"),
        ("drums", {"start_s": 6, "mute": True}, "--from is 6 s"),
        ("piano", {"note": 1, "move_s": 9}, "all lie outside the recording"),
        ("guitar", {"transpose": -48}, "guitar's pitch -3 at 1.00 s"),
    ],
    ids=str,
)
def test_what_cannot_apply_is_refused(band, source, edit, words):
    with pytest.raises(InputError, match=words):
        band.edit(source, **edit)
    assert not band.can_undo and not any(band.stem_edits.values())


@pytest.mark.parametrize(("command", "name"), [("fit", "drums"), ("fit", "rest"), ("separate", "piano")])
def test_a_stem_is_scaled_in_a_range_with_fades_and_nowhere_else(command, name):
    band = band_result(command)
    stem, mix = band.stems[name][:], band.render()
    band.edit(name, start_s=0.53, end_s=2, gain_db=-6).edit(name, start_s=1.2, end_s=2, mute=True)
    part = band.render(name)
    assert np.allclose(passage(part, 0.54, 1.19), passage(stem, 0.54, 1.19) * 10**-0.3, atol=1e-8)
    assert not passage(part, 1.21, 1.99).any()
    fade = passage(part / np.where(stem, stem, np.nan), 0.51, 0.55)
    assert np.nanmax(np.abs(np.diff(fade, axis=0))) < 0.01
    edited, outside = band.render(), np.r_[: round(0.52 * RATE), round(2.01 * RATE) : len(mix)]
    assert np.array_equal(edited[outside], mix[outside])
    assert np.allclose(edited, mix - stem + part, atol=1e-7)
    assert np.allclose(band.render(without=name), mix - stem, atol=1e-7)
    assert np.allclose(band.remix({name: 2})[:], 2 * part)
    assert not band.edit(name, mute=True).render(name).any()
    assert np.array_equal(band.edit(name, reset=True).render(), mix)


def test_a_pianos_gain_is_in_every_rendering(band):
    stem, mix = band.stems["piano"][:], band.render()
    band.edit("piano", gain_db=-20)
    assert np.allclose(band.render(), mix - 0.9 * stem, atol=1e-6)
    assert np.allclose(band.remix({"piano": 10})[:], stem, atol=1e-6)
    assert np.allclose(band.render(without="piano"), mix - stem, atol=1e-6)
    with pytest.raises(InputError, match="needs a melody player's controls, which piano lacks"):
        band.render(resynthesize=True)


def test_muted_drums_stay_out_of_a_transposition(band):
    band.edit("drums", mute=True)
    left = band.render(transpose=2) - band.render(transpose=2, without="drums")
    assert level_db(left) < -120


def test_a_transcription_takes_no_edit_not_even_a_reset(cli, examples, tmp_path):
    hybrid_umss.transcribe(examples / "duet.flac", instruments="violin", end_s=0.7, output=tmp_path / "notes")
    for edit in (["--reset"], ["--source", "rest", "--mute"]):
        run = cli("edit", tmp_path / "notes", *edit)
        assert run.exit_code == 2 and "is from `transcribe`" in run.stderr


def test_edits_are_stored_and_two_programs_edits_are_merged(folder):
    one, other, late = (hybrid_umss.load(folder) for _ in range(3))
    one.edit("piano", note=2, transpose=-1 / 3, stretch=0.7).edit("piano", note=3, delete=True)
    one.add_note("piano", 4, 4.5, 72)
    one.edit("piano", note=1, mute=True).save_edits(controls_only=True)
    other.edit("rest", start_s=1, end_s=2, gain_db=-3).edit("drums", mute=True).save_edits(controls_only=True)
    assert "edits/piano.csv" in other.warnings[-1]
    assert (folder / "edits/piano.csv").read_text().splitlines() == [
        "note,start_s,end_s,pitch,gain_db,deleted",
        "1,0.5,1.4,48,-1000,",
        "2,0.505,1.1315,63.6667,0,",
        "7,4,4.5,72,0,",
        "3,,,,,1",
    ]
    before = contents(folder)
    with pytest.raises(OutputError, match=r"changed edits/piano\.csv"):
        late.edit("piano", gain_db=1).save_edits()
    assert contents(folder) == before
    loaded = hybrid_umss.load(folder)
    assert loaded.stem_edits == other.stem_edits | {"piano": one.stem_edits["piano"]}
    assert "This result has edits" in (folder / "report.html").read_text()
    assert sum(message.type == "note_on" for message in mido.MidiFile(folder / "notes.mid")) == 5 + 2
    loaded.edit("piano", reset=True).save_edits(controls_only=True)
    assert not Result.load(folder, reset="drums").stem_edits["piano"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2;;;62,5;;", None),
        ("2;;;x;;", "row 2, column pitch holds 'x'"),
        ("2;;;200;;", "row 2, column pitch holds 200"),
        ("2.5;1;2;60;;", "column note holds 2.5"),
        ("2;;;60;;\n2;;;61;;", "row 3, column note holds 2; an earlier row"),
        (";1;;60;;", "column end_s is empty; a new note needs it"),
        ("2;2;;;;", "column end_s is empty; give a time after start_s"),
        ("2;;;;;7", "column deleted holds 7"),
    ],
)
def test_a_spreadsheets_file_is_checked(folder, row, words):
    hybrid_umss.load(folder).edit("piano", note=1, mute=True).save_edits(controls_only=True)
    (folder / "edits/piano.csv").write_text(f"note;start_s;end_s;pitch;gain_db;deleted\n{row}\n")
    if words is None:
        assert [(n.number, n.pitch) for n in Result.load(folder, reset="rest").stem_edits["piano"].notes] == [
            (2, 62.5)
        ]
        return
    with pytest.raises(InputError, match=words):
        hybrid_umss.load(folder)
    Result.load(folder, reset="piano").save_edits(controls_only=True)
    assert (folder / "edits/piano.csv").read_text().count("\n") == 1


@pytest.mark.parametrize(("fixture", "name"), [("version-1", "rest"), ("version-2/accompanied", "piano")])
def test_an_older_folder_gets_format_3_with_its_first_such_edit(tmp_path, fixture, name):
    def manifest():
        return json.loads((folder / "fit.json").read_text())

    folder = Path(shutil.copytree(FIXTURES / fixture / "result", tmp_path / "old"))
    one, other, was = hybrid_umss.load(folder), hybrid_umss.load(folder), manifest()["format_version"]
    one.edit(name, reset=True).edit("violin", gain_db=1).save_edits(controls_only=True)
    assert manifest()["format_version"] == was and not (folder / "edits").exists()
    other.edit(name, gain_db=-6).save_edits(controls_only=True)
    assert (manifest()["format_version"], manifest()["fit_format_version"]) == (3, was)
    one.edit("violin", gain_db=1).save_edits(controls_only=True)
    loaded = Result.load(folder, reset="violin")
    assert loaded.stem_edits == other.stem_edits and loaded.stem_edits[name]
