"""The signs that change a score's notes, or leave them to the player."""

import mido
import pytest
from music21 import corpus

from hybrid_umss.frames import LOWEST_NOTE
from hybrid_umss.inputs import read_ensemble
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.transcription.following.events import written_of
from tests.io import test_scores as midi
from tests.score_helpers import back, direction, note, notes, read, timed, words

TIE, DIAMOND = '<tie type="start"/>', "<notehead>diamond</notehead>"
SLASHED = '<grace slash="yes"/>'


def ratio(actual, normal):
    counts = f"<actual-notes>{actual}</actual-notes><normal-notes>{normal}</normal-notes>"
    return f"<time-modification>{counts}</time-modification>"


def tremolo(slashes, kind="single"):
    return f'<ornaments><tremolo type="{kind}">{slashes}</tremolo></ornaments>'


def harmonic(*tags):
    return f"<technical><harmonic>{''.join(f'<{tag}/>' for tag in tags)}</harmonic></technical>"


def keys(score, part=0):
    return [n.midi for n in notes(score, part)]


def test_plain_notes_agree_with_music21():
    path = corpus.getWork("bach/bwv66.6")
    score, parts = read_score(path), corpus.parse("bach/bwv66.6").stripTies().parts
    for index, part in enumerate(parts):
        expected = [(n.pitch.midi, float(n.quarterLength)) for n in part.flatten().notes]
        assert [(n.midi, n.quarters) for n in notes(score, index)] == expected


def test_a_note_finds_its_elements_again(tmp_path):
    repeat = '<barline><repeat direction="backward"/></barline>'
    bar = note("r", 1) + note("C5", 1, more=TIE) + note("C5", 1) + note("D5", 1, tremolo(1)) + repeat
    score = read(tmp_path, bar, others=[("Flute", 73, [note("G5", 4)])])
    assert [n.elements for n in notes(score, 1)] == [(2, 3), (4,), (4,)] * 2
    assert [n.beat for n in notes(score, 1)] == [2, 4, 4.5] * 2
    assert list(score.document.iter("note"))[4].findtext("pitch/step") == "D"


@pytest.mark.parametrize(
    ("bar", "played", "each"),
    [
        (note("C5", 2, tremolo(1)), [72] * 4, 0.5),
        (note("C5", 3, tremolo(2), value=2), [72] * 12, 0.25),
        (note("C5", 0.5, tremolo(1)), [72] * 2, 0.25),
        (note("C5", 1, tremolo(1), more=ratio(3, 2)), [72] * 3, 1 / 3),
        (
            note("C5", 1, tremolo(2, "start"), value=2, more=ratio(2, 1))
            + note("E5", 1, tremolo(2, "stop"), value=2, more=ratio(2, 1)),
            [72, 76] * 4,
            0.25,
        ),
    ],
)
def test_a_measured_tremolo_is_spelt_out(bar, played, each, tmp_path):
    expected = [(round(i * each, 3), round((i + 1) * each, 3), key) for i, key in enumerate(played)]
    assert timed(read(tmp_path, bar)) == expected


def test_an_unmeasured_tremolo_is_repeated_at_will(tmp_path):
    pair = note("C5", 1, tremolo(3, "start")) + note("E5", 1, tremolo(3, "stop"))
    score = read(tmp_path, note("A4", 1, tremolo(3)) + note("B4", 1, tremolo(0, "unmeasured")) + pair)
    assert [(n.midi, n.ornament) for n in notes(score)] == [
        (69, (0,)),
        (71, (0,)),
        (72, (0, 4)),
        (76, (-4, 0)),
    ]


BASE, TOUCH = harmonic("artificial", "base-pitch"), harmonic("artificial", "touching-pitch")


