"""A correction changes the fit and not the sound, loses no edit, and can be taken back."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from edit_helpers import contents, level_db, made_result, passage, pitch_curve

import hybrid_umss
from hybrid_umss import InputError, Result
from hybrid_umss.audio import Patched


@pytest.fixture(scope="module")
def made():
    return made_result()


@pytest.fixture
def take(made):
    return Result.of(*made)


def listing(take, name):
    return [(n.number, n.midi, round(n.start_s, 1), round(n.end_s, 1)) for n in take.notes(name)]


def edited(take, name):
    return [row["number"] for row in take.note_table(name) if row["edited"]]


def test_refitting_one_source_keeps_the_edits_of_another(take):
    stems = {name: passage(take.stems[name][:], 3.3, 3.9) for name in ("high", "low")}
    take.edit("high", note=3, transpose=2).refit(3.1, 4.1, source="low")
    assert edited(take, "high") == [3]
    assert pitch_curve(take.render("high"), 78, 3.35, 3.85).mean() == pytest.approx(78, abs=0.05)
    for name, stem in stems.items():
        assert level_db(passage(take.stems[name][:], 3.3, 3.9) - stem) < level_db(stem) - 25


def test_edits_go_with_the_notes_that_two_sources_exchange(take):
    take.edit("high", note=3, transpose=2).edit("low", note=2, gain_db=-6)
    before = passage(take.render(), 2.5, 4.3)
    take.give_note("high", 3, "low")
    assert [note.midi for note in take.notes("low")] == [50, 55, 78, 55]
    assert [(row["midi"], row["edited"]) for row in take.note_table("high", 3)] == [(55, True)]
    assert level_db(passage(take.render(), 2.5, 3.1) - before[:9600]) < level_db(before) - 25


def test_one_correction_puts_right_the_run_that_it_is_in(result):
    def keys():
        return {
            name: [n.midi for n in result.notes(name) if n.end_s - n.start_s > 0.2]
            for name in result.controls
        }

    right, run = keys(), [row["number"] for row in result.note_table("violin", 1.5)]
    result.give_note("violin", run, "clarinet")
    wrong = max(result.note_table("clarinet", 1.5), key=lambda row: row["end_s"] - row["start_s"])
    assert len(run) > 1 and keys() != right
    result.give_note("clarinet", wrong["number"], "violin", similar=True)
    assert keys() == right and "also gave clarinet's note" in result.warnings[-1]


def test_a_missed_note_leaves_the_edits_of_others(take):
    take.edit("low", note=2, mute=True).add_note("high", 2.4, 2.9, 67, refit=True)
    assert [note.velocity > 0 for note in take.notes("low")] == [True, False]


def test_the_first_fit_returns_after_saving(take, tmp_path):
    mix, stems, notes = take.render(), {n: s[:].copy() for n, s in take.stems.items()}, take.notes("low")
    take.give_note("high", 3, "low").edit("high", note=1, mute=True).save(tmp_path / "take")
    assert (tmp_path / "take/first-fit/low.wav").stat().st_size < stems["low"].nbytes
    again = hybrid_umss.load(tmp_path / "take")
    again.split_note("low", 1, 1.0)
    again.save_edits()

    again = hybrid_umss.load(tmp_path / "take")
    assert again.corrected and not again.restore_first_fit().corrected
    assert again.notes("low") == notes and again.render() == pytest.approx(mix, abs=1e-6)
    assert all(np.array_equal(again.stems[name][:], stems[name]) for name in ("high", "low"))
    again.save_edits()
    assert not any(name.startswith("first-fit") for name in contents(tmp_path / "take"))
    again.undo()
    assert again.corrected and 76 in [note.midi for note in again.notes("low")] and edited(again, "high")


@pytest.mark.parametrize(("format", "bit_depth"), [("wav", 32), ("wav", 16), ("flac", 24)])
def test_a_quick_save_of_a_correction_writes_what_a_whole_one_does(take, tmp_path, format, bit_depth):
    take.save(quick := tmp_path / "quick", format=format, bit_depth=bit_depth)
    take, before = hybrid_umss.load(quick), contents(quick)
    high, low = take.sources
    take.sources = replace(high, stem=halved(halved(high.stem, 20_000, 21_000), 70_000, 80_000)), low
    take.save_edits(controls_only=True)
    take.copy().save(tmp_path / "whole")
    after, whole = contents(quick), contents(tmp_path / "whole")
    assert after[f"stems/high.{format}"] != before[f"stems/high.{format}"] and after.keys() == whole.keys()
    assert {name for name in whole if after[name] != whole[name]} <= {"report.html", "derived.json"}
    assert all(after[name] == before[name] for name in ("report.html", "derived.json"))
    take.restore_first_fit().save_edits(controls_only=True)
    assert contents(quick) == before


def halved(stem, first, stop):
    audio = stem[:]
    audio[first:stop] /= 2
    return Patched(stem, [(first, stop)], lambda a, b: audio[a:b].copy())


def test_a_quick_save_does_not_build_on_stems_that_were_replaced(take, tmp_path):
    take.save(folder := tmp_path / "take")
    soundfile.write(folder / "stems/low.wav", np.zeros(take.length), take.rate, "FLOAT")
    take.split_note("high", 1, 0.8)
    take.save_edits(controls_only=True)
    assert np.allclose(hybrid_umss.load(folder).render(), take.render(), atol=1e-6)


def test_splitting_and_joining(take):
    mix = take.render()
    assert take.split_note("low", 2, 3.0) == 3
    assert listing(take, "low") == [(1, 50, 0.4, 2.0), (2, 55, 2.4, 3.0), (3, 55, 3.0, 4.4)]
    take.edit("low", note=3, transpose=2).edit("low", reset=True)
    assert [note.number for note in take.notes("low")] == [1, 2, 3]
    take.join_notes("low", [3, 2]).join_notes("high", [2, 3])
    assert listing(take, "low")[1:] == [(2, 55, 2.4, 4.4)] and listing(take, "high")[1][2:] == (1.2, 4.0)
    assert np.array_equal(take.render(), mix) and not edited(take, "high") and not edited(take, "low")


@pytest.mark.parametrize(
    ("note", "times", "expected"),
    [
        (2, {"start_s": 1.0}, [(0.4, 1.0), (1.0, 2.0), (3.2, 4.0)]),
        (2, {"start_s": 1.5, "end_s": 2.3}, [(0.4, 1.5), (1.5, 2.3), (3.2, 4.0)]),
        (1, {"end_s": 0.7}, [(0.4, 0.7), (0.7, 2.0), (3.2, 4.0)]),
        (3, {"start_s": 3.5, "end_s": 3.8}, [(0.4, 1.2), (1.2, 2.0), (3.5, 3.8)]),
    ],
)
def test_moving_a_boundary(take, note, times, expected):
    mix, rows = take.render(), listing(take.move_boundary("high", note, **times), "high")
    assert [row[2:] for row in rows] == expected and [row[1] for row in rows] == [69, 72, 76]
    assert np.array_equal(take.render(), mix) and not edited(take, "high")
    take.undo()
    assert not take.corrected


def test_corrections_keep_edits_and_work_on_added_notes(take):
    added = take.edit("high", note=2, transpose=1, gain_db=-6).add_note("high", 2.4, 2.8, 60)
    take.move_boundary("high", 2, start_s=1.0).move_boundary("high", added, end_s=3.0)
    later = take.split_note("high", 2, 1.5)
    assert listing(take, "high")[1:4] == [(2, 73, 1.0, 1.5), (later, 73, 1.5, 2.0), (added, 60, 2.4, 3.0)]
    assert edited(take, "high") == [2, later, added]
    assert [row[1] for row in listing(take.edit("high", reset=True), "high")] == [69, 72, 72, 76]


@pytest.mark.parametrize(
    ("correct", "words"),
    [
        (lambda take: take.split_note("high", 1, 3), "lasts from 0.40 to 1.20 s"),
        (lambda take: take.join_notes("high", [1, 3]), "note 2 lies between"),
        (lambda take: take.join_notes("high", 1), "two or more"),
        (lambda take: take.move_boundary("high", 1, end_s=2.5), "cover all of note 2"),
        (lambda take: take.move_boundary("high", 1, start_s=1.3), "nothing would be left"),
        (lambda take: take.move_boundary("high", 1, end_s=float("nan")), "end is nan"),
    ],
)
def test_a_refused_correction_changes_nothing(take, correct, words):
    with pytest.raises(InputError, match=words):
        correct(take)
    assert not take.corrected and not take.can_undo


def test_lost_notes_are_counted(take):
    assert not take.edit("high", stretch=1.1).warnings
    assert "high loses 1 note outside the recording (3)" in take.edit("high", stretch=1.8).warnings[0]
    take.edit("high", reset=True).edit("high", note=1, stretch=5)
    assert "high loses 2 notes under the moved ones (2-3)" in take.warnings[1]
