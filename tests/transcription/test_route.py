"""Where a take lies in its score, and when its notes are due."""

from dataclasses import replace

import numpy as np
import pretty_midi
import pytest

import hybrid_umss
from hybrid_umss.bars import Bar
from hybrid_umss.controls import FrameNote, ScorePart, Source
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S
from hybrid_umss.inputs import Take, describe_ensemble, read_ensemble
from hybrid_umss.notation.grid import QUARTER
from hybrid_umss.notation.rhythm import find_rhythm
from hybrid_umss.score_note import score_note
from hybrid_umss.transcription.activations import ChordActivations
from hybrid_umss.transcription.alignment import Passage
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following import findings
from hybrid_umss.transcription.following.directing import directed
from hybrid_umss.transcription.following.pairing import differences
from hybrid_umss.transcription.following.parts import ScorePlayers
from hybrid_umss.transcription.following.route import Route, find_route
from hybrid_umss.transcription.following.stretches import BEYOND_CHANCE
from hybrid_umss.written import MISTAKES, FollowedPart, FollowedScore, WrittenNote
from tests.scene import ideal_activations, line
from tests.transcription.test_following import BAR_S, BARS, HIGH, LENGTH, LOW, follow, notes_of, tune

BAR = 4 * LENGTH


def part(notes, name="a"):
    return ScorePart(name, 40, notes_of(notes))


def bars(pages, **more):
    return tuple(Bar(str(p + 1), i * BAR_S, (i + 1) * BAR_S, index=p, **more) for i, p in enumerate(pages))


