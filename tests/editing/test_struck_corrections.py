"""Corrections of a piano's notes change its notes and the stems, and never the mix."""

from dataclasses import replace

import numpy as np
import pytest
from band_helpers import PIANO, RATE, TIMES, band_result, rows, struck
from edit_helpers import band_db, hz, level_db, passage

import hybrid_umss
from hybrid_umss import InputError, Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Note, in_order
from hybrid_umss.editing.corrections.parcels import Parcel
from hybrid_umss.editing.listing import note_edits
from hybrid_umss.editing.state import find_source, with_source
from hybrid_umss.editing.struck.sound import SOURCES_KEPT, strikes_of
from hybrid_umss.editing.struck.strikes import Strikes
from hybrid_umss.written import FollowedPart, FollowedScore, WrittenNote

PLAYED = dict(enumerate(PIANO, 1))
MISSED = (3.0, 3.4, 71)


@pytest.fixture
def band():
    return band_result(unheard=[MISSED])


def stems_of(result):
    return {name: stem[:] for name, stem in result.stems.items()}


def key_db(stem, start_s, end_s, key):
    return band_db(passage(stem[:], start_s, end_s), hz(key - 0.5), hz(key + 0.5))


def sounds_as_recorded(result):
    return result.corrected and np.array_equal(result.render(), result.recording.samples[:])


def test_a_missed_note_takes_its_sound_from_the_rest_and_is_stored(band, tmp_path):
    first = stems_of(band)
    band.save(tmp_path / "band")
    assert band.add_note("piano", *MISSED, refit=True) == 7
    assert rows(band) == PLAYED | {7: MISSED} and sounds_as_recorded(band)
    assert key_db(band.stems["rest"], *MISSED) < key_db(first["rest"], *MISSED) - 10
    assert key_db(band.stems["piano"], *MISSED) == pytest.approx(key_db(first["rest"], *MISSED), abs=2)
    band.edit("piano", note=7, mute=True).save_edits(controls_only=True)
    loaded = hybrid_umss.load(tmp_path / "band")
    assert loaded.notes("piano") == band.notes("piano")
    assert key_db(loaded.render(), *MISSED) < key_db(first["rest"], *MISSED) - 10
    loaded.restore_first_fit().save_edits(controls_only=True)
    restored = hybrid_umss.load(tmp_path / "band")
    assert rows(restored) == PLAYED and not restored.corrected and not restored.stem_edits["piano"]
    assert all(np.allclose(first[name], stem, atol=1e-6) for name, stem in stems_of(restored).items())


@pytest.mark.parametrize(
    "edit", [{"mute": True}, {"gain_db": -6}, {"move_s": 1 / 3}, {"transpose": 2}], ids=str
)
def test_a_missed_note_takes_the_edit_of_the_whole_part(band, edit):
    first = band.copy()
    first.add_note("piano", *MISSED, refit=True)
    band.edit("piano", **edit).add_note("piano", *MISSED, refit=True)
    assert band.stem_edits == first.edit("piano", **edit).stem_edits


def test_a_misheard_or_given_note_keeps_the_gain_of_the_whole_part(band):
    band.edit("piano", gain_db=-6).edit("piano", note=2, transpose=-1, gain_db=2)
    band.refit(0, 5, source="piano", note=2).give_note("guitar", 1, "piano")
    band.edit("guitar", note=2, gain_db=3).give_note("guitar", 2, "piano")
    assert note_edits(band, "piano") == {n: ["gain -6 dB"] for n in range(1, 8)} | {8: ["gain +3 dB"]}
    assert rows(band)[2] == (0.505, 1.4, 63)


def test_a_note_with_vibrato_leaves_the_pianos_stem_for_a_melody_player():
    band, envelope = band_result(players=True), ((TIMES - 2.2) / 0.7).clip(0, 1) * (TIMES < 3)
    turns = np.cumsum(hz(77 + 0.35 * np.sin(2 * np.pi * 6 * TIMES))) / RATE
    bowed = np.float32(0.03 * envelope * sum(np.sin(2 * np.pi * k * turns) / k for k in range(1, 6)))[:, None]
    piano = find_source(band, "piano")
    heard = replace(piano, stem=piano.stem + bowed, notes=in_order([*piano.notes, Note(2.2, 3, 77, 80, 7)]))
    analysis = replace(band._stored.analysis, sources=with_source(band, heard).sources)
    recording = Recording(band.render() + bowed, RATE)
    given = Result(replace(band._stored, analysis=analysis, recording=recording)).give_note(
        "piano", 7, "high"
    )
    assert level_db(given.stems["piano"][:] - piano.stem) < level_db(bowed) - 6


