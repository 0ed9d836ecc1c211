"""The engraved part: its notes are the score's, and its marks lie where the playing departs from them."""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import music21

from hybrid_umss.bars import Bar, Key, Metre
from hybrid_umss.controls import Source
from hybrid_umss.io.scores.musicxml_write import part_text
from hybrid_umss.notation.parts import Part
from hybrid_umss.report import sheet
from hybrid_umss.written import Difference, WrittenNote

CLARINET = Source("clarinet", 71, ())


def written(bar, beat, quarters, midi, number=None):
    start_s = 3 * bar + beat - 1
    return WrittenNote(start_s, start_s + quarters, midi, start_s, bar, beat, quarters, number)


def bars(count):
    return [Bar(str(i), 3 * i, 3 * i + 3, 3, Metre(3, 4), Key(-1), index=i) for i in range(count)]


def test_the_part_has_the_scores_own_values_at_written_pitch():
    triplet = [written(1, round(1 + i / 3, 3), 0.333, 65 + 2 * i) for i in range(3)]
    notes = [
        written(0, 3, 1, 60),
        *triplet,
        written(1, 2, 0.5, 70),
        written(1, 3, 2.5, 72),
        written(3, 3, 1, 65),
    ]
    upbeat, *whole, cut = bars(4)
    part = Part.written(CLARINET, notes, [replace(upbeat, quarters=1), *whole, replace(cut, quarters=1)])
    read = music21.converter.parseData(part_text(part), format="musicxml").stripTies().flatten().notes
    third = Fraction(1, 3)
    assert [note.offset for note in read] == [0, 1, 1 + third, 1 + 2 * third, 2, 3, 9]
    assert [note.quarterLength for note in read] == [1, third, third, third, 0.5, 2.5, 1]
    assert [note.pitch.midi for note in read] == [note.midi + 2 for note in notes]


def test_a_long_part_keeps_the_lines_with_mistakes_and_marks_each_in_its_bar(monkeypatch):
    notes = [written(i // 3, 1 + i % 3, 1, 65 + i % 5, i + 1) for i in range(900)]
    rows = [
        Difference("clarinet", 600, "wrong", 65, 64, note=601),
        Difference("clarinet", 604.5, "extra", played=70, note=999),
        Difference("clarinet", 899, "missed", 69),
    ]
    monkeypatch.setattr(sheet, "MOST_LINES", 2)
    monkeypatch.setattr(sheet.lesson, "written", lambda *_: notes)
    result = SimpleNamespace(sources=[CLARINET], bars=bars(300))
    (part,) = sheet.sheets_data(result, rows)
    assert len(part["lines"]) == 2 < part["count"]
    found = [
        (bar["number"], mark["label"])
        for line in part["lines"]
        for mark in line["marks"]
        for bar in line["bars"]
        if bar["left"] < mark["x"] < bar["right"]
    ]
    assert found == [("200", "played F♯4"), ("201", "extra C5"), ("299", "missed")]


def test_a_score_without_bars_is_engraved_too():
    notes = [WrittenNote(i / 2, i / 2 + 0.5, 60 + i, i / 2) for i in range(4)]
    line = sheet.Sheet(Part.written(CLARINET, notes, ()), notes).line(0)
    assert {head for _, _, head in line["shapes"]} == {0, 1, 2, 3, 4}
