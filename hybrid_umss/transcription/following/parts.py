"""The players in a score. A track or a staff is not always one player."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note, ScorePart
from hybrid_umss.dsp.notes import under_others
from hybrid_umss.instruments import BOWED, CHORDAL_PROGRAMS, has_word
from hybrid_umss.io.scores.read import Score, WholePart, top_line

CHORDS = 0.25  # A part has chords, not just double stops, if this share of its notes is under its top line.
STRINGS, STRING_EFFECTS = range(40, 50), {44, 45}  # General MIDI's strings, and its tremolo and pizzicato

# Whole words of a part's name, with their usual compounds and their endings in other languages.
GUITAR = r"(bass|e|a)?guitar(s|es?|ras?)?"
CHORDAL = (
    r"(e|forte|grand)?pianos?|pian(ofort[ei]|ino|ola|ist)|pno|(e|hammer)?klavier(e|auszug|begleitung|stimme)?"
    r"|clavi(er|net|chord|cordi?o|cembalo)?|keyboards?|harpsichords?|cembal[oi]|(pipe|reed)?organ[soi]?|harps?"
    rf"|{GUITAR}"
)
BOWED_NAME = (
    r"(solo)?(violin(s|en?|o|i|es)?|violon(s|e|i|o)?|violas?|(violon)?cell(os?|i|es?)|fiddles?|geigen?"
    r"|bratschen?)|double ?bass(es)?|contrabass(es|o|i)?"
)
MELODY = (
    rf"{BOWED_NAME}|voices?|(alto|bass|contra|contrabass|pan)?"
    r"(flute|oboe|clarinet(te|to|ti)?|saxophone|bassoon|trumpet|trombone|tuba)[sn]?"
    r"|(alto|basset|english|englisch|flugel|flügel|french|tenor|wald)?horns?"
)
EFFECT = r"pizz(icato)?|trem(olo|olando)?"
TECHNIQUE = re.compile(rf"[\s_(,.-]+({EFFECT}|arco|muted?|(con|senza) sord(in[aeio])?)(?![^\W\d_]).*|-\d+$")


@dataclass(frozen=True)
class ScorePlayers:
    """A part for each melody player, one with all the notes of each chordal part, and warnings."""

    parts: list[ScorePart] = field(default_factory=list)
    chordal: list[ScorePart] = field(default_factory=list)
    bars: tuple[Bar, ...] = ()
    pauses_s: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def has_notes(self) -> bool:
        return any(part.notes for part in (*self.parts, *self.chordal))

    def with_notes(self, change: Callable[[Sequence[Note]], tuple[Note, ...]]) -> "ScorePlayers":
        """Return the players with this change to each list of notes."""
        parts, chordal = (
            [replace(part, notes=change(part.notes), lower=change(part.lower)) for part in some]
            for some in (self.parts, self.chordal)
        )
        return replace(self, parts=parts, chordal=chordal)

    def from_time(self, start_s: float) -> "ScorePlayers":
        """Return what follows `start_s`, with times from there."""
        bars = [replace(bar, start_s=bar.start_s - start_s, end_s=bar.end_s - start_s) for bar in self.bars]
        return replace(
            self.with_notes(lambda notes: _moved(notes, start_s)),
            bars=tuple(bar for bar in bars if bar.end_s > 0),
            pauses_s=tuple((a - start_s, b - start_s) for a, b in self.pauses_s if b > start_s),
        )


def score_players(score: Score, chordal_alone: bool = True) -> ScorePlayers:
    """Find the players. Without `chordal_alone`, a score of chordal parts alone keeps their top lines."""
    lines = {part.name: part for part in score.parts}
    chordal = [whole for whole in score.whole_parts if _is_chordal(whole, lines[whole.name])]
    if len(chordal) == len(score.whole_parts) and not chordal_alone:
        chordal = []
    left_out = [name for whole in chordal for name in whole.lines]
    bowed = [whole for whole in score.whole_parts if whole not in chordal and _has_double_stops(whole)]
    handled = [*left_out, *(whole.name for whole in bowed)]
    warnings = [line for line in score.warnings if line.partition(" has chords in ")[0] not in handled]
    for whole in bowed:
        part = lines[whole.name] = _in_two_lines(whole)
        if lost := len(whole.notes) - len(part.notes) - len(part.lower):
            warnings.append(
                f"{whole.name} has chords of three or four notes in the score: the highest two are kept, "
                f"and {lost} of its {len(whole.notes)} notes are dropped"
            )
    if chordal and not chordal_alone:
        names = " and ".join(whole.name for whole in chordal)
        warnings.append(f"{names} in the score is taken as the accompaniment, which only `fit` checks")
    parts: list[ScorePart] = []
    for part in (part for part in lines.values() if part.name not in left_out):
        index = next((i for i, other in enumerate(parts) if _one_player(other, part)), None)
        if index is None:
            parts.append(part)
            continue
        main, other = sorted((parts[index], part), key=lambda p: (p.program in STRING_EFFECTS, len(p.name)))
        notes, lower = top_line([*main.notes, *other.notes])[0], top_line([*main.lower, *other.lower])[0]
        parts[index] = replace(main, notes=notes, lower=lower)
        warnings.append(f"{main.name} and {other.name} in the score take turns, and are taken as one player")
    whole_parts = [ScorePart(whole.name, whole.program, whole.notes) for whole in chordal]
    return ScorePlayers(parts, whole_parts, score.bars, score.pauses_s, tuple(warnings))


def _has_double_stops(whole: WholePart) -> bool:
    bowed = whole.program in BOWED or has_word(whole.name, BOWED_NAME)
    return bowed and whole.polyphonic and len(whole.lines) == 1


def _in_two_lines(whole: WholePart) -> ScorePart:
    marked = list(zip(whole.notes, under_others(whole.notes), strict=True))
    upper, lower = (top_line([note for note, under in marked if under == side])[0] for side in (False, True))
    return ScorePart(whole.name, whole.program, upper, lower)


def _is_chordal(whole: WholePart, top: ScorePart) -> bool:
    """Return whether a part is an accompaniment. Its program alone cannot tell, as the default is piano."""
    if has_word(whole.name, MELODY):
        return False
    chords = len(top.notes) <= (1 - CHORDS) * len(whole.notes)
    named = has_word(whole.name, CHORDAL) and (whole.polyphonic or not has_word(whole.name, GUITAR))
    return named or (chords and whole.program in CHORDAL_PROGRAMS)


def _one_player(first: ScorePart, second: ScorePart) -> bool:
    """Return whether two parts never overlap, and have one name or are a string player's two techniques."""
    names = [part.name.casefold() for part in (first, second)]
    bare, programs = [TECHNIQUE.sub("", name) for name in names], {first.program, second.program}
    numbered = all(re.search(r"-\d+$", name) for name in names)  # violin-1 and violin-2 are two players.
    alike = bare[0] == bare[1] and not numbered
    plucked = len(programs & STRING_EFFECTS) == 1 and programs <= set(STRINGS)
    unnamed = any(re.fullmatch(r"part-\d+", name) or has_word(name, f"^(?:{EFFECT})") for name in names)
    if not (alike or (plucked and unnamed)):
        return False
    line, lost = top_line([*first.notes, *second.notes])
    return not lost and len(line) == len(first.notes) + len(second.notes)


def _moved(notes: Sequence[Note], start_s: float) -> tuple[Note, ...]:
    later = (note for note in notes if note.end_s > start_s)
    return tuple(replace(n, start_s=max(0, n.start_s - start_s), end_s=n.end_s - start_s) for n in later)
