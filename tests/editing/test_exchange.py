"""Two sources exchange a passage's notes, edits and sound, and the recording stays as it is."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from band_helpers import GUITAR, PIANO, band_result, rows
from edit_helpers import band_db, contents, hz, level_db, made_result, new_result, passage, pitch_curve
from lesson_helpers import new_lesson

import hybrid_umss
from hybrid_umss import InputError, Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Source
from hybrid_umss.io.results.record import Origin

FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture(scope="module")
def made():
    return made_result()


@pytest.fixture
def take(made):
    return Result.of(*made)


@pytest.fixture(scope="module")
def ensemble():
    return band_result(players=True)


def played(result, source):
    return [(round(n.start_s, 1), round(n.end_s, 1), n.midi) for n in result.notes(source)]


def test_notes_and_sound_change_places_in_the_range_alone(take):
    mix, high, low, rest = take.render(), *(take.stems[name][:] for name in ("high", "low", "rest"))
    take.exchange("high", "low", 2.2, 4.7)
    assert played(take, "high") == [(0.4, 1.2, 69), (1.2, 2.0, 72), (2.4, 4.4, 55)]
    assert played(take, "low") == [(0.4, 2.0, 50), (3.2, 4.0, 76)]
    assert [note.number for note in take.notes("high")] == [1, 2, 4]
    for name, own, other in (("high", high, low), ("low", low, high)):
        stem = take.stems[name][:]
        assert np.array_equal(passage(stem, 0, 2.1), passage(own, 0, 2.1))
        assert np.array_equal(passage(stem, 2.3, 4.6), passage(other, 2.3, 4.6))
        assert not take.edited(name).any()
    assert np.array_equal(take.render(), mix) and np.allclose(take.stems["rest"][:], rest, atol=1e-7)
    assert take.corrected and not take.warnings
    take.undo()
    assert np.array_equal(take.stems["high"][:], high) and not take.corrected


def test_an_edge_moves_to_spare_a_note_and_cuts_a_long_one_without_a_click(take):
    steepest = max(np.abs(np.diff(take.stems[name][:], axis=0)).max() for name in ("high", "low"))
    take.exchange("high", "low", 1.3, 2.55)
    assert played(take, "high") == [(0.4, 1.2, 69), (1.2, 2.0, 50), (3.2, 4.0, 76)]
    assert played(take, "low") == [(0.4, 1.2, 50), (1.2, 2.0, 72), (2.4, 4.4, 55)]
    for name in ("high", "low"):
        assert np.abs(np.diff(take.stems[name][:], axis=0)).max() <= steepest


def test_an_edge_in_the_middle_of_two_sounds_makes_no_click():
    dull = new_result(dull=True).exchange("high", "low", 1.2, 3.6)
    for name in ("high", "low"):
        for edge_s in (1.2, 3.6):
            stem = passage(dull.stems[name][:], edge_s - 0.5, edge_s + 0.5)
            assert band_db(stem, 3000, 7000) < level_db(stem) - 60


@pytest.mark.parametrize("has_controls", [True, False])
def test_a_note_that_outlasts_the_range_becomes_two(made, has_controls):
    sources = tuple(Source(s.name, s.program, s.notes, s.stem) for s in made[0].sources)
    take = (
        Result.of(*made) if has_controls else Result.of(Analysis(sources, 440.0), made[1], Origin("separate"))
    )
    take.exchange("low", "high", 3.2, 3.9)
    assert played(take, "low") == [(0.4, 2.0, 50), (2.4, 3.2, 55), (3.2, 4.0, 76), (4.0, 4.4, 55)]
    assert played(take, "high")[2:] == [(3.2, 4.0, 55)]
    assert len({note.number for note in take.notes("low")}) == 4 and not take.edited("low").any()


def test_edits_go_with_their_notes_and_survive_saving(take, cli, tmp_path):
    take.edit("high", note=3, transpose=-2).edit("low", note=2, gain_db=-6).edit("high", note=1, mute=True)
    take.add_note("high", 4.5, 4.9, 81)
    take.save(tmp_path / "duet")
    mix, first = take.render(), take.stems["high"][:]
    run = cli("edit", tmp_path / "duet", "--source", "high", "--exchange-with", "LOW", "--from", 2.2)
    assert run.exit_code == 0 and "Exchanged high and low" in run.stderr
    again = hybrid_umss.load(tmp_path / "duet")
    assert played(again, "low") == [(0.4, 2.0, 50), (3.2, 4.0, 74), (4.5, 4.9, 81)]
    assert [bool(note.velocity) for note in again.notes("high")] == [False, True, True]
    assert pitch_curve(again.render("low"), 74, 3.4, 3.8).mean() == pytest.approx(74, abs=0.1)
    for key, *span in ((74, 3.3, 3.9), (55, 3.3, 3.9), (81, 4.6, 4.8)):
        now, was = (band_db(passage(a, *span), hz(key - 1), hz(key + 1)) for a in (again.render(), mix))
        assert now == pytest.approx(was, abs=1)
    assert np.allclose(passage(again.render(), 0, 3), passage(mix, 0, 3), atol=1e-4)
    assert played(again.edit("low", reset=True), "low") == [(0.4, 2.0, 50), (3.2, 4.0, 76)]
    assert np.allclose(again.restore_first_fit().stems["high"][:], first, atol=1e-7)


def test_an_exchange_throughout_changes_no_edits_sound(take, tmp_path):
    take.edit("high", note=3, transpose=-2).edit("low", note=1, delete=True)
    high, low = take.render("high"), take.render("low")
    take.exchange("high", "low").save(tmp_path / "duet")
    for result in (take, hybrid_umss.load(tmp_path / "duet")):
        assert np.allclose(result.render("low"), high, atol=1e-6)
        assert np.allclose(result.render("high"), low, atol=1e-6)
        assert [source.program for source in result.sources] == [40, 41]


def test_a_moved_note_goes_with_the_place_where_it_was_played(take):
    take.edit("high", note=3, move_s=-1.6).exchange("high", "low", 2.2)
    assert played(take, "low") == [(0.4, 1.6, 50), (1.6, 2.4, 76)]
    assert take.warnings[-1].startswith("low loses part of 1 note under")
    take.edit("low", note=take.notes("low")[1].number, reset=True)
    assert played(take, "low") == [(0.4, 2.0, 50), (3.2, 4.0, 76)]


def test_the_score_is_paired_with_the_notes_that_each_player_now_has():
    def mistakes(result):
        return [(row.source, row.kind, row.written, row.played) for row in result.differences]

    lesson = new_lesson()
    right = mistakes(lesson)
    lesson.exchange("high", "low", 2.2)
    assert mistakes(lesson) != right and "more mistake" in lesson.warnings[0]
    lesson.exchange("high", "low", 2.2)
    assert mistakes(lesson) == right and len(lesson.warnings) == 1
    assert [note.note for note in lesson.written("low")] == [*(n.number for n in lesson.notes("low")), None]


def test_in_an_exchange_throughout_the_parts_go_with_the_notes_that_fit_them():
    lesson = new_lesson().edit("high", note=1, gain_db=-6)
    high, rows = lesson.render("high"), [(row.source == "high", row.kind) for row in lesson.differences]
    lesson.exchange("high", "low")
    assert [(row.source == "low", row.kind) for row in lesson.differences] == rows
    assert np.array_equal(lesson.render("low"), high) and "parts go with their notes" in lesson.warnings[0]
    assert {source.name: source.program for source in lesson.sources} == {"high": 40, "low": 41}
    assert np.array_equal(lesson.exchange("high", "low").render("high"), high)


def test_a_player_gains_a_line_for_double_stops_and_loses_it_again(made, tmp_path):
    analysis, duet, origin, decoder = made
    high, low = (source.lines[0] for source in analysis.sources)
    fitted = replace(low.fitted, note=low.fitted.note + np.int32(1000) * (low.fitted.note > 0))
    lower = replace(low, fitted=fitted, notes=tuple(replace(n, number=n.number + 1000) for n in low.notes))
    sources = Source.of_lines("violin", 40, [high, lower]), Source.of_lines("flute", 73, [high])
    recording, folder = Recording(duet.samples + high.stem, duet.rate), tmp_path / "duet"
    take = Result.of(replace(analysis, sources=sources), recording, origin, decoder)
    assert len(take.copy().exchange("violin", "flute", 4.6).sources[1].lines) == 1
    take.save(folder)
    before = contents(folder).keys()
    take.edit("violin", note=1002, gain_db=-20).exchange("violin", "flute", 2.2).save_edits(
        controls_only=True
    )
    again = hybrid_umss.load(folder)
    assert [key for *_, key in played(again, "flute")] == [69, 72, 55, 76]
    assert [key for *_, key in played(again, "violin")] == [69, 50, 72, 76]
    assert len({note.number for note in again.notes("flute")}) == 4
    levels = [band_db(passage(a, 3.3, 3.9), hz(54), hz(56)) for a in (again.render("flute"), low.stem)]
    assert levels[0] - levels[1] == pytest.approx(-20, abs=0.5)
    again.restore_first_fit().save_edits()
    assert contents(folder).keys() == before and len(hybrid_umss.load(folder).sources[1].lines) == 1


def test_accompanists_exchange_whole_notes_with_their_edits(tmp_path):
    band = band_result().edit("piano", note=5, transpose=1).edit("piano", note=6, delete=True)
    band.edit("piano", note=1, gain_db=3).add_note("guitar", 3.0, 3.3, 50)
    piano, guitar = band.stems["piano"][:], band.stems["guitar"][:]
    band.exchange("piano", "guitar", 1.5).save(tmp_path / "band")
    mended = passage(band.render("guitar"), 2.3, 2.9)
    assert band_db(mended, hz(65.7), hz(66.3)) > band_db(mended, hz(64.7), hz(65.3)) + 10
    for result in (band, hybrid_umss.load(tmp_path / "band")):
        assert list(rows(result).values()) == [*PIANO[:3], (3.0, 3.3, 50), GUITAR[1]]
        assert list(rows(result, "guitar").values()) == [GUITAR[0], PIANO[3], (2.2, 3.0, 66)]
        assert [row["edited"] for row in result.note_table("piano")] == [True, False, False, True, False]
        assert np.array_equal(passage(result.stems["guitar"][:], 1.9, 5), passage(piano, 1.9, 5))
        assert np.allclose(result.stems["guitar"][:] + result.stems["piano"][:], piano + guitar, atol=1e-7)
    assert list(rows(band.edit("guitar", reset=True), "guitar").values()) == [GUITAR[0], *PIANO[3:]]


def test_the_gains_of_a_separations_stems_go_with_the_sound():
    band = band_result("separate").edit("piano", start_s=1, end_s=4, gain_db=-6)
    mix = band.edit("guitar", start_s=4.2, mute=True).render()
    band.exchange("piano", "guitar", 3.3)
    assert np.allclose(band.render(), mix, atol=1e-5)
    assert level_db(passage(band.render("piano"), 4.3, 4.6)) < -120


def test_a_stored_result_of_format_1_is_exchanged(tmp_path):
    result = hybrid_umss.load(shutil.copytree(FIXTURES / "version-1/result", tmp_path / "result"))
    sound, keys = result.render(), [note.midi for note in result.notes("violin")]
    result.exchange("violin", "clarinet").save_edits(controls_only=True)
    again = hybrid_umss.load(result.folder)
    assert [note.midi for note in again.notes("clarinet")] == keys
    assert np.allclose(again.render(), sound, atol=2e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("high", "HIGH"), "given twice"),
        (("high", "piano"), "--give-to"),
        (("piano", "drums"), "no pitches"),
        (("high", "rest"), "no player"),
        (("high", "nobody"), "no source"),
        (("high", "low", 3, 2), "--to is 2"),
        (("high", "low", 9), "--from is 9"),
        (("high", "low", float("nan")), "--from is nan"),
    ],
)
def test_what_cannot_be_exchanged_gets_one_line(ensemble, arguments, cause):
    with pytest.raises(InputError, match=cause):
        ensemble.exchange(*arguments)
