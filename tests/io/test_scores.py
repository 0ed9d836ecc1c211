"""Scores as people have them, and the names of sources."""

import itertools
import json
import zipfile
from xml.etree import ElementTree

import mido
import pretty_midi
import pytest

from hybrid_umss import InputError, fit
from hybrid_umss.bars import Key, Metre
from hybrid_umss.inputs import Take, read_ensemble
from hybrid_umss.io.names import distinct_names, safe_name
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.io.scores.repeats import read_form


def midi_file(path, tracks, kind=1, ticks=100):
    """Tracks are lists of (tick, message)."""
    file = mido.MidiFile(type=kind, ticks_per_beat=ticks)
    for events in tracks:
        events = sorted(events, key=lambda event: event[0])
        before = [0, *(tick for tick, _ in events)]
        file.tracks.append(
            mido.MidiTrack(m.copy(time=t - b) for (t, m), b in zip(events, before, strict=False))
        )
    file.save(path)
    return path


def note(on, off, key, channel=0):
    return [
        (tick, mido.Message("note_on", note=key, velocity=v, channel=channel))
        for tick, v in ((on, 70), (off, 0))
    ]


def named(raw):
    return [(0, mido.MetaMessage("track_name", name=raw.decode("latin-1")))]


def lines(score):
    return {p.name: [(round(n.start_s, 3), round(n.end_s, 3), n.midi) for n in p.notes] for p in score.parts}


def test_midi_agrees_with_pretty_midi(examples):
    tracks = pretty_midi.PrettyMIDI(str(examples / "duet.mid")).instruments
    expected = {t.name: [(round(n.start, 3), round(n.end, 3), n.pitch) for n in t.notes] for t in tracks}
    assert lines(read_score(examples / "duet.mid")) == expected


def test_a_tempo_change_in_any_track_moves_all(tmp_path):
    slower = [(100, mido.MetaMessage("set_tempo", tempo=1_000_000))]
    path = midi_file(
        tmp_path / "a.mid", [[], named(b"a") + note(0, 200, 60), named(b"b") + slower + note(200, 300, 64)]
    )
    assert lines(read_score(path)) == {"a": [(0, 1.5, 60)], "b": [(1.5, 2.5, 64)]}


def test_type_0_is_split_by_channel_and_drums_are_left_out(tmp_path):
    program = [(0, mido.Message("program_change", program=42, channel=3))]
    track = named(b"Title") + program + note(0, 100, 72) + note(0, 100, 48, 3) + note(0, 10, 36, 9)
    score = read_score(midi_file(tmp_path / "a.mid", [track], kind=0))
    assert lines(score) == {"part-1": [(0, 0.5, 72)], "cello": [(0, 0.5, 48)]}
    assert len(score.warnings) == 1 and "drums" in score.warnings[0]


def test_smpte_time(tmp_path):
    path = midi_file(tmp_path / "a.mid", [note(1000, 2500, 60)], ticks=(-25 << 8) + 40)
    assert lines(read_score(path)) == {"part-1": [(1, 2.5, 60)]}


def test_unnamed_and_duplicate_tracks_get_their_own_names(tmp_path):
    tracks = [named(name) + note(0, 100, 60) for name in (b"Violin", b"violin", b"", b"REST")]
    assert list(lines(read_score(midi_file(tmp_path / "a.mid", tracks)))) == [
        "Violin",
        "violin-2",
        "part-3",
        "REST-2",
    ]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *itertools.product(["Flûte à bec", "Hörner", "Große Flöte", "Violoncelle écho"], ["utf-8", "cp1252"]),
        *itertools.product(["バイオリン", "尺八", "第1ホルン"], ["utf-8", "cp932"]),
        ("Скрипка", "cp1251"),
        ("Flûte", "mac_roman"),
        ("Flûte", "utf-16"),
    ],
)
def test_legacy_text(name, encoding, tmp_path):
    path = midi_file(tmp_path / "a.mid", [named(name.encode(encoding)) + note(0, 100, 60)])
    assert read_score(path).parts[0].name == name