def test_the_fits_of_only_a_few_corrections_are_kept(band):
    for key in range(70, 72 + SOURCES_KEPT):
        band.edit("piano", note=6, reset=True, transpose=key - rows(band)[6][2]).refit(3.4, 5, source="piano")
        strikes_of(band, band.sources[0])
    assert len(band._cache[Strikes]) <= SOURCES_KEPT


def test_a_refit_takes_the_chosen_notes_of_a_chord_as_played_and_keeps_other_edits(band):
    band.edit("piano", note=1, delete=True).edit("piano", note=2, transpose=-1, gain_db=3)
    band.edit("piano", note=3, transpose=2).edit("piano", note=6, move_s=0.1)
    band.refit(0.5, 1.4, source="piano", note=[1, 2])
    assert [note.midi for note in band.sources[0].notes] == [63, 67, 64, 65, 59]
    assert note_edits(band, "piano") == {3: ["+2 st"], 6: ["moved +100 ms"]}
    assert sounds_as_recorded(band.refit(0, 5))
    assert [note.midi for note in band.sources[0].notes] == [63, 69, 64, 65, 59]
    assert rows(band)[6] == (3.6, 4.6, 59)
    band.undo()
    band.undo()
    assert band.sources[0].notes == band_result().sources[0].notes


def test_notes_are_split_joined_and_bounded_with_their_edits(band):
    assert band.edit("piano", note=6, gain_db=-3).split_note("piano", 6, 4.0) == 7
    assert rows(band) == PLAYED | {6: (3.5, 4.0, 59), 7: (4.0, 4.5, 59)}
    assert note_edits(band, "piano") == {6: ["gain -3 dB"], 7: ["gain -3 dB"]}
    band.move_boundary("piano", 7, start_s=3.8, end_s=4.7).join_notes("piano", [2, 4])
    assert rows(band.edit("piano", reset=True)) == {
        **{number: PLAYED[number] for number in (1, 3, 5)},
        **{2: (0.505, 2.1, 64), 6: (3.5, 3.8, 59), 7: (3.8, 4.7, 59)},
    }
    assert sounds_as_recorded(band)
    fit = band.sources
    band.edit("piano", note=5, move_s=0.1).move_boundary("piano", 5, end_s=2.7)
    assert band.sources is fit and rows(band)[5] == (2.3, 2.7, 65)


def test_a_note_passes_between_two_accompanists_with_its_sound_and_edits(band):
    first = stems_of(band)
    band.edit("piano", note=5, transpose=1, move_s=0.1).give_note("piano", 5, "guitar")
    assert 5 not in rows(band) and rows(band, "guitar")[3] == (2.3, 3.1, 66)
    assert sounds_as_recorded(band.edit("guitar", reset=True))
    moved, note = band.stems["guitar"][:] - first["guitar"], struck(*PLAYED[5])
    assert level_db(moved - note) < level_db(note) - 10
    assert np.allclose(band.stems["piano"][:], first["piano"] - moved, atol=1e-7)


def test_a_note_that_both_sources_have_stays_the_receivers(band):
    band.add_note("guitar", 2.25, 2.9, 65, refit=True)
    band.edit("guitar", note=3, mute=True).give_note("guitar", 3, "piano")
    assert rows(band) == PLAYED and list(rows(band, "guitar")) == [1, 2] and sounds_as_recorded(band)


def test_a_stem_can_be_read_after_any_number_of_corrections(band):
    sound = np.zeros_like(stem := band.stems["piano"][:])
    sound[15_000:40_000] = 2.0**-10
    parcel, state = Parcel.of(sound, band.notes("piano")[:1], band.rate), band
    for _ in range(1024):
        state = parcel.put(state, "piano")
    assert np.allclose(state.stems["piano"][14_000:41_000], (stem + 1024 * sound)[14_000:41_000], atol=1e-4)