@pytest.mark.parametrize(
    ("program", "bar", "sounds"),
    [
        (40, note("A3", 4, BASE) + note("+D4", 4, TOUCH), [81]),
        (40, note("A3", 4) + note("+E4", 4, more=DIAMOND), [76]),
        (40, note("A3", 4) + note("+C#4", 4, more=DIAMOND), [85]),
        (40, note("A3", 4) + note("+D4", 4, more=DIAMOND) + note("+A5", 4, small=True), [81]),
        (40, note("A3", 4, BASE) + note("+D4", 4, TOUCH) + note("+A5", 4, harmonic("sounding-pitch")), [81]),
        (40, note("A3", 4, BASE), [81, 69, 76, 85]),
        (40, note("D5", 4, harmonic("natural")), [74, 93]),
        (40, note("C4", 4, more=DIAMOND), [79]),
        (40, note("A4", 4, harmonic("natural", "touching-pitch")), [81]),
        (40, note("D4", 4, harmonic("natural", "base-pitch")) + note("+G4", 4, more=DIAMOND), [86]),
        (42, note("G3", 4, more=DIAMOND), [55, 74]),
        (46, note("C4", 4, harmonic()), [72, 60]),
        (53, note("E4", 4, more=DIAMOND), [64]),
    ],
)
def test_a_harmonic_sounds_a_partial_of_its_string(program, bar, sounds, tmp_path):
    (heard,) = notes(read(tmp_path, bar, name="Solo", program=program))
    assert [heard.midi + interval for interval in (0, *heard.alternatives)] == sounds
    assert len(heard.elements) == bar.count("<note ")


@pytest.mark.parametrize(
    ("graces", "starts"),
    [
        (note("D5", value=1), [2, 3]),
        (note("D5", value=0.5), [2, 2.5]),
        (note("D5", value=2), [2, 3]),
        (note("D5", before=SLASHED), [1.875, 2]),
        (note("D5") + note("E5"), [1.75, 1.875, 2]),
        (note("D5", before='<grace steal-time-previous="25"/>'), [1.5, 2]),
        (note("D5", before='<grace slash="yes" steal-time-following="10"/>'), [2, 2.2]),
    ],
)
def test_grace_notes_take_their_time_from_a_neighbour(graces, starts, tmp_path):
    score = read(tmp_path, note("G4", 2) + graces + note("C5", 2))
    assert [n[:2] for n in timed(score)] == list(zip([0, *starts], [*starts, 4], strict=True))
    first, *small, main = notes(score)
    assert all(n.optional and n.free for n in small) and not (first.optional or main.optional)
    assert main.free == (starts[-1] > 2)


def test_grace_notes_at_bar_lines(tmp_path):
    grace = note("D5", before=SLASHED)
    score = read(tmp_path, grace + note("C5", 4), grace + note("E5", 4) + note("F5"))
    assert [n[0] for n in timed(score)] == [0, 0.125, 3.875, 4, 7.875] and notes(score)[2].beat == 4.875


def test_a_grace_note_shortens_the_bar_that_is_played_before_it(tmp_path):
    opens, closes = (f'<barline><repeat direction="{way}"/></barline>' for way in ("forward", "backward"))
    score = read(tmp_path, note("G5", 4), opens + note("D5", before=SLASHED) + note("E5", 4) + closes)
    assert [n[1] for n in timed(score)] == [3.875, 4, 7.875, 8, 12] and not score.warnings


def test_a_run_of_grace_notes_makes_its_own_time(tmp_path):
    score = read(tmp_path, note("G4", 1) + (note("A4") + note("B4")) * 8 + note("C5", 3))
    assert timed(score)[-2:] == [(2.375, 2.5, 71), (2.5, 5.5, 72)] and score.pauses_s == ((0.5, 2.5),)


@pytest.mark.parametrize("cue", ["", "<cue/>"])
def test_a_cadenza_in_small_notes_is_free(cue, tmp_path):
    score = read(tmp_path, note("G4", 4) + note("A4", 1, small=True, before=cue) * 3, note("C5", 4))
    assert [n.free for n in notes(score)] == [False, True, True, True, False] and score.pauses_s == ((4, 7),)


def test_a_cadenza_that_is_not_written_out_may_have_any_notes(tmp_path):
    score = read(tmp_path, note("G4", 2) + words("Cadenza") + note("D5", 2, "<fermata/>"))
    assert [7 in n.ornament for n in notes(score)] == [False, True]


MAIN = note("C5", 2) + note("D5", 2)
OSSIA_STAFF = (
    '<attributes><staff-details number="2"><staff-type>ossia</staff-type></staff-details></attributes>'
)