def test_events_that_mido_refuses_do_not_stop_a_score(tmp_path):
    key = [(0, mido.UnknownMetaMessage(0x59, [9, 255])), (50, mido.UnknownMetaMessage(0x60, [1]))]
    assert lines(read_score(midi_file(tmp_path / "a.mid", [key + note(100, 200, 60)]))) == {
        "part-1": [(0.5, 1, 60)]
    }


def test_legato_is_trimmed_quietly_and_chords_keep_their_top(tmp_path):
    legato = named(b"legato") + note(0, 110, 64) + note(100, 210, 60) + note(200, 300, 60)
    chords = named(b"chords") + note(0, 100, 55) + note(2, 100, 67) + note(100, 300, 72) + note(150, 200, 60)
    score = read_score(midi_file(tmp_path / "a.mid", [legato, chords]))
    assert lines(score) == {
        "legato": [(0, 0.5, 64), (0.5, 1, 60), (1, 1.5, 60)],
        "chords": [(0.01, 0.5, 67), (0.5, 1.5, 72)],
    }
    assert (
        len(score.warnings) == 1
        and "chords has chords" in score.warnings[0]
        and "2 of its 4" in score.warnings[0]
    )


def test_bad_scores_are_named(tmp_path, examples):
    (tmp_path / "cut.mid").write_bytes((examples / "duet.mid").read_bytes()[:120])
    (tmp_path / "cut.xml").write_text(SCORE[:400])
    (tmp_path / "page.xml").write_text("<html/>")
    (tmp_path / "cut.mxl").write_bytes(b"PK\3\4 and no more")
    midi_file(tmp_path / "drums.mid", [note(0, 10, 36, 9)])
    causes = {
        "cut.mid": "cut-off",
        "cut.xml": "cut off",
        "page.xml": "not MusicXML",
        "cut.mxl": "cut off",
        "drums.mid": "no pitched notes",
        "none.mid": "does not exist",
        examples / "duet.flac": "not a score",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name} .*{cause}"):
            read_score(tmp_path / name)


def pitch(step, octave, beats, more="", before=""):
    sound = f"<pitch><step>{step}</step><octave>{octave}</octave></pitch>"
    return f"<note>{before}{sound}<duration>{beats}</duration>{more}</note>"


def part(name, attributes, bars):
    metre = "<time><beats>2</beats><beat-type>4</beat-type></time>"
    head = f"<attributes><divisions>1</divisions>{metre}{attributes}</attributes>"
    measures = "".join(
        f'<measure number="{i}">{head * (i == 0)}{bar}</measure>' for i, bar in enumerate(bars)
    )
    return f'<part id="{name}">{measures}</part>'


def musicxml(*parts):
    names = [text.split('"')[1] for text in parts]
    listed = "".join(f'<score-part id="{name}"><part-name>{name}</part-name></score-part>' for name in names)
    body = f"<score-partwise><part-list>{listed}</part-list>{''.join(parts)}</score-partwise>"
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


