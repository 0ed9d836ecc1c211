"""The score's own file is kept, engraved and marked, and the marked part is saved as MusicXML."""

import json
from dataclasses import replace
from itertools import pairwise
from xml.etree.ElementTree import SubElement, fromstring, tostring

import music21
import pytest

import hybrid_umss
from hybrid_umss.bars import Bar, Metre
from hybrid_umss.errors import InputError
from hybrid_umss.io.results.score_file import SCORE_FILE
from hybrid_umss.io.scores.repeats import read_form
from hybrid_umss.report import engraver, own_page
from hybrid_umss.report.findings import findings
from hybrid_umss.report.marks import MarkedPart
from hybrid_umss.report.own_page import OwnPage
from hybrid_umss.report.sheet import Sheet, font_for, sheets_data
from hybrid_umss.written import Difference, FollowedPart, FollowedScore, WrittenNote
from tests.lesson_helpers import new_lesson
from tests.own_page_helpers import MARKUP, TIE, TIED, direction, note, opening, own_lesson, score_xml

SHARP, PIANISSIMO = "#glyph-E262", "#glyph-E52B"
RED, PURPLE, BLUE = "#D11A2A", "#9A2BC4", "#1463D6"


def sheet_of(bars, takes, rows=(), transpose=0):
    """Engrave one part, of which `takes` of bars were played. Each bar lasts 3 s, and its notes are C5."""
    text = score_xml(part=bars)
    every = fromstring(text)
    elements, order = list(every.iter("note")), [index for take in takes for index in take]
    played = tuple(Bar(str(i + 1), 3 * at, 3 * at + 3, 3, Metre(3, 4), index=i) for at, i in enumerate(order))
    notes = tuple(
        WrittenNote(3 * at + k / 9, 3 * at + 1, 72, 0, at, elements=(elements.index(element),))
        for at, index in enumerate(order)
        for k, element in enumerate(every.find("part")[index].findall("note[pitch]"))
    )
    ends = [3 * sum(map(len, takes[:count])) for count in range(len(takes) + 1)]
    score = FollowedScore((), played, tuple(pairwise(ends)), tuple(range(1, len(ends))))
    page = OwnPage.of(text.encode(), score, FollowedPart("part", transpose, notes))
    sheet = Sheet(MarkedPart("part", page, score, notes, rows))
    return [sheet.line(index) for index in range(len(sheet.lines))]


def glyphs(line, head=None):
    return [shape.get("href") for _, shape, of in line["shapes"] if head in (None, of)]


def words(line):
    return [text for _, stretches in line["words"] for _, text in stretches]


def test_the_page_has_the_files_words_dynamics_and_spelling_and_no_address():
    lesson = own_lesson()
    high, low = sheets_data(lesson, lesson.differences)
    (line,) = high["lines"]
    assert high["own"] and {MARKUP, "<a href=x>la</a>"} <= set(words(line)) and PIANISSIMO in glyphs(line)
    extra, wrong = line["marks"]
    assert (extra["label"], wrong["label"]) == ("extra C5", "played E5") and SHARP in glyphs(
        line, *wrong["heads"]
    )
    assert [(mark["label"], mark["heads"]) for mark in low["lines"][0]["marks"]] == [
        ("played D3", (6,)),
        ("missed", (10,)),
    ]
    assert wrong["title"] == findings(lesson, lesson.differences)[0]["rows"][2]["text"] == "wrong: E5 for E♯5"
    assert "example.invalid" not in json.dumps([high, low])


def test_signs_among_words_get_their_font_and_unknown_ones_are_left_out():
    segno, unknown = "\ue047", "\ue167"
    lines = sheet_of([opening() + direction(f"<words>dal {segno}{unknown}</words>") + note("C5", 3)], [[0]])
    assert "".join(words(lines[0])) == f"dal {segno}" and font_for(lines)
    assert not font_for(sheet_of([opening() + direction("<words>dolce</words>") + note("C5", 3)], [[0]]))


