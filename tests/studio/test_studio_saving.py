"""The studio's open folder, beside other programs that write to it."""

import shutil

import filelock
import pytest
from edit_helpers import new_result

import hybrid_umss
from hybrid_umss.io.results import locking
from hybrid_umss.studio.saving import OpenFolder


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """An open folder that saves only when the test says so."""
    monkeypatch.setattr(OpenFolder, "_keep", lambda self: None)
    new_result().save(tmp_path / "take")
    return OpenFolder(tmp_path / "take")


def keys(result):
    return [[note.midi for note in result.notes(name)] for name in ("high", "low")]


def edit_outside(folder, name):
    hybrid_umss.load(folder).edit(name, transpose=2).save_edits(controls_only=True)


def test_an_unsaved_correction_and_an_outside_edit_of_another_player_both_stay(opened):
    opened.publish(opened.result.copy().join_notes("high", [1, 2]))
    edit_outside(opened.folder, "low")
    assert opened.close() == []
    high, low = keys(hybrid_umss.load(opened.folder))
    assert [high, low] == keys(opened.result) and len(high) == 2 and low == [52, 57]


def test_keeping_the_studios_version_of_one_player_keeps_the_outside_edit_of_another(opened):
    opened.publish(opened.result.copy().edit("high", transpose=1))
    edit_outside(opened.folder, "high")
    edit_outside(opened.folder, "low")
    opened.save()
    assert opened.conflict
    opened.settle(keep_file=False)
    opened.save()
    assert keys(hybrid_umss.load(opened.folder)) == keys(opened.result) == [[70, 73, 77], [52, 57]]


def test_a_stem_that_is_only_touched_changes_nothing(opened):
    opened.publish(opened.result.copy().edit("high", transpose=1))
    (opened.folder / "stems/low.wav").touch()
    opened.save()
    assert not opened.unsaved and not opened.trouble and opened.result.can_undo


def test_ctrl_c_while_the_last_save_waits_leaves_the_edits_beside_their_file(opened):
    def interrupt(stage, done):
        assert stage.startswith("Waiting for")
        raise KeyboardInterrupt

    opened.publish(opened.result.copy().edit("high", transpose=1))
    with filelock.FileLock(locking.work_folder(opened.folder) / "lock"):
        assert "high.csv.unsaved" in opened.close(interrupt)[-1]
    shutil.move(opened.folder / "controls/high.csv.unsaved", opened.folder / "controls/high.csv")
    assert keys(hybrid_umss.load(opened.folder))[0] == [70, 73, 77]