OPEN = '<barline location="left"><repeat direction="forward"/></barline>'
CLOSE = '<barline location="right"><repeat direction="backward"/></barline>'
FIRST = '<barline location="left"><ending number="1" type="start"/></barline>'
FIRST_END = (
    '<barline location="right"><ending number="1" type="stop"/><repeat direction="backward"/></barline>'
)
SECOND = '<barline location="left"><ending number="2" type="start"/></barline>'
SECOND_END = '<barline location="right"><ending number="2" type="discontinue"/></barline>'
TEMPO = '<direction><direction-type><words>Largo</words></direction-type><sound tempo="60"/></direction>'
GRACE = "<note><grace/><pitch><step>B</step><octave>5</octave></pitch><type>eighth</type></note>"
SYMBOL = "<harmony><root><root-step>C</root-step></root><kind>major</kind></harmony>"
# An upbeat, a repeated bar, and two endings that are printed over the top staff only.
SCORE = musicxml(
    part(
        "Klarinette für B",
        "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic></transpose>",
        [
            TEMPO + pitch("A", 4, 1),
            OPEN
            + SYMBOL
            + GRACE
            + pitch("D", 5, 1, '<tie type="start"/>')
            + pitch("D", 5, 1, '<tie type="stop"/>'),
            FIRST + pitch("E", 5, 2) + FIRST_END,
            SECOND + pitch("G", 5, 2) + SECOND_END,
        ],
    ),
    part(
        "Bass",
        "<transpose><diatonic>0</diatonic><chromatic>0</chromatic><octave-change>-1</octave-change></transpose>",
        [
            pitch("G", 4, 1, before="<cue/>"),
            OPEN + pitch("C", 3, 2),
            pitch("G", 2, 2) + CLOSE,
            pitch("F", 3, 2),
        ],
    ),
)
PLAYED = {
    "Klarinette für B": [
        (0, 1, 67),
        (1, 1.5, 81),
        (1.5, 3, 72),
        (3, 5, 74),
        (5, 5.5, 81),
        (5.5, 7, 72),
        (7, 9, 77),
    ],
    "Bass": [(1, 3, 36), (3, 5, 31), (5, 7, 36), (7, 9, 41)],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "iso-8859-1"])
def test_musicxml_sounds_as_played(encoding, tmp_path):
    (tmp_path / "a.musicxml").write_bytes(
        SCORE.replace("UTF-8", encoding.removesuffix("-sig")).encode(encoding)
    )
    score = read_score(tmp_path / "a.musicxml")
    assert lines(score) == PLAYED and not score.warnings


