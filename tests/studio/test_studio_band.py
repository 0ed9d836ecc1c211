"""A piano, a guitar, drums and the rest in the studio, through its routes."""

import zipfile
from dataclasses import replace
from itertools import combinations

import mido
import numpy as np
import pytest
import soundfile
from band_helpers import PIANO, RATE, band_result, rows
from edit_helpers import band_db, hz, passage

import hybrid_umss
from hybrid_umss import InputError, Result
from hybrid_umss.controls import Analysis
from hybrid_umss.editing import chords
from hybrid_umss.editing.struck import strikes
from tests.studio.test_studio_routes import studio  # noqa: F401

PIANO_TRACK, GUITAR, DRUMS, REST = range(4)


@pytest.fixture
def folder(tmp_path):
    band_result().save(tmp_path / "band")
    return tmp_path / "band"


@pytest.fixture
def page(studio, folder):  # noqa: F811
    return studio(folder)


def edit(page, source, changes, **where):
    answer = page.step("edit", targets=[{"source": source, **where}], changes=changes)
    assert answer.is_success, answer.text
    return answer.json()


def heard(page, start_s, end_s, **how):
    """Return (track, sample) as the page would play it."""
    count = round((end_s - start_s) * RATE)
    block = page.get("/api/audio", params={"first": round(start_s * RATE), "count": count, **how})
    return np.frombuffer(block.content, "<f4").reshape(-1, count)


def on_disk(page):
    page.session.open.save()
    assert not page.state()["unsaved"] and not page.state()["trouble"]
    return hybrid_umss.load(page.session.open.folder)


def test_each_track_offers_the_edits_that_it_takes(page, studio, tmp_path):  # noqa: F811
    piece = page.get("/api/piece").json()
    levels = {"reset", "gain_db", "mute"}
    notes = levels | {"transpose", "move_s", "stretch", "delete"}
    assert [set(track["edits"]) for track in (*piece["sources"], piece["rest"])] == [
        notes,
        notes,
        levels,
        levels,
    ]
    assert [source["instrument"] for source in piece["sources"]] == ["piano", "guitar", "drums"]
    assert "vibrato" in page.edit(vibrato=2).json()["error"]
    assert set(page.get("/api/overview").json()[PIANO_TRACK]) == {None, *(key for *_, key in PIANO)}

    band_result("separate").save(tmp_path / "separated")
    separated = studio(tmp_path / "separated")
    assert [set(source["edits"]) for source in separated.state()["sources"]] == [levels] * 3
    edit(separated, PIANO_TRACK, {"mute": True})
    assert not heard(separated, 0.5, 1)[PIANO_TRACK].any()
    for route in ("bars", "lesson", "overview", "sheet?source=0&time_s=0"):
        assert page.get(f"/api/{route}").is_success and separated.get(f"/api/{route}").is_success


def test_a_transposed_note_leaves_the_beats_as_they_were_found_but_counts_for_the_key(page):
    found = page.session.open.result.rhythm()
    edit(page, PIANO_TRACK, {"transpose": -1}, note=2)
    assert page.session.open.result.rhythm().beats is found.beats
    page.step("undo")
    for track in (PIANO_TRACK, GUITAR):
        edit(page, track, {"transpose": 2})
    higher = page.session.open.result.rhythm()
    assert higher.beats is found.beats and higher.bars[0].key != found.bars[0].key


def test_a_note_that_is_transposed_onto_another_leaves_the_beats_as_they_were_found(page):
    result = page.session.open.result.copy()
    found, played = result.rhythm(), result.notes("piano")
    first, second = next(pair for pair in combinations(played, 2) if pair[1].start_s < pair[0].end_s)
    result.edit("piano", note=first.number, transpose=second.midi - first.midi)
    assert {(n.number, n.end_s) for n in result.notes("piano")} != {(n.number, n.end_s) for n in played}
    assert result.rhythm().beats is found.beats


