"""The engraved part: its notes are the score's, and its marks lie where the playing departs from them."""

from dataclasses import replace
from fractions import Fraction

import music21

from hybrid_umss import Result
from hybrid_umss.bars import Bar, Key, Metre
from hybrid_umss.controls import Source
from hybrid_umss.io.scores.musicxml_write import document_text, part_score
from hybrid_umss.notation.parts import Part
from hybrid_umss.report import sheet
from hybrid_umss.written import Difference, FollowedPart, FollowedScore, WrittenNote
from tests.lesson_helpers import new_lesson

CLARINET = Source("clarinet", 71, ())


def written(bar, beat, quarters, midi, number=None):
    start_s = 3 * bar + beat - 1
    return WrittenNote(start_s, start_s + quarters, midi, start_s, bar, beat, quarters, number)


def bars(count):
    return [Bar(str(i), 3 * i, 3 * i + 3, 3, Metre(3, 4), Key(-1), index=i) for i in range(count)]


def sheet_of(notes, in_bars, rows=()):
    stored, score = new_lesson()._stored, FollowedScore((FollowedPart("clarinet", 0, notes),), in_bars)
    analysis = replace(stored.analysis, sources=(CLARINET,), score=score)
    return sheet.sheets_data(Result(replace(stored, analysis=analysis)), rows)[0]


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
    read = (
        music21.converter.parseData(document_text(part_score(part)), format="musicxml")
        .stripTies()
        .flatten()
        .notes
    )
    third = Fraction(1, 3)
    assert [note.offset for note in read] == [0, 1, 1 + third, 1 + 2 * third, 2, 3, 9]
    assert [note.quarterLength for note in read] == [1, third, third, third, 0.5, 2.5, 1]
    assert [note.pitch.midi for note in read] == [note.midi + 2 for note in notes]


def test_a_long_part_keeps_the_lines_with_mistakes_and_marks_each_in_its_bar(monkeypatch):
    notes = [written(i // 3, 1 + i % 3, 1, 65 + i % 5, i + 1) for i in range(900)]
    rows = [
        Difference("clarinet", 600, "wrong", 65, 64, note=601, index=600),
        Difference("clarinet", 604.5, "extra", played=70, note=999),
        Difference("clarinet", 899, "missed", 69, index=899),
    ]
    monkeypatch.setattr(sheet, "MOST_LINES", 2)
    part = sheet_of(notes, bars(300), rows)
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
    line = sheet_of(notes, ())["lines"][0]
    assert {head for _, _, head in line["shapes"]} == {0, 1, 2, 3, 4}


def test_a_note_that_is_tied_over_a_line_break_keeps_its_sharp_and_its_tie():
    lines = sheet_of([written(0, 1, 36, 66)], bars(12))["lines"]
    assert len(lines) == 2
    for line in lines:
        sharps = [shape for _, shape, head in line["shapes"] if head and shape.get("href") == "#glyph-E262"]
        ties = [shape for _, shape, _ in line["shapes"] if "C" in shape.get("d", "")]
        assert (len(sharps), len(ties)) == (1, len(line["bars"]))


def test_a_crowded_line_keeps_all_its_bars():
    notes = [written(i // 15, 1 + i % 15 / 8, 0.125, 61 + i * 5 % 12) for i in range(30)]
    (line,) = sheet_of(notes, bars(2))["lines"]
    assert len(line["bars"]) == 2 and {head for _, _, head in line["shapes"]} == set(range(31))