def test_compressed_musicxml(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(
            "META-INF/container.xml",
            '<container><rootfiles><rootfile full-path="s.xml"/></rootfiles></container>',
        )
        archive.writestr("s.xml", SCORE)
    assert lines(read_score(tmp_path / "a.mxl")) == PLAYED


def test_da_capo_and_percussion(tmp_path):
    def words(text):
        return f"<direction><direction-type><words>{text}</words></direction-type></direction>"

    place = "<display-step>C</display-step><display-octave>5</display-octave>"
    hit = f"<note><unpitched>{place}</unpitched><duration>2</duration></note>"
    flute = part("Flute", "", [pitch("C", 5, 2) + words("Fine"), pitch("D", 5, 2) + words("D.C. al Fine")])
    (tmp_path / "a.xml").write_text(musicxml(flute, part("Snare", "", [hit, hit])))
    score = read_score(tmp_path / "a.xml")
    assert lines(score) == {"Flute": [(0, 1, 72), (1, 2, 74), (2, 3, 72)]} and "drums" in score.warnings[0]


def test_repeats_with_no_opening_sign_go_back_to_the_last_one(tmp_path):
    bars = [pitch("C", 5, 2) + CLOSE, pitch("D", 5, 2) + CLOSE, OPEN + pitch("E", 5, 2)]
    (tmp_path / "a.xml").write_text(musicxml(part("Flute", "", bars)))
    assert [note.midi for note in read_score(tmp_path / "a.xml").parts[0].notes] == [72, 72, 74, 74, 76]


@pytest.mark.parametrize(
    ("bars", "order"),
    [
        (["", '<barline><repeat direction="backward" times="3"/></barline>', ""], [0, 1, 0, 1, 0, 1, 2]),
        (["", FIRST, FIRST_END, SECOND + SECOND_END, CLOSE], [0, 1, 2, 0, 3, 4, 4]),
        (
            ["", FIRST + FIRST_END, SECOND + SECOND_END + '<sound fine="yes"/>', '<sound dacapo="yes"/>'],
            [0, 1, 0, 2, 3, 0, 2],
        ),
        (
            ["", '<sound segno="s"/>', '<sound tocoda="c"/>', '<sound dalsegno="s"/>', '<sound coda="c"/>'],
            [0, 1, 2, 3, 1, 2, 4],
        ),
        (["", FIRST + FIRST_END, SECOND + OPEN + SECOND_END, CLOSE], [0, 1, 0, 2, 3, 2, 3]),
        (["", FIRST + FIRST_END, SECOND, OPEN, FIRST + FIRST_END, SECOND], [0, 1, 0, 2, 3, 4, 3, 5]),
        (["", (FIRST + FIRST_END).replace('"1"', '"1-2"'), SECOND.replace("2", "3")], [0, 1, 0, 1, 0, 2]),
        (["", CLOSE.replace("right", "left")], [0, 0, 1]),
        ([CLOSE.replace("/>", ' after-jump="yes"/>'), '<sound dacapo="yes"/>'], [0, 0, 1, 0, 0, 1]),
    ],
)
def test_playing_order(bars, order):
    assert read_form(ElementTree.fromstring(musicxml(part("Flute", "", bars))), "a").order == order


def read_bars(tmp_path, *bars, attributes=""):
    (tmp_path / "a.xml").write_text(musicxml(part("Flute", attributes, bars)))
    return read_score(tmp_path / "a.xml")


def metronome(inside, sound=""):
    mark = f"<metronome><beat-unit>quarter</beat-unit>{inside}</metronome>"
    return f"<direction><direction-type>{mark}</direction-type>{sound}</direction>"


@pytest.mark.parametrize(
    ("mark", "bpm"),
    [
        *(
            (metronome(f"<per-minute>{t}</per-minute>"), 60)
            for t in ("c. 60", "56-64", "ca. 58 to 62", "60,0")
        ),
        (metronome("<beat-unit-dot/><per-minute>c.40</per-minute>"), 60),
        (metronome("<per-minute>50</per-minute>", '<sound tempo="80"/>'), 80),
        (metronome("<per-minute>fast</per-minute>"), 120),
        (metronome("<beat-unit>eighth</beat-unit>"), 60),
        (TEMPO.replace("Largo", "Largo ♪ = 80").replace('<sound tempo="60"/>', ""), 40),
    ],
)
def test_tempo_marks(tmp_path, mark, bpm):
    score = read_bars(tmp_path, mark + pitch("C", 5, 2), pitch("D", 5, 2))
    assert score.parts[0].notes[1].start_s == pytest.approx(120 / bpm)


def test_forward_takes_time_wherever_it_stands(tmp_path):
    skip = "<forward><duration>1</duration></forward>"
    score = read_bars(tmp_path, pitch("C", 5, 1) + skip, skip + skip, skip + pitch("D", 5, 1))
    assert lines(score) == {"Flute": [(0, 0.5, 72), (2.5, 3, 74)]}


@pytest.mark.parametrize("counted", [0, 1])
def test_a_makers_own_chunk_is_passed_over(tmp_path, counted):
    data = midi_file(tmp_path / "a.mid", [note(0, 100, 60), note(0, 200, 64)]).read_bytes()
    header = data[:11] + bytes([2 + counted]) + data[12:14]
    for at in (14, data.rindex(b"MTrk"), len(data)):
        (tmp_path / "a.mid").write_bytes(header + data[14:at] + b"XFIH\0\0\0\5MTrk!" + data[at:])
        assert lines(read_score(tmp_path / "a.mid")) == {"part-1": [(0, 0.5, 60)], "part-2": [(0, 1, 64)]}


def test_musicxml_bars_are_in_playing_order(tmp_path):
    (tmp_path / "a.xml").write_text(SCORE.replace("<time>", "<key><fifths>1</fifths></key><time>", 1))
    bars = read_score(tmp_path / "a.xml").bars
    assert [(b.number, b.start_s, b.quarters, b.opens_repeat, b.closes_repeat) for b in bars] == [
        ("0", 0, 1, False, False),
        ("1", 1, 2, True, False),
        ("2", 3, 2, False, True),
        ("1", 5, 2, True, False),
        ("3", 7, 2, False, False),
    ]
    assert {(b.metre, b.key) for b in bars} == {(Metre(2, 4), Key(-1))}
    assert bars[0].beat_at(0) == 2 and bars[1].beats_s == (1, 2)


def test_midi_bars_follow_signatures_and_tempos(tmp_path):
    conductor = [
        (0, mido.MetaMessage("time_signature", numerator=1, denominator=4)),
        (0, mido.MetaMessage("key_signature", key="Gm")),
        (100, mido.MetaMessage("time_signature", numerator=6, denominator=8)),
        (400, mido.MetaMessage("set_tempo", tempo=1_000_000)),
    ]
    bars = read_score(midi_file(tmp_path / "a.mid", [conductor, note(0, 700, 60)])).bars
    assert [(b.number, b.start_s, b.end_s) for b in bars] == [("0", 0, 0.5), ("1", 0.5, 2), ("2", 2, 5)]
    assert {(b.metre, b.key) for b in bars} == {(Metre(6, 8), Key(-2, minor=True))}


def test_a_piano_is_one_whole_part(tmp_path):
    right = pitch("E", 5, 2, "<staff>1</staff>") + pitch("C", 5, 2, "<staff>1</staff>", "<chord/>")
    left = "<backup><duration>2</duration></backup>" + pitch("C", 3, 2, "<staff>2</staff>")
    score = read_bars(tmp_path, right + left, attributes="<staves>2</staves>")
    (whole,) = score.whole_parts
    assert whole.polyphonic and [note.midi for note in whole.notes] == [76, 72, 48]
    assert whole.lines == tuple(lines(score)) and len(whole.lines) == 2


def test_an_aligned_score_follows_a_passage(examples):
    whole, late = (
        read_ensemble(score=examples / "duet.mid", aligned=True, take=Take(None, start_s=s)).score[0]
        for s in (0, 1)
    )
    assert late.notes[0].start_s == 0 and late.notes[0].midi == whole.notes[1].midi
    assert late.notes[-1].end_s == pytest.approx(whole.notes[-1].end_s - 1)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Violin I", "Violin I"),
        ("Clarinet in B♭", "Clarinet in B♭"),
        ("e\u0301", "é"),
        ("../../up", "up"),
        ("a/b\\c:d", "a_b_c_d"),
        ("=SUM(A1)", "SUM(A1)"),
        ("<b>x</b>", "b_x__b"),
        ("line\nbreak.", "line break"),
        ("CON", "CON-1"),
        ("nul.left", "nul-1.left"),
        ("???", "source"),
        ("笛" * 200, "笛" * 33),
    ],
)
def test_safe_names(text, name):
    assert safe_name(text) == name