def test_a_moved_note_is_played_at_its_new_place_and_shows_its_edits(page):
    outcome = edit(page, PIANO_TRACK, {"transpose": -1.25, "move_s": 4}, note=1)
    assert outcome["changed"] == pytest.approx({"start": 4.5, "end": 5.4})
    moved = next(note for note in page.notes(PIANO_TRACK) if note["number"] == 1)
    assert (moved["key"], moved["cents"], moved["was"]) == (47, -25, {"start": 0.5, "end": 1.4, "key": 48})
    listed = page.get("/api/edits", params={"source": PIANO_TRACK, "note": 1}).json()
    assert listed == ["-1 st", "-25¢", "moved +4000 ms"]
    page.step("undo")
    assert edit(page, PIANO_TRACK, {"delete": True}, note=5)["changed"] == {"start": 2.2, "end": 3.0}
    assert page.step("first-fit").is_success and len(page.notes(PIANO_TRACK)) == len(PIANO)


def test_a_dragged_note_is_heard_from_the_fits_that_were_made_while_it_was_aimed(page, monkeypatch):
    fits, fit = [], strikes.FittedPassage
    monkeypatch.setattr(strikes, "FittedPassage", lambda *given: fits.append(given) or fit(*given))
    played, revision = heard(page, 0.5, 4.5)[PIANO_TRACK], page.state()["revision"]
    assert not fits
    assert page.get("/api/prepare", params={"source": PIANO_TRACK, "note": 2, "transpose": -1}).is_success
    assert len(fits) == 1 and page.state()["revision"] == revision

    edit(page, PIANO_TRACK, {"transpose": -1}, note=2)
    now = heard(page, 0.5, 4.5)[PIANO_TRACK]
    assert len(fits) == 1 and np.array_equal(now[3 * RATE :], played[3 * RATE :])
    before, after = (passage(sound[:, None], 0.1, 0.8) for sound in (played, now))
    change_db = {
        key: band_db(after, hz(key) - 5, hz(key) + 5) - band_db(before, hz(key) - 5, hz(key) + 5)
        for key in (48, 63, 64)
    }
    assert change_db[63] > 20 and change_db[64] < -10 and abs(change_db[48]) < 1


def test_a_drag_lists_the_part_once_for_its_aim_and_once_for_its_edit(page, monkeypatch):
    edit(page, PIANO_TRACK, {"gain_db": -3}, note=5)
    listings, listed = [], chords.one_to_a_key
    monkeypatch.setattr(chords, "one_to_a_key", lambda *given: listings.append(given) or listed(*given))
    assert page.get("/api/prepare", params={"source": PIANO_TRACK, "note": 2, "transpose": -1}).is_success
    edit(page, PIANO_TRACK, {"transpose": -1}, note=2)
    assert heard(page, 0.5, 1).any() and page.notes(PIANO_TRACK)[1]["key"] == 63 and len(listings) == 2
    page.step("undo")
    assert page.notes(PIANO_TRACK)[1]["key"] == 64


def test_a_result_with_notes_that_have_no_stem_is_refused(studio, tmp_path):  # noqa: F811
    band = band_result("separate")
    analysis = Analysis((*band.sources[:2], replace(band.sources[2], stem=None)), 440.0)
    Result.of(analysis, band.recording, band.origin, None).save(tmp_path / "clusters")
    with pytest.raises(InputError, match="has no stem of drums"):
        studio(tmp_path / "clusters")


@pytest.mark.parametrize("track", [DRUMS, REST])
def test_a_range_of_a_stem_is_turned_down_saved_and_exported(page, track):
    played, name = heard(page, 0, 3), ("drums", "rest")[track - DRUMS]
    edit(page, track, {"gain_db": -20})
    assert edit(page, track, {"mute": True}, start_s=1, end_s=2)["changed"] == {"start": 1, "end": 2}
    now = heard(page, 0, 3)
    assert passage(now[track], 0.2, 0.8) == pytest.approx(passage(played[track], 0.2, 0.8) / 10, abs=1e-6)
    assert not passage(now[track], 1.1, 1.9).any() and passage(played[track], 1.1, 1.9).any()
    assert np.array_equal(np.delete(now, track, 0), np.delete(played, track, 0))
    assert np.array_equal(heard(page, 0, 3, original=True), played)
    roll = page.get("/api/roll", params={"start_s": 0, "end_s": 5, "points": 9}).json()
    assert [gain["db"] for gain in roll["gains"][track]] == [-20, None, -20]
    assert on_disk(page).render(name, end_s=3)[:, 0] == pytest.approx(now[track], abs=1e-6)

    stems = zipfile.ZipFile(page.export(format="wav", stems=True, tempo=90))
    assert soundfile.read(stems.open(f"{name}.wav"))[0][: 3 * RATE] == pytest.approx(now[track], abs=1e-6)
    tempos = [m.tempo for m in mido.MidiFile(file=stems.open("notes.mid")) if m.type == "set_tempo"]
    assert tempos == [mido.bpm2tempo(90)]
    original = soundfile.read(page.export(format="wav", original=True))[0]
    assert original[: 3 * RATE] == pytest.approx(played.sum(0), abs=1e-6)


