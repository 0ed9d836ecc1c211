"""A correction keeps the edits of timing that came before it.

The duet opens with two of the violin's notes over one of the clarinet's.
"""

import numpy as np
import pytest
from edit_helpers import level_db, passage

TIMINGS = [{"stretch": 1.2}, {"stretch": 0.7}, {"move_s": 0.1}, {"move_s": -0.05}]


def first(result, name):
    return result.notes(name)[0]


def span(note):
    return pytest.approx((note.midi, note.start_s, note.end_s), abs=0.05)


def spans(result, name):
    return [(note.midi, note.start_s, note.end_s) for note in result.notes(name)]


def has_no_sliver(result):
    names = list(result.controls)
    return all(n.end_s - n.start_s > 0.07 for name in names for n in result.notes(name) if n.start_s < 3)


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
@pytest.mark.parametrize("given", [("clarinet", 1, "violin"), ("violin", [1, 2], "clarinet")], ids=str)
def test_a_note_changes_players_with_its_timing(result, timing, given):
    played, opposite = first(result, "clarinet"), result.notes("violin")[:2]
    edited = first(result.edit("clarinet", note=1, **timing), "clarinet")
    before_db = level_db(passage(result.render("clarinet"), 0.4, 0.9, result.rate))
    result.give_note(*given)
    assert spans(result, "violin")[0] == span(edited) and has_no_sliver(result)
    assert spans(result, "clarinet")[:2] == [span(note) for note in opposite]
    assert level_db(passage(result.render("violin"), 0.4, 0.9, result.rate)) == pytest.approx(
        before_db, abs=2
    )
    result.edit("violin", note=first(result, "violin").number, reset=True)
    assert spans(result, "violin")[0] == span(played)
    assert not any(result.edited(name).any() for name in result.controls)


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
@pytest.mark.parametrize("edited", ["violin", "clarinet"])
def test_a_longer_note_opposite_is_cut_and_loses_nothing(result, timing, edited):
    def sounding():
        every = [note for name in result.controls for note in spans(result, name)]
        return [sorted(key for key, a, b in every if a < t < b) for t in (0.35, 0.48, 0.67, 0.92, 1.2)]

    result.edit(edited, note=1, **timing)
    before, note = sounding(), first(result, "violin")
    result.give_note("violin", 1, "clarinet")
    assert sounding() == before and span(note) in spans(result, "clarinet") and has_no_sliver(result)


def test_a_lengthened_note_frees_its_old_neighbour_and_names_its_new_one(result):
    second = result.notes("clarinet")[1]
    result.edit("clarinet", note=1, stretch=1.2).give_note("clarinet", 1, "violin")
    assert span(second) in spans(result, "clarinet")
    assert "violin loses part of 1 note under the ones that arrived (3)" in result.warnings[-1]


def test_an_added_note_opposite_is_exchanged_too(result):
    result.edit("clarinet", note=1, delete=True).add_note("clarinet", 0.2, 0.7, 62)
    added, note = first(result, "clarinet"), first(result, "violin")
    result.give_note("violin", 1, "clarinet")
    assert (spans(result, "violin")[0], spans(result, "clarinet")[0]) == (span(added), span(note))


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_a_refit_takes_the_whole_of_a_retimed_note(result, timing):
    edited, count = (
        first(result.edit("clarinet", note=1, **timing), "clarinet"),
        len(result.notes("clarinet")),
    )
    result.refit(edited.start_s, edited.end_s, source="clarinet")
    assert not result.edited("clarinet").any() and len(result.notes("clarinet")) == count


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_the_boundaries_of_a_retimed_note_are_edits(result, timing):
    notes = result.notes("clarinet")
    end_s = first(result.edit("clarinet", note=1, **timing), "clarinet").end_s
    result.move_boundary("clarinet", 1, start_s=0.4, end_s=end_s + 0.2)
    assert spans(result, "clarinet")[0] == pytest.approx((59, 0.4, end_s + 0.2), abs=0.02)
    loudness_db = result.controls["clarinet"].loudness_db
    assert loudness_db[round((end_s + 0.1) / 0.016)] > loudness_db[30:50].max() - 10
    assert not result.corrected and result.edit("clarinet", note=1, reset=True).notes("clarinet") == notes


def test_a_boundary_leaves_the_fit_of_a_neighbour_that_was_moved_away(result):
    notes = result.notes("violin")
    result.edit("violin", note=2, move_s=0.3, stretch=0.4).move_boundary("violin", 1, end_s=1.0)
    assert first(result, "violin").end_s == pytest.approx(1.0, abs=0.02)
    assert result.edit("violin", reset=True).notes("violin") == notes


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_splitting_and_joining_a_retimed_note_keep_its_sound(result, timing):
    played = spans(result, "clarinet")
    edited = spans(result.edit("clarinet", note=1, **timing), "clarinet")
    result.join_notes("clarinet", [1, result.split_note("clarinet", 1, 0.7)])
    assert spans(result, "clarinet") == edited
    assert spans(result.edit("clarinet", note=1, reset=True), "clarinet") == played


def test_a_note_whose_end_is_covered_is_split_in_two(result):
    count, added = len(result.notes("clarinet")), result.add_note("clarinet", 1.0, 1.3, 65)
    result.split_note("clarinet", 1, 0.6)
    assert len(result.edit("clarinet", note=added, reset=True).notes("clarinet")) == count + 1


def test_the_number_of_cores_changes_no_sample_of_a_correction(result, cores):
    def corrected(count):
        cores(count)
        draft = result.copy().edit("clarinet", note=1, stretch=1.1)
        draft.give_note("clarinet", 1, "violin", similar=True).add_note("violin", 3.2, 3.5, 70, refit=True)
        return [draft.stems["violin"][:], draft.render()]

    np.testing.assert_equal(corrected(1), corrected(4))