def higher(**options):
    return note("G5", 2, voice=2, **options) + note("F5", 2, voice=2, **options)


@pytest.mark.parametrize(
    ("bar", "others"),
    [
        (MAIN + back() + higher(small=True), []),
        (MAIN + back() + higher(before="<cue/>"), []),
        (MAIN + back() + words("ossia") + higher(), []),
        (note("C5", 2) + note("+G5", 2, small=True) + note("D5", 2) + note("+F5", 2, small=True), []),
        (OSSIA_STAFF + MAIN + back() + higher(more="<staff>2</staff>"), []),
        (MAIN, [("Ossia", 40, [higher()])]),
    ],
)
def test_an_ossia_is_right_too(bar, others, tmp_path):
    score = read(tmp_path, bar, others=others)
    assert [(n.midi, n.alternatives, n.optional) for n in notes(score)] == [
        (72, (7,), False),
        (74, (3,), False),
    ]
    assert len(score.parts) == 1 and not score.warnings


def test_an_ossia_guides_the_route_too(tmp_path):
    read(tmp_path, MAIN + back() + higher(small=True))
    written = written_of(read_ensemble(score=tmp_path / "a.musicxml"), 0)
    assert (written.notes[:, 2] + LOWEST_NOTE).tolist() == [72, 79, 74, 77]


def test_an_ossia_in_another_rhythm(tmp_path):
    offered = note("G5", 1, voice=2, small=True) + note("A5", 3, voice=2, small=True, value=2)
    first, second = notes(read(tmp_path, MAIN + back() + offered))
    assert (first.ornament, first.optional, second.alternatives, second.optional) == (
        (0, 7, 9),
        False,
        (7,),
        True,
    )


def test_a_trill_that_is_spelt_out_for_playback_is_one_note(tmp_path):
    hidden = "".join(note(pitch, 1, voice=2, attributes='print-object="no"') for pitch in ("C5", "D5") * 2)
    assert [(n.midi, n.ornament) for n in notes(read(tmp_path, note("C5", 4) + back() + hidden))] == [
        (72, (0, 2))
    ]


def test_a_tablature_of_the_same_notes_is_no_second_player(tmp_path):
    bar = OSSIA_STAFF.replace("ossia", "alternate") + MAIN + back() + higher(more="<staff>2</staff>")
    assert [(n.midi, n.alternatives) for n in notes(read(tmp_path, bar))] == [(72, ()), (74, ())]


@pytest.mark.parametrize(
    ("name", "program", "names"),
    [
        ("Clarinets 1, 2", 71, ["Clarinet 1", "Clarinet 2"]),
        ("Horns III/IV in F", 60, ["Horn in F III", "Horn in F IV"]),
        ("2 Flutes", 73, ["Flute 1", "Flute 2"]),
        ("Oboi", 68, ["Oboi 1", "Oboi 2"]),
        ("Violins 1 &amp; 2", 40, ["Violin 1", "Violin 2"]),
        ("Soprano/Alto", 52, ["Soprano", "Alto"]),
        ("Trumpet", 56, ["Trumpet 1", "Trumpet 2"]),
        ("Violin 1", 40, ["Violin 1"]),
        ("Piano 1, 2", 0, ["Piano 1, 2"]),
    ],
)
def test_who_shares_a_staff(name, program, names, tmp_path):
    score = read(tmp_path, MAIN + back() + higher(), name=name, program=program)
    assert [part.name for part in score.parts] == names


def test_two_players_have_their_voices_their_chord_notes_and_their_solos(tmp_path):
    chord, one = note("E5", 4) + note("+C4", 4), note("A4", 4)
    bars = MAIN + back() + higher(), chord, words("a 2") + one, words("2.") + note("B4", 4), chord, one
    score = read(tmp_path, *bars, name="Clarinets 1, 2", program=71)
    assert (keys(score, 0), keys(score, 1)) == ([72, 74, 76, 69, 76, 69], [79, 77, 60, 69, 71, 60, 69])
    assert [n.optional for n in notes(score, 1)] == [False] * 6 + [True] and not score.warnings