def test_a_conflict_over_the_drums_sets_the_studios_edits_aside(page, folder):
    edit(page, DRUMS, {"gain_db": -6})
    hybrid_umss.load(folder).edit("drums", mute=True).save_edits(controls_only=True)
    assert "drums.csv.unsaved" in page.session.open.close()[-1]
    assert "-6" in (folder / "edits" / "drums.csv.unsaved").read_text()
    assert not hybrid_umss.load(folder).render("drums").any()


def test_a_file_that_wins_over_an_unsaved_name_comes_back_under_its_own(page, folder):
    page.session.open._writing.acquire()  # A new name is otherwise saved at once.
    page.step("source", source=DRUMS, name="kit")
    hybrid_umss.load(folder).edit("drums", mute=True).save_edits(controls_only=True)
    page.session.open._writing.release()
    state = page.post("/api/settle", json={"keep": "file"}).json()
    assert state["sources"][DRUMS]["name"] == "drums" and not heard(page, 0, 3)[DRUMS].any()
    assert page.step("undo").json()["session"]["sources"][DRUMS]["name"] == "kit"
    assert on_disk(page).render("kit").any()


def test_a_refit_takes_only_the_chosen_notes_of_a_chord_as_played(page):
    edit(page, PIANO_TRACK, {"delete": True}, note=2)
    edit(page, PIANO_TRACK, {"gain_db": -3}, note=3)
    edit(page, GUITAR, {"transpose": 1}, note=1)
    refit = page.step("refit", start_s=0.5, end_s=1.4, targets=[{"source": PIANO_TRACK, "note": 2}])
    assert "error" not in page.finish(refit)
    result = page.session.open.result
    assert [note.number for note in result.sources[PIANO_TRACK].notes] == [1, 3, 4, 5, 6]
    assert [row["number"] for row in result.note_table("piano") if row["edited"]] == [3]
    assert (result.sources[GUITAR].notes[0].midi, result.notes("guitar")[0].midi) == (45, 46)


def test_a_range_hands_over_the_notes_that_are_struck_in_it(page):
    given = page.step("give", targets=[{"source": PIANO_TRACK, "start_s": 1.2, "end_s": 2.0}], to=GUITAR)
    assert "error" not in page.finish(given)
    assert [note["number"] for note in page.notes(PIANO_TRACK)] == [1, 2, 3, 5, 6]
    assert [note["key"] for note in page.notes(GUITAR)] == [45, 64, 57]


def test_a_source_is_renamed_with_its_edits_and_exchanged(page, folder):
    piece, guitar = page.state()["piece"], rows(band_result(), "guitar")
    edit(page, DRUMS, {"mute": True})
    assert page.step("source", source=DRUMS, name="kit").json()["changed"] is None
    assert page.step("source", source=GUITAR, name="Ben", instrument="bass_guitar").is_success
    assert "error" in page.step("source", source=PIANO_TRACK, name="ben", instrument="guitar").json()
    sources = page.state()["sources"]
    assert [(s["name"], s["instrument"]) for s in sources] == [
        ("piano", "piano"),
        ("Ben", "bass_guitar"),
        ("kit", "drums"),
    ]
    assert not heard(page, 0, 3)[DRUMS].any() and not on_disk(page).render("kit").any()
    assert page.state()["piece"] == piece

    played = heard(page, 3.3, 5)
    assert "error" not in page.finish(
        page.step("exchange", source=PIANO_TRACK, other=GUITAR, start_s=3.2, end_s=5)
    )
    assert heard(page, 3.6, 4.6)[[GUITAR, PIANO_TRACK]] == pytest.approx(
        played[:2, round(0.3 * RATE) :][:, :RATE], abs=1e-6
    )
    assert page.notes(PIANO_TRACK, 3.2)[0]["key"] == guitar[2][2]
    for _ in range(3):
        page.step("undo")
    assert [source.name for source in on_disk(page).sources] == ["piano", "guitar", "drums"]
    assert not hybrid_umss.load(folder).render("drums").any()