def route_of(ensemble, melodies, piano=None):
    """Return the route, where one network hears just the melodies and the other just the piano."""
    frames = 2 * (max(note.stop for notes in (*melodies, piano or []) for note in notes) // 2 + 10)
    heard = ideal_activations([piano or []], frames)
    chances = (np.maximum(x[::2], x[1::2]) > 0 for x in (heard.salience, heard.onset))
    chords = ChordActivations(*(x.astype(np.float16) for x in chances))
    return find_route(ideal_activations(melodies, frames), ensemble, 0, chords)


def spans(route):
    """Return each passage's start in the recording, and its start and end in the score."""
    return [(int(p.frames[0]), *p.score_frames[[0, -1]].tolist()) for p in route.passages]


def lateness(score, played):
    return [n.first * FRAME_S - due.due_s for n, due in zip(played, score.parts[0].notes, strict=True)]


def diatonic(seed, count=48):
    """Return a tune in C major that mostly moves by steps, as other such tunes do."""
    rng, scale = np.random.default_rng(seed), [39, 41, 43, 44, 46, 48, 50, 51, 53, 55]
    degrees = np.abs((4 + np.cumsum(rng.choice([-3, -2, -1, -1, 1, 1, 2, 3], count))) % 18 - 9)
    edges = np.r_[0, np.cumsum(rng.choice([12, 24, 24, 48], count))].tolist()
    return [FrameNote(a, b, scale[degree]) for a, b, degree in zip(edges, edges[1:], degrees, strict=False)]


def test_of_tunes_in_one_key_and_tempo_each_is_found_only_in_its_own_score():
    tunes = [diatonic(seed) for seed in range(4)]
    found = [[bool(route_of(Ensemble(score=[part(b)]), [a[:30]]).passages) for b in tunes] for a in tunes]
    assert found == np.eye(4, dtype=bool).tolist()


def test_a_phrase_of_three_seconds_is_found_in_a_long_score():
    notes = tune(6, 40, 400)
    route = route_of(Ensemble(score=[part(line(notes, LENGTH))]), [line(notes[200:210], 20, 30)])
    assert spans(route) == [(30, 200 * LENGTH, 210 * LENGTH)]


def test_a_phrase_of_five_notes_is_found_in_its_own_score_alone():
    tunes = [diatonic(seed) for seed in range(4)]
    phrases = [
        [FrameNote(n.first - a[9].first, n.stop - a[9].first, n.pitch) for n in a[9:14]] for a in tunes
    ]
    routes = [[route_of(Ensemble(score=[part(b)]), [phrase]) for b in tunes] for phrase in phrases]
    assert [[bool(route.passages) for route in row] for row in routes] == np.eye(4, dtype=bool).tolist()
    assert min(routes[i][i].surplus for i in range(4)) < BEYOND_CHANCE


@pytest.mark.parametrize("length", [14, 40])
def test_a_phrase_of_repeated_notes_is_followed_from_its_first_at_any_tempo(length):
    keys = [44, 48, 48, 46, 46, 46, 46, 46, 44, 44, 44, 46, 44]
    ensemble = Ensemble(score=[part(line(keys, LENGTH))], bars=BARS[:4], directed="bars 1-4")
    assert spans(route_of(ensemble, [line(keys[3:11], length)])) == [(0, 3 * LENGTH, 11 * LENGTH)]


def test_the_likeliest_key_is_followed_even_if_its_pitch_classes_are_no_proof(monkeypatch):
    monkeypatch.setattr("hybrid_umss.transcription.following.route.HOPELESS", np.inf)
    route = route_of(Ensemble(score=[part(line(HIGH, LENGTH))]), [line([key + 3 for key in HIGH], LENGTH)])
    assert (spans(route), route.shifts) == ([(0, 0, 8 * BAR)], [3])


def test_a_passage_that_is_cut_within_its_first_and_last_notes_is_followed_to_its_edges():
    played = line(HIGH[9:23], LENGTH, -14)
    played[0], played[-1] = played[0]._replace(first=0), played[-1]._replace(stop=played[-1].first + 10)
    _, score, rows = follow([played], [HIGH])
    assert not rows and [note.note for note in score.parts[0].notes] == list(range(1, 15))
    assert lateness(score, played) == pytest.approx([0] * 14, abs=0.02)


def test_the_piano_guides_a_song_in_another_key_through_its_introduction_and_interlude():
    sung = [None] * 8 + HIGH[8:16] + [None] * 8 + HIGH[24:]
    ensemble = Ensemble(score=[part(line(sung, LENGTH))], chordal=[part(line(LOW, LENGTH), "piano")])
    starts = np.r_[0, np.cumsum([30] * 8 + [24] * 8 + [18] * 8 + [26] * 8)].tolist()

    def played(keys, shift):
        notes = zip(starts, starts[1:], keys, strict=False)
        return [FrameNote(first, stop, key + shift) for first, stop, key in notes if key]

    route = route_of(ensemble, [played(sung, -15)], played(LOW, -3))
    (passage,) = route.passages
    assert (route.shifts, route.chord_shift) == ([-15], -3)
    assert passage.frames[:-1] == pytest.approx(starts[:-1], abs=2)


def test_a_score_for_piano_alone_is_followed():
    piano = [*line(HIGH, LENGTH), *line(LOW[::2], 2 * LENGTH)]
    played = [*line(HIGH[8:], 30, 40), *line(LOW[8::2], 60, 40)]
    assert spans(route_of(Ensemble(chordal=[part(piano)]), [], played)) == [(40, 2 * BAR, 8 * BAR)]


@pytest.mark.parametrize("octave", [-12, 12])
def test_a_soloist_is_followed_to_the_end_in_a_wrong_octave(octave):
    played = line([*HIGH[:20], *(key + octave for key in HIGH[20:])], LENGTH)
    route = route_of(Ensemble(score=[part(line(HIGH, LENGTH))], bars=BARS), [played])
    assert (spans(route), route.shifts) == ([(0, 0, 8 * BAR)], [0])


def test_a_soloist_whose_pianist_is_absent_is_followed():
    ensemble = Ensemble(score=[part(line(HIGH, LENGTH))], chordal=[part(line(tune(1, 30, 96), 8))])
    route = route_of(ensemble, [line(HIGH, LENGTH)])
    assert (spans(route), route.shifts, route.chord_shift) == ([(0, 0, 8 * BAR)], [0], None)


@pytest.mark.parametrize("played", [line(tune(2, 50), LENGTH), [FrameNote(0, 40, 20)]], ids=["tune", "note"])
def test_a_directed_score_is_never_rejected(played):
    ensemble = Ensemble(score=[part(line(HIGH, LENGTH))], bars=BARS)
    assert not route_of(ensemble, [played]).passages
    route = route_of(replace(ensemble, directed="bars 1-8"), [played])
    assert route.passages and route.shifts != [None]


def test_a_directed_score_is_laid_over_silence():
    ensemble = Ensemble(score=[part(line(HIGH, LENGTH))], directed="bars 1-8")
    assert find_route(ideal_activations([], 200), ensemble).passages


def two_movements():
    """Return bars 1 2 3 2 3 4, and then bars 1 and 2 of another movement. Each has one key, from 60."""
    played = bars([0, 1, 2, 1, 2, 3, 4, 5])
    played = (*played[:6], *(replace(bar, number=str(i), movement=1) for i, bar in enumerate(played[6:], 1)))
    return ScorePlayers([part(line([39 + bar.index for bar in played], BAR))], bars=played)


@pytest.mark.parametrize(
    ("wanted", "movement", "keys"),
    [
        ("3-4", None, [62, 63]),
        ((1, 2), 2, [64, 65]),
        (None, "rondo", [64, 65]),
        (1, None, [60, 64]),
        ("2 \u2013 3", "1", [61, 62, 61, 62]),
    ],
)
def test_bars_and_a_movement_cut_the_score(wanted, movement, keys):
    cut = directed(two_movements(), ("Allegro", "Rondo: Allegro"), wanted, movement)
    assert [note.midi for note in cut.parts[0].notes] == keys == [60 + bar.index for bar in cut.bars]
    for spans_s in (cut.bars, cut.parts[0].notes):
        assert [span.start_s for span in spans_s] == pytest.approx(BAR_S * np.arange(len(keys)))


@pytest.mark.parametrize(
    ("wanted", "movement", "said"),
    [
        *((text, None, "the score has no bar.*from 1 to 4") for text in ("5", "3-2", "1-2-3", "", "x", "1-")),
        ("3-4", 2, "no bars 3-4.*from 1 to 2"),
        *((None, number, r"no movement.*1 \(Allegro assai\), 2 \(Rondo: Allegro\)") for number in (0, 3, "")),
        (None, "allegro", "several movements"),
    ],
)
def test_bars_or_a_movement_that_the_score_lacks_are_refused(wanted, movement, said):
    with pytest.raises(InputError, match=said):
        directed(two_movements(), ("Allegro assai", "Rondo: Allegro"), wanted, movement)


def test_each_playing_of_bars_within_a_repeat_is_a_take():
    whole = ScorePlayers([part(line(HIGH * 2, LENGTH))], bars=bars([*range(8)] * 2))
    cut = directed(whole, [""], "3-6", None)
    _, score, _ = follow([HIGH[8:24] * 3], score=cut.parts, bars=cut.bars, directed="bars 3-6")
    assert score.takes == (1, 2, 3) and [bar.number for bar in score.bars] == list("3456" * 3)


@pytest.mark.parametrize(("wanted", "indices"), [("1-2", [0, 1, 2, 5, 6]), (3, [3, 7]), ("3-4", [3, 4])])
def test_bars_bring_their_upbeat_and_a_trio_may_be_numbered_anew(wanted, indices):
    numbered = [replace(bar, number=number) for bar, number in zip(BARS, "01234123", strict=True)]
    whole = ScorePlayers([part(line(HIGH, LENGTH))], bars=(replace(numbered[0], quarters=1), *numbered[1:]))
    assert [bar.index for bar in directed(whole, [""], wanted, None).bars] == indices


def test_a_note_that_is_tied_into_the_first_bar_may_be_left_out():
    written = [FrameNote(0, BAR + LENGTH, 40), *line(HIGH[:7], LENGTH, BAR + LENGTH)]
    cut = directed(ScorePlayers([part(written)], bars=BARS[:3]), [""], "2-3", None)
    assert [score_note(note).optional for note in cut.parts[0].notes] == [True] + [False] * 7


def test_a_score_that_is_timed_in_seconds_has_no_bars_to_choose():
    with pytest.raises(InputError, match="no bars or movements"):
        directed(ScorePlayers([part(line(HIGH, LENGTH))]), [""], "1-2", None)


def test_bars_are_chosen_from_a_file(tmp_path):
    midi, path = pretty_midi.PrettyMIDI(), tmp_path / "score.mid"
    midi.instruments.append(pretty_midi.Instrument(40))
    midi.instruments[0].notes = [pretty_midi.Note(80, 60 + bar, 2 * bar, 2 * bar + 2) for bar in (0, 1, 2, 4)]
    midi.write(str(path))
    ensemble = read_ensemble(score=path, bars="2-3")
    assert ([note.midi for note in ensemble.score[0].notes], ensemble.directed) == ([61, 62], "bars 2-3")
    assert describe_ensemble(ensemble)["directed"] == "bars 2-3"
    with pytest.raises(InputError, match="without a number"):
        read_ensemble(score=path, bars=())
    with pytest.raises(InputError, match="movement 1 is over before the passage"):
        read_ensemble(score=path, aligned=True, movement=1, take=Take(None, start_s=11))
    refused = {
        "only rests": {"score": path},
        "add --score": {},
        "own times": {"score": path, "aligned": True},
    }
    for said, stated in refused.items():
        with pytest.raises(InputError, match=said):
            read_ensemble(bars=4, **stated)


def test_takes_are_counted_and_a_stumble_begins_none():
    orders = [range(8, 24), [*range(8, 20), *range(16, 28)], range(8, 20)]
    played = [n for i, order in enumerate(orders) for n in line([HIGH[j] for j in order], LENGTH, 800 * i)]
    _, score, rows = follow([played], [HIGH])
    assert score.takes == (1, 2, 2, 3) and {row.kind for row in rows} == {"jump"}
    assert [start_s for start_s, _ in score.take_spans_s()] == pytest.approx([0, 12.8, 25.6], abs=0.04)


def test_takes_in_either_playing_of_a_repeat_are_an_excerpt():
    ensemble = Ensemble(score=[part(line(HIGH * 2, LENGTH))], bars=bars([*range(8)] * 2))
    takes = [Passage(BAR * np.array([at, at + 4]), BAR * np.array([i, i + 4])) for i, at in ((0, 2), (4, 10))]
    said = findings.of_route(ideal_activations([], 8 * BAR), Route(takes, [0]), ensemble)
    assert next(said) == "the recording is an excerpt of the score, from bar 3 to bar 6"


def test_a_jump_has_its_bar_although_the_first_note_comes_just_after_it():
    score = FollowedScore(bars=(Bar("3", 0, 2), Bar("3", 3.02, 5)), passages_s=((0, 2), (3, 5)))
    rows = differences(score, FollowedPart("a", 0, (WrittenNote(0, 2, 60, 0),)), [], {})
    assert [(row.bar, row.beat) for row in rows if row.kind == "jump"] == [("3", 1)]


def test_a_skipped_repeat_is_named_at_its_sign():
    notes = [*HIGH[:8], *HIGH[8:24] * 2, *HIGH[24:]]
    warnings, score, _ = follow([HIGH], [notes], bars=bars([0, 1, *[2, 3, 4, 5] * 2, 6, 7]))
    assert warnings == ["a repeat is not taken: at 9.2 s from bar 6 to bar 7"] and score.takes == (1, 1)


def test_a_tuning_note_on_the_first_key_is_outside_the_score():
    _, score, rows = follow([[FrameNote(20, 180, HIGH[0]), *line(HIGH, LENGTH, 290)]], [HIGH])
    assert [(row.kind, row.time_s) for row in rows] == [("outside-score", pytest.approx(20 * FRAME_S))]
    assert score.bars[0].start_s == pytest.approx(290 * FRAME_S)


@pytest.mark.parametrize("written", [True, False], ids=["fermata", "hesitation"])
def test_a_written_fermata_makes_no_note_late_and_a_hesitation_one(written):
    played = [*line(HIGH[:13], LENGTH), *line(HIGH[13:14], 5 * LENGTH, 13 * LENGTH)]
    played += line(HIGH[14:], LENGTH, 18 * LENGTH)
    pauses_s = [(13 * LENGTH * FRAME_S, 14 * LENGTH * FRAME_S)] * written
    _, score, rows = follow([played], [HIGH], pauses_s=pauses_s)
    assert not rows
    late = [BAR_S * (index == 14 and not written) for index in range(32)]
    assert lateness(score, played) == pytest.approx(late, abs=0.01)
    if written:
        rhythm = find_rhythm([Source("a", 0, notes_of(played))], score.bars)
        assert rhythm.beats_s == pytest.approx([note.first * FRAME_S for note in played], abs=0.02)


def test_swung_eighths_are_in_time_and_are_written_even():
    starts = [BAR // 4 * (index // 2) + 17 * (index % 2) for index in range(33)]  # harder than 2:1
    played = [FrameNote(a, b, key) for a, b, key in zip(starts, starts[1:], HIGH, strict=False)]
    written = [part(line(HIGH, LENGTH // 2))]
    _, score, rows = follow([played], score=written, bars=bars(range(4), swing=2 / 3))
    assert not rows and lateness(score, played) == pytest.approx([0] * 32, abs=0.005)
    places = find_rhythm([Source("a", 0, notes_of(played))], score.bars).written.places
    assert set(np.diff(places)) == {QUARTER // 2}


@pytest.mark.parametrize(("beats", "kept"), [(0, []), (2, [2]), (7, [4, 3]), (64, [4] * 16)])
def test_a_long_rest_keeps_the_tempo_however_long_it_is_waited(beats, kept):
    played = line([*HIGH[:16], *[None] * beats, *HIGH[16:]], LENGTH)
    warnings, score, rows = follow([played], [[*HIGH[:16], *[None] * 64, *HIGH[16:]]], bars=bars(range(24)))
    assert not (warnings or rows) and lateness(score, played) == pytest.approx([0] * 32, abs=0.01)
    assert [bar.quarters for bar in score.bars] == [4] * 4 + kept + [4] * 4 and score.bars[-4].number == "21"
    rhythm = find_rhythm([Source("a", 0, notes_of(played))], score.bars)
    assert np.diff(rhythm.beats_s) == pytest.approx(LENGTH * FRAME_S, abs=0.02)


def test_a_beginners_long_notes_are_followed_at_half_the_tempo():
    route = route_of(Ensemble(score=[part(line(HIGH[:8], 120))]), [line(HIGH[:8], 240)])
    assert spans(route) == [(0, 0, 960)]


def test_the_whole_piece_twice_without_a_pause_is_two_takes():
    assert follow([HIGH[:16] * 2], [HIGH[:16]], bars=BARS[:4])[1].takes == (1, 2)


@pytest.mark.parametrize("frames", [1, 3, 300])
@pytest.mark.parametrize("written", [[50], [200], HIGH], ids=["one note", "no key", "tune"])
def test_too_little_to_go_by_is_no_route(frames, written):
    heard = ideal_activations([[FrameNote(0, frames, 20)]], frames)
    assert not find_route(heard, Ensemble(score=[part(line(written, LENGTH))])).passages


def test_a_line_that_is_written_for_piano_is_given_to_the_violin_that_plays_it(
    examples, duet_parts, tmp_path
):
    midi = pretty_midi.PrettyMIDI(str(examples / "duet.mid"))
    midi.instruments = [track for track in midi.instruments if track.name == "violin"]
    midi.instruments[0].name, midi.instruments[0].program = "Piano", 0
    midi.write(str(tmp_path / "score.mid"))
    result = hybrid_umss.fit(duet_parts["violin"], 22050, score=tmp_path / "score.mid", bars="1-2", steps=1)
    assert [source.name for source in result.sources] == ["Piano"] and result.sources[0].lines
    assert [bar.number for bar in result.bars] == ["1", "2"]
    assert not [row for row in result.differences if row.kind in MISTAKES]


def test_a_pupil_who_plays_without_the_pianist_gets_no_accompaniment(examples, duet_parts, tmp_path):
    midi = pretty_midi.PrettyMIDI(str(examples / "duet.mid"))
    (other,) = (track for track in midi.instruments if track.name != "violin")
    other.name, other.program = "Piano", 0
    midi.write(str(tmp_path / "score.mid"))
    result = hybrid_umss.fit(duet_parts["violin"], 22050, score=tmp_path / "score.mid", steps=1)
    assert [source.name for source in result.sources] == ["violin"] and result.bars
    assert any("Piano's part in the score is not heard" in line for line in result.warnings)