def test_ornaments_slides_and_rolled_chords(tmp_path):
    def wavy(end):
        return f'<ornaments><wavy-line type="{end}"/></ornaments>'

    trill = note("C5", 1, wavy("start")) + note("D5", 1) + note("E5", 1, wavy("stop")) + note("F5", 1)
    slide = note("C5", 1, '<glissando type="start"/>') + note("G4", 1, "<ornaments><turn/></ornaments>")
    played = notes(read(tmp_path, trill, slide + note("E5", 2, "<arpeggiate/>") + note("+G4", 2)))
    near = (-2, -1, 0, 1, 2)
    assert [n.ornament for n in played] == [near, near, near, (), (-5, -4, -3, -2, -1, 0), near, (), ()]
    assert [n.free for n in played] == [False] * 6 + [True] * 2


def test_fermatas_and_caesuras_are_pauses(tmp_path):
    held, cut = "<fermata/>", "<articulations><caesura/></articulations>"
    bars = note("C5", 3) + note("D5", 1, held), note("C5", 1, cut) + note("r", 1) + note("r", 2, held)
    resting = [note("r", 4, held), note("r", 4), note("r", 4)]
    score = read(tmp_path, *bars, f"{MAIN}<barline>{held}</barline>", others=[("Flute", 73, resting)])
    assert score.pauses_s == ((3, 4), (5, 5), (6, 8), (12, 12))
    assert [n.fermata for n in notes(score)] == [False, True, False, False, False]


def test_swing_lasts_until_it_is_cancelled(tmp_path):
    exact = "<sound><swing><first>3</first><second>2</second><swing-type>16th</swing-type></swing></sound>"
    marks = (
        "",
        words("Medium Swing"),
        words("straight mute"),
        words("Straight"),
        exact,
        "<sound><swing><straight/></swing></sound>",
    )
    bars = read(tmp_path, *(mark + MAIN for mark in marks)).bars
    assert [bar.swing for bar in bars] == pytest.approx([0.5, 2 / 3, 2 / 3, 0.5, 0.6, 0.5])
    assert bars[4].swing_quarters == 0.5


def test_the_pedal_lets_notes_ring(tmp_path):
    down, change, up = (direction(f'<pedal type="{kind}"/>') for kind in ("start", "change", "stop"))
    one = note("C4", 1)
    score = read(tmp_path, one + down + one * 3, change + one * 2 + up + one * 2, name="Piano", program=0)
    assert [n.rings_s for n in notes(score)] == [0, 2, 1, 0, 1, 0, 0, 0]
    pedal = [(tick, mido.Message("control_change", control=64, value=v)) for tick, v in ((50, 127), (300, 0))]
    path = midi.midi_file(tmp_path / "a.mid", [pedal, midi.note(0, 100, 60) + midi.note(300, 400, 62)])
    assert [n.rings_s for n in notes(read_score(path))] == [1, 0]


@pytest.mark.parametrize(
    ("name", "tune", "others", "dropped"),
    [
        (b"Violin", 67, [(90, 100, 24), (290, 300, 25)], True),
        (b"Violin", 67, [(0, 500, 24)], True),
        (b"Violin", 67, [(80, 90, 36)], True),
        (b"Double Bass", 36, [(190, 200, 96)], True),
        (b"Lead", 67, [(90, 100, 24), (290, 300, 12)], True),
        (b"Violin", 57, [(190, 200, 53)], False),
        (b"Violin", 67, [(100, 500, 43)], False),
        (b"Bass Clarinet", 50, [(190, 210, 41)], False),
        (b"Violin", 30, [], False),
        (b"Piano", 67, [(100, 500, 24), (190, 200, 28)], False),
    ],
)
def test_key_switches_are_no_notes(name, tune, others, dropped, tmp_path):
    written = [(tick, tick + 100, tune + tick // 100) for tick in range(100, 500, 100)]
    track = midi.named(name) + [event for span in written + others for event in midi.note(*span)]
    score = read_score(midi.midi_file(tmp_path / "a.mid", [track]))
    assert sorted(keys(score)) == sorted(key for *_, key in written + others * (not dropped))
    assert any("key switches" in warning for warning in score.warnings) == dropped
