"""A source may have any number of lines: each of its notes is edited, corrected and stored alone."""

import base64
from dataclasses import replace

import numpy as np
import pytest
from edit_helpers import band_db, hz, made_result, passage

import hybrid_umss
from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Source
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.report.rolls import Roll, roll_data
from hybrid_umss.studio import views


@pytest.fixture
def chords(tmp_path):
    """One source whose first chord is A4, F3 and D3. Its notes are numbered 1, 101 and 201."""
    analysis, duet, origin, decoder = made_result()
    high, low = (source.lines[0] for source in analysis.sources)
    raised = Result.of(analysis, duet, origin, decoder).edit("low", transpose=3)
    middle = replace(low, fitted=raised.controls["low"], stem=raised.render("low", resynthesize=True))
    lines = []
    for rank, line in enumerate((high, middle, low)):
        fitted = replace(line.fitted, note=line.fitted.note + np.int32(100 * rank) * (line.fitted.note > 0))
        lines.append(replace(line, fitted=fitted, notes=find_notes(fitted, 440, {})))
    source = Source.of_lines("viol", 40, lines)
    recording = Recording(source.stem[:], 16_000)
    Result.of(replace(analysis, sources=(source,)), recording, origin, decoder).save(tmp_path / "chords")
    return hybrid_umss.load(tmp_path / "chords")


@pytest.mark.parametrize(("number", "key", "other_key"), [(101, 53, 50), (201, 50, 53)])
def test_one_note_of_three_is_muted_and_stays_so(chords, number, key, other_key):
    def level_db(result, key):
        return band_db(passage(result.render(), 0.6, 1.1), hz(key - 1), hz(key + 1))

    assert [(note.number, note.midi) for note in chords.notes("viol")[:3]] == [(1, 69), (101, 53), (201, 50)]
    before = level_db(chords, key), level_db(chords, other_key)
    chords.edit("viol", note=number, mute=True).save_edits()
    again = hybrid_umss.load(chords.folder)
    assert level_db(again, key) < before[0] - 30
    assert level_db(again, other_key) == pytest.approx(before[1], abs=0.2)


def test_the_studio_and_the_report_get_every_lines_curve(chords):
    frame, [source] = 50, views.roll(chords, 0, 5, 1000)["sources"]
    assert [round(keys[frame]) for keys in (source["curve"], *source["lower_lines"])] == [69, 53, 50]
    assert source["lower"] == source["lower_lines"][0]
    [part] = roll_data(Roll.of("Chords", chords), {"viol": "#ffffff"})["parts"]
    curves = [np.frombuffer(base64.b64decode(curve["hundredths"]), "<i2") for curve in part["pitches"]]
    assert [round(curve[frame] / 100) for curve in curves] == [69, 53, 50]


def test_the_lowest_line_is_corrected_and_restored(chords):
    mix, notes = chords.render(), chords.notes("viol")
    later = chords.split_note("viol", 201, 1.0)
    chords.refit(0.8, 1.2).save_edits()
    again = hybrid_umss.load(chords.folder)
    assert [note.number for note in again.sources[0].lines[2].notes] == [201, later, 202]
    assert again.render() == pytest.approx(mix, abs=1e-6)
    assert again.restore_first_fit().notes("viol") == notes