def test_takes_of_a_passage_in_a_long_score_are_engraved_and_marked_one_by_one():
    bars = [opening() + note("C5", 3), *[note("C5", 3)] * 999]
    rows = [Difference("part", 6, "jump", take=2), Difference("part", 9, "wrong", 72, 74, take=2, index=3)]
    rows.append(replace(rows[-1], time_s=9.5))  # another stroke of a tremolo
    first, second = sheet_of(bars, [[700, 701], [700, 701, 702]], rows)
    assert (first["heading"], first["marks"], second["heading"]) == ("Take 1", [], "Take 2")
    assert [(bar["number"], bar["start"]) for bar in second["bars"]] == [("701", 6), ("702", 9), ("703", 12)]
    (mark,) = second["marks"]
    assert mark["label"] == "played D5" and second["bars"][1]["left"] < mark["x"] < second["bars"][1]["right"]


def test_a_repeat_begins_a_new_line_and_a_long_rest_is_one_bar():
    rests = "<attributes><measure-style><multiple-rest>2</multiple-rest></measure-style></attributes>"
    first, again = sheet_of([opening() + note("C5", 3), rests + note("r", 3), note("r", 3)], [[0, 1, 2, 0]])
    assert [(bar["start"], bar["end"]) for bar in first["bars"]] == [(0, 3), (3, 9)]
    assert (first["heading"], again["heading"], again["take"]) == ("", "Again from bar 1", None)


def test_a_note_that_is_tied_over_a_line_break_keeps_its_sharp():
    bars = [opening() + note("F#4", 3, TIE), *[note("F#4", 3, TIED + TIE)] * 29]
    lines = sheet_of(bars, [range(30)])
    assert len(lines) > 1 and [glyphs(line).count(SHARP) for line in lines] == [1] * len(lines)


def test_a_pianos_marks_are_on_both_staves_and_name_notes_as_they_are_read():
    shift = "<transpose><chromatic>-2</chromatic></transpose>"
    low = "<backup><duration>6</duration></backup>" + note("C3", 3, "<staff>2</staff>")
    rows = [Difference("part", 0, "wrong", 72, 75, index=1), Difference("part", 0, "missed", 48, index=2)]
    (line,) = sheet_of([opening(more=shift) + note("C5", 3) + note("+E5", 3) + low], [[0]], rows, transpose=3)
    upper, lower = sorted(line["marks"], key=lambda mark: mark["y"])
    assert line["staves"] == 2 and (upper["label"], upper["heads"], upper["above"]) == (
        "played D5",
        (2,),
        True,
    )
    assert upper["title"] == "wrong: E♭5 for C5"
    assert (lower["label"], lower["above"]) == ("missed", False)


def test_each_take_has_its_own_list_with_places_in_words():
    stored = new_lesson()._stored
    score = replace(stored.analysis.score, passages_s=((0, 2.8), (2.8, 4.9), (4.9, 5)), takes=(1, 2, 3))
    lesson = hybrid_umss.Result(replace(stored, analysis=replace(stored.analysis, score=score)))
    rows = [
        Difference("high", 0.8, "extra", played=72, bar="1", beat=1.5),
        Difference("low", 4, "missed", 57, take=2),
    ]
    lists = findings(lesson, rows)[:3]
    assert [(found["title"], len(found["rows"])) for found in lists] == [
        (f"Mistakes in take {take}", count) for take, count in ((1, 1), (2, 1), (3, 0))
    ]
    assert lists[0]["rows"][0]["place"] == 'bar 1, the "and" of beat 1'


def test_a_file_that_the_engraver_fails_on_is_set_from_its_notes(monkeypatch, tmp_path):
    lesson = own_lesson()
    monkeypatch.setattr(own_page, "_engraved", own_page._engraved.__wrapped__)  # without its cache
    monkeypatch.setattr(engraver, "__file__", str(crash := tmp_path / "crash.py"))
    crash.write_text("import os; os._exit(139)")
    high, _ = sheets_data(lesson, lesson.differences)
    assert not high["own"] and [mark["label"] for mark in high["lines"][0]["marks"]] == [
        "extra C5",
        "played E5",
    ]


def marked(text):
    """Return the coloured notes and the coloured words of each part, as music21 reads them."""
    parts = music21.converter.parseData(text, format="musicxml").parts
    notes = [
        [(n.nameWithOctave, n.style.color) for n in part.flatten().notes if n.style.color in (RED, BLUE)]
        for part in parts
    ]
    texts = [part.flatten().getElementsByClass("TextExpression") for part in parts]
    return notes, [[t.content for t in found if t.style.color in (RED, PURPLE, BLUE)] for found in texts]


