"""Bars that are cut out of a MusicXML score read as they do in their place."""

from xml.etree.ElementTree import fromstring, tostring

import music21

from hybrid_umss.io.scores.musicxml_excerpt import excerpt
from hybrid_umss.io.scores.musicxml_implied import complete
from tests.own_page_helpers import TIE, TIED, direction, note, opening, score_xml, slur

PLAIN = note("C5") + note("D5") + note("E5")


def cut(indices, shown=(0,), **parts):
    score = excerpt(fromstring(score_xml(**parts)), shown, indices)
    for part in score.iterfind("part"):
        complete(part)
    return score


def kinds(score, tag):
    return [[sign.get("type") for sign in bar.iter(tag)] for bar in score.iter("measure")]


def test_a_passage_has_the_clef_key_and_numbers_that_are_in_force_there():
    change = (
        "<attributes><key><fifths>-3</fifths></key><clef><sign>C</sign><line>4</line></clef></attributes>"
    )
    back = "<attributes><clef><sign>F</sign><line>4</line></clef></attributes>"
    score = cut([2, 4], cello=[opening(2, "F4") + PLAIN, change + PLAIN, PLAIN, PLAIN + back, PLAIN])
    first, second = (
        music21.converter.parseData(tostring(score).decode(), format="musicxml")
        .parts[0]
        .getElementsByClass("Measure")
    )
    assert (first.number, first.clef.name, first.keySignature.sharps) == (3, "tenor", -3)
    assert (first.timeSignature.ratioString, first.duration.quarterLength) == ("3/4", 3)
    assert (second.number, second.clef.name, second.keySignature, second.timeSignature) == (
        5,
        "bass",
        None,
        None,
    )


def test_lines_and_slurs_go_on_after_a_cut_and_stop_at_the_next():
    start = opening() + direction('<octave-shift type="down" size="8"/>') + note("C6", 3, slur("start"))
    stop = note("C6", 3, slur("stop")) + direction('<octave-shift type="stop"/>')
    score = cut([1, 2, 5], flute=[start, PLAIN, PLAIN, stop, PLAIN, PLAIN])
    assert kinds(score, "octave-shift") == [["down"], ["stop"], []]
    assert kinds(score, "slur") == [["start"], ["stop"], []]


def test_a_lower_part_gets_the_top_staffs_tempo_and_endings_and_each_ending_is_closed():
    first = '<barline location="left"><ending number="1" type="start"/></barline>'
    tempo = direction("<rehearsal>B</rehearsal>") + direction("<words>pizz.</words>")
    top = [opening() + note("C5") + tempo + note("C5", 2), first + PLAIN, PLAIN]
    score = cut([0, 1], [1], top=top, low=[opening() + PLAIN, PLAIN, PLAIN])
    assert [entry.get("id") for entry in score.iter("score-part")] == ["low"] and not list(
        score.iter("words")
    )
    assert [child.tag for child in score.find("part/measure")][1:4] == ["note", "direction", "note"]
    assert kinds(score, "ending") == [[], ["start", "discontinue"]]


def test_a_rest_of_several_bars_ends_with_the_passage():
    rests = "<attributes><measure-style><multiple-rest>4</multiple-rest></measure-style></attributes>"
    score = cut([0, 1, 2], horn=[opening() + PLAIN, rests + note("r", 3), *[note("r", 3)] * 3])
    assert score.findtext(".//multiple-rest") == "2"


def test_values_beams_accidentals_and_staves_that_a_file_leaves_out_are_written():
    low = "<backup><duration>6</duration></backup>" + note("C3", 3, "<staff>2</staff>")
    bars = [
        opening(1) + note("G#4", 3, TIE),
        note("G#4", 0.5, TIED) + note("G#4", 0.5) + note("F4", 0.5) + note("F4", 0.5) + note("F#4") + low,
    ]
    score = cut([1], piano=bars)
    notes = list(score.iter("note"))
    assert [n.findtext("accidental") for n in notes] == ["sharp", "sharp", "natural", None, "sharp", None]
    assert [n.findtext("beam") for n in notes] == ["begin", "end", "begin", "end", None, None]
    assert [n.findtext("type") + "." * len(n.findall("dot")) for n in notes[3:]] == [
        "eighth",
        "quarter",
        "half.",
    ]
    assert score.findtext(".//staves") == "2" and [sign.text for sign in score.iter("sign")] == ["G", "F"]
