"""Small MusicXML scores, written in a few words."""

import re

import pretty_midi

from hybrid_umss.io.scores.read import read_score
from hybrid_umss.score_note import score_note

DIVISIONS = 48
TYPES = {4: "whole", 2: "half", 1: "quarter", 0.5: "eighth", 0.25: "16th"}


def note(pitch, quarters=0, signs="", *, before="", more="", voice=1, value=None, small=False, attributes=""):
    """`pitch` is like "F#4", "+F#4" in a chord, or "r" for a rest. With no `quarters` it is a grace note."""
    chord, step, sharp, octave = re.fullmatch(r"(\+?)([A-Gr])(#?)(\d?)", pitch).groups()
    sound = f"<pitch><step>{step}</step><alter>{len(sharp)}</alter><octave>{octave}</octave></pitch>"
    text = (before or "<grace/>" * (not quarters)) + "<chord/>" * len(chord)
    text += "<rest/>" if step == "r" else sound
    text += f"<duration>{round(quarters * DIVISIONS)}</duration>" * bool(quarters) + f"<voice>{voice}</voice>"
    if kind := TYPES.get(value or quarters):
        text += f'<type size="{"cue" if small else "full"}">{kind}</type>'
    return f"<note {attributes}>{text}{more}" + f"<notations>{signs}</notations>" * bool(signs) + "</note>"


def back(quarters=4):
    return f"<backup><duration>{quarters * DIVISIONS}</duration></backup>"


def direction(inside, sound=""):
    return f"<direction><direction-type>{inside}</direction-type>{sound}</direction>"


def words(text, sound=""):
    return direction(f"<words>{text}</words>", f"<sound {sound}/>" * bool(sound))


def metre(upper, lower=4):
    return f"<attributes><time><beats>{upper}</beats><beat-type>{lower}</beat-type></time></attributes>"


def score_text(parts, numbers=None):
    """`parts` are (name, program, bars), in 4/4 with a quarter note of one second."""
    listed = body = ""
    head = f'<attributes><divisions>{DIVISIONS}</divisions></attributes>{metre(4)}<sound tempo="60"/>'
    for i, (name, program, bars) in enumerate(parts):
        midi = f"<midi-instrument><midi-program>{program + 1}</midi-program></midi-instrument>"
        listed += f'<score-part id="P{i}"><part-name>{name}</part-name>{midi}</score-part>'
        labelled = zip(numbers or range(1, len(bars) + 1), [head + bars[0], *bars[1:]], strict=True)
        measures = "".join(f'<measure number="{number}">{bar}</measure>' for number, bar in labelled)
        body += f'<part id="P{i}">{measures}</part>'
    return f"<score-partwise><part-list>{listed}</part-list>{body}</score-partwise>"


def read(folder, *bars, name="Violin", program=40, others=(), numbers=None):
    (folder / "a.musicxml").write_text(score_text([*others, (name, program, bars)], numbers), "utf-8")
    return read_score(folder / "a.musicxml")


def notes(score, part=0):
    return [score_note(note) for note in score.whole_parts[part].notes]


def timed(score, part=0):
    return [(round(n.start_s, 3), round(n.end_s, 3), n.midi) for n in notes(score, part)]


def write_even_score(path, program=0, length_s=0.5, **tracks):
    """Write a MIDI file in which each track strikes one of its keys every half second."""
    midi = pretty_midi.PrettyMIDI()
    for name, keys in tracks.items():
        midi.instruments.append(pretty_midi.Instrument(program, name=name))
        midi.instruments[-1].notes = [
            pretty_midi.Note(80, key, i / 2, i / 2 + length_s) for i, key in enumerate(keys)
        ]
    midi.write(str(path))
    return path