@pytest.mark.parametrize(("make", "spelling"), [(own_lesson, "E#5"), (new_lesson, "F5")])
def test_the_marked_score_is_saved_with_colours_and_words(make, spelling):
    notes, texts = marked(make().musicxml(marked=True))
    assert notes[0] == [(spelling, RED)] and notes[1] == [("C3", RED), ("A3", BLUE)]
    assert texts == [["extra C5", "played E5"], ["played D3", "missed"]]
    assert marked(make().musicxml("LOW", marked=True)) == (notes[1:], texts[1:])


@pytest.mark.parametrize(
    "repeat",
    ['<barline location="right"><repeat direction="backward"/></barline>', direction("<words>D.C.</words>")],
)
def test_a_saved_repeat_is_written_out_and_is_not_played_twice_more(repeat):
    stored = own_lesson()._stored
    file = score_xml(high=[opening() + note("A4", 3) + repeat]).encode()
    score = stored.analysis.score
    high = replace(score.parts[0], notes=tuple(replace(n, elements=(0,)) for n in score.parts[0].notes))
    score = replace(score, parts=(high,), bars=tuple(replace(bar, index=0, number="1") for bar in score.bars))
    lesson = hybrid_umss.Result(
        replace(stored, analysis=replace(stored.analysis, score=score, score_file=file))
    )
    saved = fromstring(lesson.musicxml(marked=True))
    assert [n.get("color") for n in saved.iter("note")] == [None, RED] and saved.find(".//repeat") is None
    assert "Again from bar 1" in [text.text for text in saved.iter("words")]
    assert read_form(saved, "the saved score").order == [0, 1]


def test_the_folder_keeps_the_score_and_a_damaged_copy_falls_back(tmp_path, cli):
    own_lesson().save(tmp_path / "first")
    folder, output = (tmp_path / "first").rename(tmp_path / "moved"), tmp_path / "marked.musicxml"
    assert "2 mistakes marked" in cli("render", folder, "--marked", "--source", "high", "-o", output).output
    assert marked(output.read_text(encoding="utf-8"))[0] == [[("E#5", RED)]]
    assert "is for sheet music" in cli("render", folder, "--marked", "-o", tmp_path / "x.wav").stderr
    (folder / SCORE_FILE).write_bytes((folder / SCORE_FILE).read_bytes()[:-9])
    damaged = hybrid_umss.load(folder)
    assert marked(damaged.musicxml("high", marked=True))[0] == [[("F5", RED)]]
    damaged.set_reference(440).save_edits()
    assert f"{SCORE_FILE} is missing or damaged" in (folder / "report.html").read_text(encoding="utf-8")


def test_marks_need_a_score_and_take_no_other_metre(result):
    with pytest.raises(InputError, match="no score to mark"):
        result.musicxml(marked=True)
    with pytest.raises(InputError, match="has the score's metre"):
        own_lesson().musicxml(marked=True, metre="2/4")


def test_a_timewise_score_is_kept_and_its_wrong_note_is_marked(duet, tmp_path):
    tunes = {
        "violin": ["D5:1 A5:1 F#5:.5 E5:.5", "D5:1 E5:1 C5:.5 E5:.5", "A5:3"],  # The player has G for that A.
        "clarinet": ["B3:2 D4:1", "B3:1 C4:1.5 G3:.5", "F#3:3"],
    }
    root = fromstring(score_xml(violin=[], clarinet=[]))
    root.tag, root[1:] = "score-timewise", []
    for index in range(3):
        measure = SubElement(root, "measure", number=str(index + 1))
        for name, bars in tunes.items():
            notes = (
                note(word.partition(":")[0], float(word.partition(":")[2])) for word in bars[index].split()
            )
            measure.append(fromstring(f'<part id="{name}">{opening(1) * (not index)}{"".join(notes)}</part>'))
    (score := tmp_path / "score.xml").write_bytes(tostring(root))
    hybrid_umss.transcribe(duet, score=score, device="cpu", output=tmp_path / "lesson")
    score.unlink()
    lesson = hybrid_umss.load(tmp_path / "lesson")
    assert all(part["own"] for part in sheets_data(lesson, lesson.differences))
    notes, texts = marked(lesson.musicxml("violin", marked=True))
    assert notes[0][0] == ("A5", RED) and texts[0][0] == "played G5"
