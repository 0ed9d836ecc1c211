"""Share the notes of one staff among the players who read from it, as "Clarinets 1, 2" do."""

import re
from dataclasses import replace

from hybrid_umss.instruments import BOWED, CHORDAL_PROGRAMS, INSTRUMENTS, has_word, is_voice, part_instrument
from hybrid_umss.io.scores.musicxml_measures import NEAR, Chord, Measure

NUMERAL = r"(?:[1-8]|IV|I{1,3})"
NUMBERED = re.compile(rf"(?<![^\W\d]){NUMERAL}(?:\.?\s*(?:[,&+/.\u2013-]|and|und|et|e|\s)\s*{NUMERAL})+\b\.?")
COUNTED = re.compile(r"([2-4]) +(?=[^\W\d])")
SINGERS = r"sopran(?:o|os|i)?|mezzo|alt(?:o|os|i)?|tenor(?:s|e|i)?|bariton(?:e|es)?|bass(?:es|o|i)?|[satb]"
WINDS = range(56, 80)  # General MIDI's brass, reeds and pipes
PLURAL = r"oboi|flauti|clarinetti|fagotti|corni|trombe|tromboni|oboen|flöten|klarinetten|fagotte|hörner"
DIVIDED = 0.25  # A wind or voice part is for two if this share of its chords has a second note beside it.
ALONE = re.compile(r"(?:(1\.|i\.|1°|1mo|solo)|(2\.|ii\.|2°|2do))(?: solo)?$")
TOGETHER = re.compile(r"(?:[aà] ?[234]|zu [234]|a due|unis|tutti)")


def player_names(name: str, program: int, measures: list[Measure]) -> list[str]:
    """Name a staff's players. It has several if it divides, and its name or its instrument says so."""
    known = INSTRUMENTS.get(part_instrument(name, program) or "")
    sounding = divided = 0
    for voices in (measure.voices() for measure in measures):
        for chord in (chord for chords in voices.values() for chord in chords if chord.heads):
            sounding += 1
            divided += len(chord.heads) > 1 or len(_beside(chord, voices, notes=True)) > 1
    words = re.findall(r"[^\W\d_]+", name)
    singers = [word for word in words if word.lower() not in ("and", "und", "et")]
    if divided and 1 < len(singers) <= 4 and all(re.fullmatch(SINGERS, word.lower()) for word in singers):
        return singers
    if not divided or (not known and program in CHORDAL_PROGRAMS):
        return [name]
    if listed := NUMBERED.search(name):
        labels = re.findall(NUMERAL, listed[0])
        if re.fullmatch(r"\d\s*[\u2013-]\s*\d", listed[0]):
            labels = [str(label) for label in range(int(labels[0]), int(labels[1]) + 1)]
        if 1 < len(labels) <= 4:
            return _numbered(name[: listed.start()] + name[listed.end() :], labels)
    if counted := COUNTED.match(name):
        return _numbered(name[counted.end() :], list("1234"[: int(counted[1])]))
    one_note = known.program not in BOWED if known else program in WINDS or is_voice(program)
    plural = has_word(name, PLURAL) or (one_note and _singular(name) != name)
    for_two = plural or (one_note and divided >= max(2, DIVIDED * sounding))
    return _numbered(name, ["1", "2"]) if for_two else [name]


def share_out(measures: list[Measure], players: int) -> list[list[list[Chord]]]:
    """Return each player's chords in each bar. The first has the first voice, and the top of a chord.

    A single line is for all, unless it is marked "1." or "2.". If it is not marked "a 2" either, only the
    first player has to play it.
    """
    shares: list[list[list[Chord]]] = [[[] for _ in measures] for _ in range(players)]
    alone, together = None, False
    for index, measure in enumerate(measures):
        voices, words = measure.voices(), measure.words()
        for chord in sorted(measure.chords, key=lambda chord: chord.start):
            while words and words[0][0] <= chord.start + NEAR:
                text = words.pop(0)[1]
                if solo := ALONE.match(text):
                    alone, together = 0 if solo[1] else 1, False
                elif TOGETHER.match(text):
                    alone, together = None, True
            beside = _beside(chord, voices)
            if len(beside) == 1 and (chord.voice != next(iter(voices)) or chord.grace is not None):
                beside = list(voices)  # Only the first voice's main notes can be for all.
            heads, rank = sorted(chord.heads, key=lambda head: -head.key), beside.index(chord.voice)
            own = [p for p in range(players) if p * len(beside) // players == rank] or [players - 1]
            if len(beside) > 1 or len(heads) > 1:
                alone, together = None, False
            for place, player in enumerate(own if alone is None else [alone]):
                taken = heads[place:] if player == own[-1] else heads[place : place + 1]
                doubled = [replace(head, optional=head.optional or not together) for head in heads[-1:]]
                shares[player][index].append(replace(chord, heads=taken or doubled))
    return shares


def _beside(chord: Chord, voices: dict[str, list[Chord]], notes: bool = False) -> list[str]:
    """Return the voices that have a note, or unless `notes` a rest, while a chord lasts. Its own is one."""
    return [
        voice
        for voice, others in voices.items()
        if voice == chord.voice or any((o.heads or not notes) and o.overlaps(chord) for o in others)
    ]


def _numbered(name: str, labels: list[str]) -> list[str]:
    return [" ".join([*_singular(name).strip(" ,.").split(), label]) for label in labels]


def _singular(name: str) -> str:
    return re.sub(rf"(?i)\b({'|'.join(INSTRUMENTS)})s\b", r"\1", name)
