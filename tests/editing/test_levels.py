"""A change of level changes no time and no pitch, and loses nothing."""

import csv
from dataclasses import replace

import numpy as np
import pretty_midi
import pytest

import hybrid_umss

LEVELS = [
    {"mute": True},
    {"gain_db": -120},
    {"gain_db": -3.337},
    {"start_s": 0.45, "end_s": 2.2, "mute": True},
    {"start_s": 0.45, "end_s": 2.2, "gain_db": 40},
]


def timing(result):
    notes = [replace(note, velocity=1) for note in result.notes("violin")]
    return notes, result.intonation("violin"), result.rhythm().beats_s.tolist()


def reopened(result):
    result.save_edits(controls_only=True)
    return hybrid_umss.load(result.folder)


@pytest.mark.parametrize("level", LEVELS, ids=str)
def test_notes_and_beats_stay_where_they_are(result, level):
    result.edit("violin", note=2, stretch=0.8).add_note("violin", 3.2, 3.6, 70)
    before = timing(result)
    assert timing(result.edit("violin", **level)) == before == timing(reopened(result))


@pytest.mark.parametrize("level", LEVELS, ids=str)
@pytest.mark.parametrize(
    "change",
    [
        lambda result: result.edit("violin", stretch=0.9, tune=1, vibrato=0.5),
        lambda result: result.move_boundary("violin", 1, end_s=0.9),
        lambda result: result.give_note("violin", 2, "clarinet"),
    ],
    ids=["edit", "boundary", "give"],
)
def test_a_later_change_has_the_same_times(result, level, change):
    def times(result):
        return [(n.start_s, n.end_s, n.midi) for name in result.controls for n in result.notes(name)]

    assert times(change(result.copy().edit("violin", **level))) == times(change(result))


def test_gains_that_cancel_give_the_recording_back(result):
    mix, notes = result.render(), result.notes("violin")
    result = reopened(result.edit("violin", gain_db=-120))
    result.edit("violin", gain_db=60).edit("violin", gain_db=60)
    assert result.notes("violin") == notes and np.array_equal(result.render(), mix)


def test_no_gain_makes_a_muted_note_sound(result):
    result.edit("violin", mute=True)
    for _ in range(20):
        result.edit("violin", gain_db=60)
    assert not result.render("violin", resynthesize=True).any()


def test_the_muted_end_of_a_note_is_not_exported(result, tmp_path):
    first, second = result.notes("violin")[:2]
    result.edit("violin", start_s=0.48, end_s=second.end_s, mute=True).save_midi(tmp_path / "a.mid", "violin")
    notes = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid")).instruments[0].notes
    assert (notes[0].start, notes[0].end) == pytest.approx((first.start_s, 0.48), abs=0.002)
    assert notes[1].start > second.end_s - 0.002


def test_a_spreadsheet_can_give_a_muted_note_a_level(result):
    path = reopened(result.edit("violin", note=1, mute=True)).folder / "controls/violin.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"loudness_db": -30} if row["note"] == "1" else row for row in rows)
    controls = hybrid_umss.load(result.folder).edit("violin", note=1, gain_db=4).controls["violin"]
    assert controls.loudness_db[controls.note == 1] == pytest.approx(-26)
