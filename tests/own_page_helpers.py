"""Small MusicXML scores, and a lesson whose result keeps one."""

import re
from dataclasses import replace
from xml.sax.saxutils import escape

from hybrid_umss import Result
from hybrid_umss.io.scores.musicxml_write import musicxml_bytes
from tests.lesson_helpers import SECOND_BAR, new_lesson

MARKUP = '</script><img src=x onerror="document.title=1"> &lt; é'
TIE, TIED = (f'<tie type="{k}"/><notations><tied type="{k}"/></notations>' for k in ("start", "stop"))


def note(name, quarters=1, more="", attributes=""):
    """A note such as "F#4", or the rest "r", with no value or accidental. A quarter has 2 divisions."""
    if name == "r":
        return f"<note><rest/><duration>{2 * quarters:g}</duration>{more}</note>"
    chord, step, sign, octave = re.fullmatch(r"(\+?)([A-G])([#b]?)(\d)", name).groups()
    pitch = f"<step>{step}</step><alter>{'b #'.find(sign or ' ') - 1}</alter><octave>{octave}</octave>"
    sound = f"{'<chord/>' * len(chord)}<pitch>{pitch}</pitch><duration>{2 * quarters:g}</duration>"
    return f"<note {attributes}>{sound}{more}</note>"


def slur(kind):
    return f'<notations><slur type="{kind}"/></notations>'


def direction(content):
    return f"<direction><direction-type>{content}</direction-type></direction>"


def opening(fifths=0, clef="G2", more=""):
    return (
        f"<attributes><divisions>2</divisions><key><fifths>{fifths}</fifths></key><time><beats>3</beats>"
        f"<beat-type>4</beat-type></time><clef><sign>{clef[0]}</sign><line>{clef[1]}</line></clef>{more}</attributes>"
    )


def score_xml(numbers=None, **parts):
    """A partwise score. Each part is a list of its bars' contents."""
    listed = "".join(f'<score-part id="{name}"><part-name>{name}</part-name></score-part>' for name in parts)
    music = "".join(
        f'<part id="{name}">'
        + "".join(
            f'<measure number="{escape(str(number))}">{bar}</measure>'
            for number, bar in zip(numbers or range(1, len(bars) + 1), bars, strict=True)
        )
        + "</part>"
        for name, bars in parts.items()
    )
    return f'<score-partwise version="4.0"><part-list>{listed}</part-list>{music}</score-partwise>'


def own_lesson():
    """`new_lesson`, with a file of its score. That spells 77 as E sharp, and has markup wherever it can."""
    address = "https://example.invalid/x"
    words = (
        f'<words color="url({address})" font-family="x;src:url({address})" id="n1">{escape(MARKUP)}</words>'
    )
    signs = f'<image source="{address}" type="image/png"/>', "<dynamics><pp/></dynamics>", words
    metronome = "<metronome><beat-unit>quarter</beat-unit><per-minute>75</per-minute></metronome>"
    link = f'<link xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="{address}"/>'
    lyric = f"<lyric><text>{escape('<a href=x>la</a>')}</text></lyric>"
    start = opening(-1) + link + "".join(map(direction, (*signs, metronome)))
    text = score_xml(
        ["1", SECOND_BAR],
        high=[
            start + note("A4", 1, slur("start") + lyric, f'color="url({address})"') + note("r", 2),
            note("r", 0.5) + note("E#5", 1, slur("stop")) + note("r", 1.5),
        ],
        low=[
            opening(-1, "F4") + note("C3", 2) + note("r", 0.5) + note("G3", 0.5, TIE),
            note("G3", 2, TIED) + note("A3", 0.5) + note("r", 0.5),
        ],
    )
    stored, elements = new_lesson()._stored, iter([(0,), (3,), (5,), (7, 8), (9,)])
    parts = tuple(
        replace(part, notes=tuple(replace(written, elements=next(elements)) for written in part.notes))
        for part in stored.analysis.score.parts
    )
    score, file = replace(stored.analysis.score, parts=parts), musicxml_bytes(text, compressed=True)
    return Result(replace(stored, analysis=replace(stored.analysis, score=score, score_file=file)))
