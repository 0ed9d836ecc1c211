"""A note that covers others says so, and its reset brings them back."""

import csv

import numpy as np
import pytest
from edit_helpers import level_db

import hybrid_umss


def add_and_nudge(result):
    number = result.add_note("violin", 0.5, 1.8, 60)
    result.edit("violin", note=number, move_s=0.5)
    return number


def add_and_delete(result):
    number = result.add_note("violin", 0.9, 1.1, 60)
    result.edit("violin", note=number, delete=True)
    return number


def add_and_move_its_end(result):
    number = result.add_note("violin", 0.6, 0.9, 60)
    result.move_boundary("violin", number, end_s=1.2).move_boundary("violin", number, end_s=0.7)
    return number


def nudge_in_steps(result, steps=12):
    for _ in range(steps):
        result.edit("violin", note=1, move_s=0.1)
    return 1


def lengthen_and_shorten(result):
    result.edit("violin", note=1, stretch=1.6).edit("violin", note=1, stretch=0.5)
    return 1


def reopened(result):
    result.save_edits(controls_only=True)
    return hybrid_umss.load(result.folder)


def new_warnings(result, change):
    known = len(result.warnings)
    change()
    return result.warnings[known:]


@pytest.mark.parametrize(
    "cover", [add_and_nudge, add_and_delete, add_and_move_its_end, nudge_in_steps, lengthen_and_shorten]
)
def test_a_reset_restores_the_neighbours_also_after_reopening(result, cover):
    notes, mix, known = result.notes("violin"), result.render(), result.warnings
    table = (result.folder / "controls/violin.csv").read_bytes()
    number = cover(result)
    assert result.warnings != known
    result = reopened(result).edit("violin", note=number, reset=True)
    assert result.notes("violin") == notes and np.array_equal(result.render(), mix)
    assert (reopened(result).folder / "controls/violin.csv").read_bytes() == table


@pytest.mark.parametrize(
    "edit", [{"transpose": 2, "gain_db": -6}, {"mute": True}, {"move_s": 0.032}], ids=str
)
@pytest.mark.parametrize("cover", [add_and_delete, lengthen_and_shorten])
def test_a_neighbour_gets_its_lost_part_back_with_its_edits(result, cover, edit):
    result.edit("violin", note=[2, 3, 4], **edit)
    notes, mix = result.notes("violin"), result.render()
    number = cover(result)
    result = reopened(result).edit("violin", note=number, reset=True)
    # A moved note's first frames were faded, which may make it a frame later than its restored start.
    for note, expected in zip(result.notes("violin"), notes, strict=True):
        assert vars(note) == pytest.approx(vars(expected), abs=0.02 * ("move_s" in edit))
    assert level_db(result.render() - mix) < level_db(mix) - 35


@pytest.mark.parametrize("delete_first", [True, False])
def test_a_deleted_neighbour_stays_deleted(result, delete_first):
    expected = result.copy().edit("violin", note=2, delete=True).notes("violin")
    if not delete_first:
        nudge_in_steps(result, 3)
    result.edit("violin", note=2, delete=True)
    if delete_first:
        nudge_in_steps(result, 3)
    assert result.edit("violin", note=1, reset=True).notes("violin") == expected


def test_a_table_without_the_newer_columns_is_reset_too(result):
    notes = result.notes("violin")
    number = result.add_note("violin", 0.5, 1.8, 60)
    path = reopened(result).folder / "controls/violin.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    with path.open("w", newline="") as file:
        kept = [name for name in rows[0] if name not in ("gained_db", "covered_by")]
        writer = csv.DictWriter(file, kept, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    assert hybrid_umss.load(result.folder).edit("violin", note=number, reset=True).notes("violin") == notes


def test_each_loss_is_named_with_its_remedy(result):
    assert new_warnings(result, lambda: result.add_note("violin", 0.5, 1.8, 60)) == (
        "violin loses 2 notes under the new one (2-3); undo or a reset of the new one brings them back",
        "violin loses part of 2 notes under the new one (1,4); "
        "undo or a reset of the new one brings them back",
    )
    [line] = new_warnings(result, lambda: result.edit("violin", note=2, reset=True))
    assert "loses part of 1 note under the restored ones" in line and line.endswith("undo brings it back")
    result.edit("violin", reset=True).edit("violin", note=3, transpose=1)
    assert "without its edits" in new_warnings(result, lambda: result.edit("violin", note=2, stretch=1.7))[0]


def test_an_edit_that_covers_nothing_gives_no_warning(result):
    known = result.warnings
    result.edit("violin", note=2, stretch=0.5).edit("violin", note=2, move_s=0.05)
    result.add_note("violin", 1.2, 1.3, 60)
    assert result.edit("violin", move_s=-0.05).edit("violin", reset=True).warnings == known


def test_the_command_line_warns(cli, result_copy):
    outcome = cli("edit", result_copy, "--source", "violin", "--note", 1, "--move", 0.1)
    assert outcome.exit_code == 0 and "violin loses part of 1 note under the moved ones (2)" in outcome.stderr
