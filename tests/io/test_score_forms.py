"""The order of a score's bars: jumps, careless endings and movements."""

import re

import pytest
from music21 import corpus

from hybrid_umss.io.scores.musicxml_document import musicxml_document
from hybrid_umss.io.scores.repeats import read_form
from tests.score_helpers import direction, metre, note, notes, read, words

WHOLE = note("C5", 2) + note("D5", 2)
SIGNS = {
    "|:": '<barline location="left"><repeat direction="forward"/></barline>',
    ":|": '<barline><repeat direction="backward"/></barline>',
    "]": '<barline><ending number="" type="stop"/></barline>',
    "||": "<barline><bar-style>light-light</bar-style></barline>",
    "|]": "<barline><bar-style>light-heavy</bar-style></barline>",
    "$": direction("<segno/>"),
    "@": direction("<coda/>"),
    "x": WHOLE,
    "r": note("C5", 2) + note("r", 2),
    "3/4": metre(3),
    "bb": "<attributes><key><fifths>-2</fifths></key></attributes>",
}


def bar(text):
    """Signs are those of `SIGNS`, "[1" for an ending, 'words', {sound attributes} and <raw XML>."""
    xml = ""
    for sign in re.findall(r"'.*?'|\{.*?\}|<.*>|\S+", text):
        if sign[0] == "[":
            xml += f'<barline location="left"><ending number="{sign[1:]}" type="start"/></barline>'
        else:
            xml += {"'": words(sign[1:-1]), "{": f"<sound {sign[1:-1]}/>", "<": sign}.get(sign[0]) or SIGNS[
                sign
            ]
    return xml


def form(folder, text, **options):
    return read(folder, *map(bar, text.split(";")), **options)


def order(score):
    return "".join(str(bar.index + 1) for bar in score.bars)


AL_CODA = direction("<words>D.S.</words><segno/><words>al</words><coda/>")
FORMS = {
    "named segnos": ('{segno="a"} x; {segno="b"} x; x {dalsegno="a"}; x {dalsegno="b"}', "1231234234"),
    "named codas": (
        '{segno="s"} x {tocoda="b"}; x {tocoda="a"}; x {dalsegno="s"};'
        '{coda="a"} x {dalsegno="s"}; {coda="b"} x',
        "12312415",
    ),
    "numbered in words": (
        "$ x 'To Coda II'; x 'To Coda I'; x 'D.S.'; 'Coda 1' x 'D.S.'; 'Coda 2' x",
        "12312415",
    ),
    "a double segno": ("'𝄋𝄋' x; $ x; x 'D.S.S.' ||; x", "1231234"),
    "a jump twice": ('x; x {dacapo="yes" time-only="1, 2"}; x', "1212123"),
    "a coda the third time": (
        'x {tocoda="c" time-only="3"}; x {dacapo="yes" time-only="1,2"}; {coda="c"} x',
        "121213",
    ),
    "a Fine the third time": ('x {fine="yes" time-only="3"}; x {dacapo="yes" time-only="1,2"}', "12121"),
    "a coda from a repeat": ('x {tocoda="c"}; x :|; {coda="c"} x', "1213"),
    "a coda in words": ("x; x 'To Coda'; x 'D.C. al Coda'; 'Coda' x; x", "1231245"),
    "signs among words": (f"x; $ x; x 'To 𝄌'; x {AL_CODA}; @ x", "1234235"),
    "a font's signs": ("x; '\ue047' x 'al \ue048'; x '\ue045 al Coda'; '\ue048' x", "12324"),
    "a pair of coda signs": ("x; x @; x 'D.C. al Coda'; @ x", "123124"),
    "signs on bar lines": ('x <barline segno="s"><segno/></barline>; x; x {dalsegno="s"}', "12323"),
    "words that are no jump": (
        "x 'cresc. al fine'; x 'tacet on D.S.'; x 'senza D.C.'; x '(D.C. only)'",
        "1234",
    ),
    "a coda and then a Fine": ("$ x 'To Coda'; x 'Fine'; x 'D.S. al Coda'; @ x 'D.C. al Fine'", "1231412"),
    "with repeats": ("x 'Fine' :|; x 'D.C. con repetizione'", "11211"),
    "a minuet ends at its trio": ("x; x :|; 'Trio' x; x 'Menuetto D.C.'", "12123412"),
    "and goes on to its coda": ("x; 'Trio' x 'Men. da capo e poi la Coda' ||; 'Coda' x", "1213"),
    "a trio known by its key": ("x; x :|; bb x; x 'Menuetto da capo'", "12123412"),
    "up to the segno": ("x; x; $ x; x 'D.C. al Segno' ||; $ x", "1234125"),
    "up to the segno, and then the coda": ("x; x $; x 'Da Capo sin al 𝄋, e poi la Coda'; 'Coda' x", "123124"),
    "da capo from the segno": ("x; $ x; x 'D.C. dal Segno'", "12323"),
    "an old aria's segno": ("x; $ x 'Fine'; x 'Da Capo al Segno'", "1232"),
    "a Fine for the second time": ("x; x 'Fine 2nd time'; x 'D.C.'", "12312"),
    "words a bar early": ("x 'Fine'; x; x 'D.C. al Fine'; x |]", "12341"),
    "a trio's repeat": ("x 'Fine'; 'Trio' x; x :|; x 'D.C.'", "1232341"),
    "a short bracket": ("x; [1 x ]; x; x :|; [2 x ]; x", "1234156"),
    "a bracket with no start": ("x; x ] :|; [2 x ]; x", "12134"),
    "no numbers": ("x; [ x ] :|; [ x ]", "1213"),
    "the same number": ("x; [2 x ] :|; [2 x ]", "1213"),
    "a number left out": ("x; [1 x ] :|; [3 x ]", "121213"),
    "no repeat sign": ("x; [1 x ]; [2 x ]", "1213"),
    "no first ending": ("x; x :|; [2 x ]; x", "121234"),
    "no second ending": ("x; [1 x ] :|; x; x :|", "1213434"),
    "no end to the second": ("x; [1 x ] :|; [2 x; x; x :|", "12134545"),
    "alternate endings": ("x; [1,3 x ] :|; [2 x ] :|; [4 x ]", "12131214"),
    "a jump in an ending": ("x; [1 x ] :|; [2 x 'D.C.' ]; [3 x ]", "121314"),
    "an ending for the Fine": ("x; [1 x ] :|; [2 x ]; [3 x 'Fine' ]; x 'D.C. al Fine'", "1213514"),
}


