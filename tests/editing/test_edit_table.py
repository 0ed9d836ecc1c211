"""The edits are declared once, and a note's edits are listed as they were made."""

import csv
import inspect
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from edit_helpers import made_result

from hybrid_umss import InputError, Result
from hybrid_umss.cli.edit import edit as command
from hybrid_umss.edit_table import EDITS
from hybrid_umss.editing.edits import apply
from hybrid_umss.editing.edits.applied import describe_edits
from hybrid_umss.studio.messages import Changes

NUMBERS = [edit for edit in EDITS if edit.limits]


@pytest.fixture(scope="module")
def made():
    return made_result()


@pytest.fixture
def take(made):
    return Result.of(*made)


def listed(result, number, source="high"):
    fitted = next(s.fitted for s in result.sources if s.name == source)
    return describe_edits(result.controls[source], fitted, number)


def test_python_the_command_and_the_studio_take_every_edit(take):
    keywords, options = inspect.signature(take.edit).parameters, {p.name: p.opts for p in command.params}
    for edit in EDITS:
        assert keywords[edit.name].default == edit.default
        assert options[edit.name] == [f"--{edit.word}"]
    assert list(Changes.model_fields) == [edit.name for edit in EDITS]
    with pytest.raises(TypeError, match="unexpected keyword argument 'gain'"):
        take.edit("high", gain=3)


def test_the_manual_has_every_edit_in_order_with_its_range():
    text = (Path(__file__).parents[2] / "docs/guide/editing.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(--.*?)` \| `(\w+)` \|(.*?)\|", text.partition("\n## Edits\n")[2], re.MULTILINE)
    assert [(option, name, limits.strip()) for option, name, limits in rows] == [
        (
            f"--{edit.word} {edit.unit.metavar}" if edit.unit else f"--{edit.word}",
            edit.name,
            "{:g} to {:g}".format(*edit.limits) if edit.limits else "",
        )
        for edit in EDITS
    ]


@pytest.mark.parametrize("edit", NUMBERS, ids=lambda edit: edit.name)
def test_an_amount_beyond_its_limits_is_refused_and_no_slider_reaches_one(take, edit):
    lowest, highest = edit.limits
    for amount in (lowest - 0.01, highest + 0.01):
        with pytest.raises(InputError, match=f"^{edit.word} is .* from {lowest:g} to {highest:g}$"):
            take.edit("high", **{edit.name: amount})
    if edit.slider:
        ends = np.array([edit.slider.lowest, edit.slider.highest]) / edit.unit.scale
        assert lowest <= ends[0] <= edit.default <= ends[1] <= highest


def test_an_edit_that_the_renderer_does_not_take_is_refused(take, monkeypatch):
    table = [replace(edit, renderers=("stem",)) if edit.name == "vibrato" else edit for edit in EDITS]
    monkeypatch.setattr(apply, "EDITS", table)
    with pytest.raises(InputError, match=r"^high takes no vibrato; leave"):
        take.edit("high", gain_db=3, vibrato=2)
    assert listed(take.edit("high", gain_db=3, vibrato=1), 1) == ["gain +3 dB"]


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([], []),
        ([{"transpose": -2.25, "gain_db": -3}], ["-2 st", "-25¢", "gain -3 dB"]),
        ([{"vibrato": 2}, {"transpose": 1}, {"vibrato": 1.5}], ["+1 st", "vibrato 300%"]),
        ([{"vibrato": 2}, {"vibrato": 0.5}], []),
        ([{"vibrato": 0, "mute": True}], ["vibrato 0%", "muted"]),
        ([{"brightness_db": 1.25, "breath_db": -6}], ["brightness +1.25 dB/oct", "breath -6 dB"]),
        ([{"timbre": "low", "morph": 0.5}], ["timbre 50%"]),
        (
            [{"vibrato": 3}, {"move_s": 0.16, "stretch": 1.2}],
            ["vibrato 300%", "moved +160 ms", "length 120%"],
        ),
        ([{"stretch": 0.6}, {"vibrato": 3}], ["vibrato 300%", "length 60%"]),
        ([{"vibrato": 2, "move_s": 0.2}, {"reset": True, "gain_db": 1}], ["gain +1 dB"]),
    ],
    ids=str,
)
def test_a_notes_edits_are_listed(take, edits, words):
    for edit in edits:
        take.edit("high", note=2, **edit)
    assert listed(take, 2) == words
    assert listed(take, 1) == []


@pytest.mark.parametrize(
    ("number", "edit", "words"),
    [(2, {"move_s": 0.32}, ["moved +320 ms"]), (1, {"stretch": 0.6}, ["length 60%"])],
    ids=str,
)
def test_a_move_needs_no_record(take, number, edit, words):
    take.edit("high", note=number, **edit).controls["high"].applied[:] = 0
    assert listed(take, number) == words


def test_a_drawn_pitch_replaces_the_vibrato(take):
    take.edit("high", note=1, vibrato=2).draw_pitch("high", [0.3, 1.1], [440, 440])
    assert listed(take, 1) == ["pitch redrawn"]


def test_the_record_follows_corrections(take):
    take.edit("high", note=[2, 3], vibrato=2, transpose=1)
    later = take.split_note("high", 3, 3.6)
    assert listed(take, 3) == listed(take, later) == ["+1 st", "vibrato 200%"]
    take.refit(1.2, 2.0, source="low")
    assert listed(take, 2) == ["+1 st", "vibrato 200%"]
    take.refit(1.2, 2.0, source="high")
    assert listed(take, 2) == []
    assert listed(take.edit("high", note=2, vibrato=0.5), 2) == ["vibrato 50%"]


def test_the_record_goes_to_another_player(take):
    take.edit("high", note=3, vibrato=2).give_note("high", 3, "low")
    [number] = [note.number for note in take.notes("low") if note.midi == 76]
    assert listed(take, number, "low") == ["vibrato 200%"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda row, played: row, ["vibrato 200%"]),
        (lambda row, played: row | {"f0_hz": 2 * float(row["f0_hz"] or 0)}, ["+12 st", "vibrato 200%"]),
        (lambda row, played: row | {"f0_hz": played["f0_hz"]}, []),
        (lambda row, played: row | {"f0_hz": row["f0_hz"] and 440}, ["pitch redrawn"]),
        (lambda row, played: row | {"applied_vibrato": 5}, ["pitch redrawn"]),
        (lambda row, played: row | {"applied_cents": "inf", "applied_sum": ""}, ["pitch redrawn"]),
        (lambda row, played: {name: row[name] for name in played}, ["pitch redrawn"]),
    ],
    ids=["kept", "octave", "put back", "flattened", "retyped record", "broken record", "older release"],
)
def test_a_changed_file_gets_a_true_description(take, tmp_path, change, words):
    def rows():
        return list(csv.DictReader(path.read_text().splitlines()))

    path = tmp_path / "take/controls/high.csv"
    take.save(tmp_path / "take")
    played = rows()
    take.edit("high", note=1, vibrato=2).save_edits(controls_only=True)
    changed = list(map(change, rows(), played))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([changed[0], *(row.values() for row in changed)])
    shapes = [text for text in listed(Result.load(tmp_path / "take"), 1) if "¢" not in text]
    assert shapes == words