def test_a_note_passes_to_a_melody_player_and_back():
    band = band_result(players=True)
    first, note = stems_of(band), (2.3, 2.9, 65)
    loud_db = key_db(first["piano"], *note)
    band.edit("piano", note=2, mute=True).edit("piano", note=5, gain_db=-6).give_note("piano", 5, "high")
    [number] = [number for number, row in rows(band, "high").items() if row[2] == 65]
    assert key_db(band.stems["piano"], *note) < loud_db - 10
    assert key_db(band.stems["high"], *note) > loud_db - 3
    assert key_db(band.render("high"), *note) == pytest.approx(key_db(band.stems["high"], *note) - 6, abs=1)
    assert np.array_equal(band.stems["guitar"][:], first["guitar"])

    band.give_note("high", number, "piano")
    assert [row[2] for row in rows(band, "high").values()] == [69, 72, 76]
    assert note_edits(band, "piano") == {2: ["muted"], 7: ["gain -6 dB"]}
    assert key_db(band.stems["high"], *note) < loud_db - 15
    assert key_db(band.stems["piano"], *note) > loud_db - 3
    assert sounds_as_recorded(band.edit("piano", reset=True))


def test_a_melody_player_gives_up_the_note_that_an_arriving_one_displaces():
    band = band_result(players=True).give_note("piano", 3, "high")
    assert [note.midi for note in band.notes("high")][-3:] == [67, 72, 76]
    assert 69 in [note.midi for note in band.notes("piano")] and sounds_as_recorded(band)
    assert "piano gets what high had there in exchange (1)" in band.warnings
    with pytest.raises(InputError, match="low plays one note at a time"):
        band.give_note("piano", [1, 2], "low")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda band: band.give_note("piano", 1, "drums"), "drums takes only a gain or a mute"),
        (lambda band: band.add_note("rest", 1, 2, 60), "rest takes only a gain or a mute"),
        (lambda band: band.give_note("piano", band.add_note("piano", 1, 2, 80), "guitar"), "not in the rec"),
        (lambda band: band.add_note("piano", 0.5, 1, 48, refit=True), "has that note, as piano's note 1"),
        (lambda band: band.join_notes("piano", [4, 5]), "different keys"),
        (lambda band: band.split_note("piano", 1, 2), "lasts from 0.50 to 1.40 s"),
        (lambda band: band.move_boundary("piano", 2, end_s=1.8), "note 4 strikes that key at 1.500 s"),
        (lambda _: band_result("separate").add_note("piano", 1, 2, 60), "is from `separate`"),
    ],
)
def test_a_correction_that_cannot_apply_is_refused(band, change, words):
    with pytest.raises(InputError, match=words):
        change(band)
    assert not band.corrected


def test_a_pianos_wrong_note_is_put_right(band):
    part = [WrittenNote(a, b, key - (key == 65), a, note=number) for number, (a, b, key) in PLAYED.items()]
    score = FollowedScore((FollowedPart("piano", 0, tuple(part)),), (), ((0, 5),))
    lesson = Result(replace(band._stored, analysis=replace(band._stored.analysis, score=score)))
    assert not lesson.to_score(end_s=2)
    assert [(row.note, row.written) for row in lesson.to_score()] == [(5, 64)]
    assert rows(lesson) == PLAYED | {5: (2.2, 3.0, 64)} and not lesson.differences


def test_the_command_edits_and_corrects_every_kind_of_source(band, cli, tmp_path):
    def edit(*arguments, status=0):
        run = cli("edit", tmp_path / "band", *arguments)
        assert run.exit_code == status, run.stderr
        return run.stdout + run.stderr

    band.save(tmp_path / "band")
    assert "one of piano, guitar, drums" in edit("--gain", 1, status=2)
    assert "is not a key" in edit("--source", "piano", "--add", "H2", "--from", 1, "--to", 2, status=2)
    assert "no key or time" in edit("--source", "piano", "--note", 1, "--refit", status=2)
    edit("--source", "piano", "--note", 3, "--transpose", 1)
    edit("--source", "piano", "--note", 1, "--delete", "--refit")
    assert "piano's note 7" in edit("--source", "piano", "--add", "B4", "--from", 3, "--to", 3.4, "--refit")
    edit("--source", "piano", "--add", "bb3", "--from", 1, "--to", 2)
    assert "stem    1.000    5.000  muted" in edit("--source", "rest", "--from", 1, "--mute", "--list")
    played = {number: row for number, row in PLAYED.items() if number > 1} | {7: MISSED}
    assert rows(hybrid_umss.load(tmp_path / "band")) == played | {3: (0.51, 1.4, 68), 8: (1, 2, 58)}
    edit("--reset")
    loaded = hybrid_umss.load(tmp_path / "band")
    assert rows(loaded) == played and sounds_as_recorded(loaded)