def test_a_number_is_not_taken_from_a_name_that_asked_for_it():
    assert distinct_names(["a", "A", "a-2", "rest"]) == ["a", "A-3", "a-2", "rest-2"]


HALF = pitch("C", 5, 2)
RESTING = "<note><rest/><duration>2</duration></note>"


def at_tempo(bpm):
    return TEMPO.replace('"60"', f'"{bpm}"')


def repeated(times):
    return CLOSE.replace("/>", f' times="{times}"/>')


def in_metre(upper, lower):
    return f"<attributes><time><beats>{upper}</beats><beat-type>{lower}</beat-type></time></attributes>"


TOO_LARGE = {
    "many beats": ([HALF, in_metre(99999, 4) + HALF], "a time signature with a number over 256 in bar 1"),
    "a sum of beats": ([in_metre("+".join(["99"] * 500), 4) + HALF], "a time signature"),
    "tiny beats": ([in_metre(4, 2**40) + HALF], "a time signature"),
    "31 hours of bars": ([at_tempo(4) + HALF] * 3720, "4 hours"),
    "a slow rest at the end": ([HALF, at_tempo(1e-320) + RESTING], "4 hours"),
    "a long rest at the end": ([HALF, RESTING.replace("2", "223200")], "1,024 quarter notes in bar 1"),
    "a long note, played fast": ([at_tempo(1e9) + pitch("C", 5, 10**9)], "1,024 quarter notes"),
    "tiny divisions": (["<attributes><divisions>1e-320</divisions></attributes>" + HALF], "1,024 quarter"),
    "endless repeats": ([at_tempo(1e6) + HALF + repeated(10**9)], "30,000 bars"),
    "long bars, repeated": ([at_tempo(1e6) + HALF * 100 + repeated(501)], "100,000 quarter notes"),
    "chords, repeated": ([HALF + pitch("E", 5, 2, before="<chord/>") * 99 + repeated(5001)], "500,000 notes"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_score_that_is_too_large_is_refused_before_its_notes_are_timed(case, tmp_path, monkeypatch):
    monkeypatch.delattr("hybrid_umss.io.scores.musicxml.timed_notes")
    bars, cause = TOO_LARGE[case]
    with pytest.raises(InputError, match=f"a.xml (has|plays for) [a-z ]*{cause}"):
        read_bars(tmp_path, *bars)


def test_long_metres_endings_and_names_are_read(tmp_path):
    name = f"<score-instrument id='i'><instrument-name>{'ab ' * 3000}</instrument-name></score-instrument>"
    ending = FIRST.replace('"1"', f'"1-{10**12}"')
    text = musicxml(part("Flute", "", [in_metre(256, 4) + HALF] * 500 + [ending + HALF]))
    (tmp_path / "a.xml").write_text(text.replace("</part-name>", f"</part-name>{name}"))
    score = read_score(tmp_path / "a.xml")
    assert lines(score) == {"Flute": [(i, i + 1, 72) for i in range(501)]}
    assert {bar.metre for bar in score.bars} == {Metre(256, 4)}


def conductor(tempo, upper=4, lower=4):
    metre = mido.MetaMessage("time_signature", numerator=upper, denominator=lower)
    return [(0, metre), (0, mido.MetaMessage("set_tempo", tempo=tempo))]


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (note(0, 31 * 3600 * 200, 60), "plays for more than 4 hours; check its tempos"),
        (note(0, 100, 60) + note(0, 2**27, 36, 9), "plays for more than 4 hours"),
        (conductor(1, 1, 64) + note(0, 2**27, 60), "plays for more than 30,000 bars"),
        (conductor(1, 255, 1) + note(0, 2**27, 60), "plays for more than 100,000 quarter notes"),
        (note(0, 10**400, 60), "is a cut-off or damaged"),
    ],
)
def test_a_midi_file_that_is_too_large_is_refused(events, cause, tmp_path):
    with pytest.raises(InputError, match=f"a.mid {cause}"):
        read_score(midi_file(tmp_path / "a.mid", [events]))


def test_a_track_of_erased_flash_memory_is_damage(tmp_path, monkeypatch):
    header = midi_file(tmp_path / "a.mid", [[]]).read_bytes()[:18]
    (tmp_path / "a.mid").write_bytes(header + (2**22).to_bytes(4) + b"\xff" * 2**22)
    monkeypatch.delattr("mido.midifiles.midifiles.read_track")
    with pytest.raises(InputError, match="damaged"):
        read_score(tmp_path / "a.mid")


def test_the_longest_bar_that_is_taken_can_be_fitted_and_engraved(duet, examples, tmp_path):
    players = pretty_midi.PrettyMIDI(str(examples / "duet.mid")).instruments
    tracks = [
        [event for n in part.notes[:5] for event in note(round(n.start * 200), round(n.end * 200), n.pitch)]
        for part in players
    ]
    score = midi_file(tmp_path / "a.mid", [conductor(500_000, 255, 1), *tracks])
    fit(duet, score=score, end_s=2, device="cpu", output=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["score"]["bars"][0]["quarters"] == 1020
    assert (tmp_path / "out" / "report.html").exists()
