"""A string player's two-note chords are one source, and each of their notes can be edited alone."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pretty_midi
import pytest
import soundfile
from edit_helpers import band_db, hz, level_db, passage

import hybrid_umss
from hybrid_umss.studio import views

MIX, SCORE = (Path(__file__).parent.parent / f"fixtures/double-stops.{end}" for end in ("flac", "mid"))
CHORDS = [[74], [76], [69, 78], [79], [73, 81], [78], [67, 76], [74]]  # one every 0.5 s, from 0.2 s


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stops") / "take"
    hybrid_umss.fit(MIX, instruments="violin", quality="fast", device="cpu", output=folder)
    return folder


@pytest.fixture
def take(saved, tmp_path):
    return hybrid_umss.load(shutil.copytree(saved, tmp_path / "take"))


def chords(notes):
    beats = [round((note.start_s - 0.2) / 0.5) for note in notes]
    return [sorted(n.midi for n, at in zip(notes, beats, strict=True) if at == beat) for beat in range(8)]


def number(take, key):
    return next(note.number for note in take.notes("violin") if note.midi == key)


def key_db(audio, key):
    """Return the level of a key during the first double stop."""
    return band_db(passage(audio, 1.3, 1.6), hz(key - 0.6), hz(key + 0.6))


def test_they_are_one_source_with_one_stem_track_and_table(take):
    assert [source.name for source in take.sources] == list(take.controls) == ["violin"]
    assert chords(take.notes("violin")) == CHORDS and take.controls["violin"].f0_hz.ndim == 1
    mix = soundfile.read(MIX, always_2d=True)[0]
    assert level_db(take.stems["violin"][:] - mix) < level_db(mix) - 20
    (track,) = pretty_midi.PrettyMIDI(str(take.folder / "notes.mid")).instruments
    assert sorted(note.pitch for note in track.notes) == sorted(key for keys in CHORDS for key in keys)
    (table,) = (take.folder / "controls").iterdir()
    row = list(csv.DictReader(table.read_text().splitlines()))[round(1.45 / 0.016)]
    assert [float(row["f0_hz"]), float(row["lower_f0_hz"])] == pytest.approx([hz(78), hz(69)], rel=0.03)
    assert take.musicxml().count("<chord") == 3
    assert len(views.roll(take, 0, 5, 500)["sources"][0]["notes"]) == 11


@pytest.mark.parametrize(("key", "other"), [(69, 78), (78, 69)])
def test_each_note_is_edited_alone_and_saved(take, key, other):
    before, chosen = take.render(), number(take, key)
    take.edit("violin", note=chosen, transpose=2).save_edits(controls_only=True)
    again = hybrid_umss.load(take.folder)
    after = again.render()
    assert [row["number"] for row in again.note_table("violin") if row["edited"]] == [chosen]
    assert key_db(after, key) < key_db(before, key) - 12 < key_db(after, key + 2)
    assert key_db(after, other) == pytest.approx(key_db(before, other), abs=0.5)
    assert np.array_equal(again.edit("violin", reset=True).render(), before)


def test_a_passage_has_both_strings(take):
    take.edit("violin", start_s=1.2, transpose=-1, stretch=0.5)
    starts = {note.midi: note.start_s for note in take.notes("violin")}
    assert starts[72] == pytest.approx(1.7, abs=0.06) and starts[80] == pytest.approx(1.7, abs=0.06)
    take.undo()
    assert chords(take.notes("violin")) == CHORDS and not take.can_undo


def test_corrections_are_saved_and_taken_back(take):
    mix, stem = take.render(), take.stems["violin"][:].copy()
    take.edit("violin", note=number(take, 67), gain_db=-6).split_note("violin", number(take, 73), 2.45)
    take.refit(1.2, 1.7, source="violin").save_edits(controls_only=True)
    again = hybrid_umss.load(take.folder)
    assert again.notes("violin") == take.notes("violin") and len(again.notes("violin")) == 12
    assert [row["midi"] for row in again.note_table("violin") if row["edited"]] == [67]
    assert chords(again.restore_first_fit().notes("violin")) == CHORDS
    assert np.array_equal(again.stems["violin"][:], stem) and again.render() == pytest.approx(mix, abs=1e-6)


def test_no_note_of_a_double_stop_is_bent(take, tmp_path):
    take.edit("violin", transpose=0.3).save_midi(tmp_path / "bent.mid", bends=True)
    (track,) = pretty_midi.PrettyMIDI(str(tmp_path / "bent.mid")).instruments
    bent = [bend.time for bend in track.pitch_bends if bend.pitch]
    assert any(0.8 < time_s < 1.1 for time_s in bent) and not any(1.3 < time_s < 1.6 for time_s in bent)


def test_a_score_keeps_the_lower_notes_and_checks_them(tmp_path):
    score = pretty_midi.PrettyMIDI(str(SCORE))
    next(note for note in score.instruments[0].notes if note.pitch == 73).pitch = 74
    score.write(str(tmp_path / "score.mid"))
    result = hybrid_umss.transcribe(MIX, score=tmp_path / "score.mid", device="cpu", output=tmp_path / "out")
    assert len(result.sources) == 1 and not result.warnings
    assert chords(hybrid_umss.load(tmp_path / "out").notes("violin")) == CHORDS
    assert [(row.written, row.played) for row in result.differences] == [(74, 73)]