@pytest.mark.parametrize("case", FORMS)
def test_bars_are_played_as_a_musician_would(case, tmp_path):
    text, expected = FORMS[case]
    score = form(tmp_path, text)
    assert (order(score), score.warnings, len(score.movements)) == (expected, [], 1)


@pytest.mark.parametrize(
    ("text", "played", "movements"),
    [
        ("x |]; 'II. Menuetto' x 'Fine'; x 'D.C. al Fine' |]; 'Presto' x", "12324", "01112"),
        ("r; 'Menuetto' 3/4 x; x :|", "12323", "01111"),
        ("x 'Fine' |]; 'Allegro' x 'Fine'; x 'D.C.'", "1232", "0111"),
        ("'Adagio' r ||; 'Allegro' 3/4 x", "12", "00"),
        ("x 'Fine' |]; 'Menuet II' 3/4 x 'Menuet I da capo'", "121", "000"),
        ("x |]; 'Menuet II' x 'Menuet I da capo'", "121", "000"),
        ("x 'Fine' |]; 'Scherzo' x; 'Trio' x 'D.C.'", "1232", "0111"),
        ("$ x |]; 'Lento' x 'D.S.'", "121", "000"),
    ],
)
def test_jumps_and_repeats_stay_in_their_movement(text, played, movements, tmp_path):
    score = form(tmp_path, text)
    assert (order(score), "".join(str(bar.movement) for bar in score.bars)) == (played, movements)


def test_a_movement_has_its_title_its_upbeat_and_a_pause_before_it(tmp_path):
    bars = words("I. Largo") + WHOLE, WHOLE, words("dolce") + words("Presto") + note("E5", 1), WHOLE
    score = read(tmp_path, *bars, numbers=[1, 2, 0, 1])
    assert score.movements == ("I. Largo", "Presto") and score.pauses_s == ((8, 8),)
    assert score.bars[2].beat_at(8) == notes(score)[4].beat == 4


def test_bars_that_are_never_played_get_a_warning(tmp_path):
    (warning,) = form(tmp_path, "x 'To Coda'; x 'D.C. al Coda'; x; x; @ x").warnings
    assert "a.musicxml never reach bars 3 to 4;" in warning


def test_notes_and_ties_for_one_time_through(tmp_path):
    tie = '<tie type="start" time-only="1"/>'
    first = note("C5", 2, attributes='time-only="2"') + note("D5", 2, more=tie)
    score = read(tmp_path, first, note("D5", 4) + SIGNS[":|"])
    assert [(n.start_s, n.midi) for n in notes(score)] == [(2, 74), (8, 72), (10, 74), (12, 74)]


@pytest.mark.parametrize(
    ("work", "jump", "to"),
    [("beethoven/opus18no5", 336, 228), ("beethoven/opus132", 388, 510), ("mozart/k458/movement2", 60, 62)],
)
def test_quartets_lose_no_bar(work, jump, to):
    path = corpus.getWork(work, fileExtensions=("mxl",))
    played = read_form(musicxml_document(path.read_bytes(), path), path)
    assert set(played.order) == set(range(len(played.signs)))
    assert (jump, to) in zip(played.order, played.order[1:], strict=False)
