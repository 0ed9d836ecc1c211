"""A score guides the transcription, whatever the players make of it."""

import tracemalloc
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pretty_midi
import pytest
import torch

from hybrid_umss.bars import Bar, Key
from hybrid_umss.controls import FrameNote, ScorePart, Source
from hybrid_umss.frames import FRAME_S, HOP, LOWEST_NOTE
from hybrid_umss.inputs import read_ensemble
from hybrid_umss.progress import no_progress
from hybrid_umss.transcription import assignment
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.pairing import differences
from hybrid_umss.transcription.sources import analysis_of
from hybrid_umss.written import MISTAKES
from tests.scene import ideal_activations, line, signal_of

LENGTH = 24  # frames in a quarter note


def tune(seed, lowest, count=32):
    """Return notes within an octave, none of them repeated."""
    return (lowest + np.cumsum(np.random.default_rng(seed).integers(1, 6, count)) % 12).tolist()


HIGH, LOW = tune(0, 50), tune(1, 30)
BAR_S = 4 * LENGTH * FRAME_S
BARS = tuple(Bar(str(i + 1), i * BAR_S, (i + 1) * BAR_S, key=Key(0), index=i) for i in range(8))


def notes_of(frames):
    return tuple(note.to_note(number) for number, note in enumerate(frames, 1))


def as_lines(played):
    return [part if part and isinstance(part[0], FrameNote) else line(part, LENGTH) for part in played]


def assigned(played, written, **more):
    """Return the assignment and the ensemble, for lines that a perfect network hears."""
    played = as_lines(played)
    frames = 2 * (max(note.stop for part in played for note in part) // 2 + 10)
    score = [
        ScorePart(n, 40, notes_of(line(part, LENGTH))) for n, part in zip("abcdefg", written, strict=False)
    ]
    ensemble = Ensemble(**{"score": score, "bars": BARS} | more)
    model = SimpleNamespace(analyse=lambda *_: ideal_activations(played, frames))
    with mock.patch.object(assignment, "_program", return_value=0):
        draft = assignment.listen(model, signal_of(torch.zeros(frames * HOP)), ensemble, no_progress)
        return assignment.assign_sources(draft), ensemble


def follow(played, written=(HIGH, LOW), **more):
    """Return the warnings, followed score and differences of such lines, each of which must be found."""
    found, ensemble = assigned(played, written, **more)
    sources = tuple(Source(source.name, 0, notes_of(source.melody)) for source in found.sources)
    score = analysis_of(found, ensemble, sources).score
    pairs = zip(score.parts if score else (), sources, strict=False)
    rows = [row for part, source in pairs for row in differences(score, part, source.notes, {})]
    assert [source.melody for source in found.sources if source.melody] == as_lines(played)
    return found.warnings, score, rows


def mistakes(rows):
    return [(row.source, row.kind, row.bar, round(row.beat)) for row in rows if row.kind in MISTAKES]


def test_a_faultless_playing_is_followed_through_silence_a_pause_and_a_change_of_tempo():
    played = [line(part[:14], 34, 90) + line(part[14:], 18, 1000) for part in (HIGH, LOW)]
    warnings, score, rows = follow(played)
    assert (warnings, rows) == ([], [])
    assert [bar.start_s for bar in score.bars] == pytest.approx([n.first * FRAME_S for n in played[0][::4]])
    assert [(n.bar, n.beat, n.quarters, n.note) for n in score.parts[0].notes[4:6]] == [
        (1, 1, 1, 5),
        (1, 2, 1, 6),
    ]


@pytest.mark.parametrize("aligned", [False, True])
def test_wrong_extra_and_missed_notes_are_fitted_as_played_and_listed(aligned):
    high, low = line([*HIGH[:5], HIGH[5] + 1, *HIGH[6:]], LENGTH), line([*LOW[:10], None, *LOW[11:]], LENGTH)
    first, stop, pitch = high[20]
    high[20:21] = [FrameNote(first, first + 11, pitch), FrameNote(first + 11, stop, pitch + 7)]
    warnings, _, rows = follow([high, low], aligned=aligned)
    assert not warnings
    assert mistakes(rows) == [("a", "wrong", "2", 2), ("a", "extra", "6", 1), ("b", "missed", "3", 3)]
    assert (rows[0].written, rows[0].played, rows[0].note) == (
        HIGH[5] + LOWEST_NOTE,
        HIGH[5] + LOWEST_NOTE + 1,
        6,
    )


@pytest.mark.parametrize("steps", [(0, 2, 0, 2, 0), (2, 0, -1, 0), (4, 0)], ids=["trill", "turn", "grace"])
def test_an_ornament_is_no_mistake(steps):
    high = line(HIGH, LENGTH)
    first, stop, pitch = high[9]
    ornament = line([pitch + step for step in steps], 4, first)
    high[9:10] = [*ornament[:-1], ornament[-1]._replace(stop=stop)]
    assert [row.kind for row in follow([high, LOW])[2]] == ["ornament"] * (len(steps) - 1)


@pytest.mark.parametrize(
    ("shifts", "said", "fifths"),
    [
        ((-2, 0), "a sounds 2 semitones lower than written", 0),
        ((0, -12), "b sounds an octave lower than written", 0),
        ((3, 3), "another key, 3 semitones higher", -3),
    ],
)
def test_a_transposition_is_found(shifts, said, fifths):
    warnings, score, rows = follow(
        [[n + s for n in part] for part, s in zip((HIGH, LOW), shifts, strict=True)]
    )
    assert len(warnings) == 1 and said in warnings[0] and not rows
    assert tuple(part.transpose for part in score.parts) == shifts and score.bars[0].key == Key(fifths)


@pytest.mark.parametrize(
    ("order", "said", "bars"),
    [
        ([*range(16), *range(8, 32)], "fresh start: at 6.1 s from bar 4 to bar 3", "1234345678"),
        ([*range(12), *range(20, 32)], "skips ahead: at 4.6 s from bar 3 to bar 6", "123678"),
        (range(8, 24), "an excerpt of the score, from bar 3 to bar 6", "3456"),
    ],
)  # fmt: skip
def test_jumps_and_excerpts_are_followed(order, said, bars):
    warnings, score, rows = follow([[part[i] for i in order] for part in (HIGH, LOW)])
    assert len(warnings) == 1 and said in warnings[0] and not mistakes(rows)
    assert "".join(bar.number for bar in score.bars) == bars
    assert all(a.end_s <= b.start_s for a, b in zip(score.bars, score.bars[1:], strict=False))


def test_a_repeat_that_is_not_taken_is_named():
    pages = [0, 1, 2, 3, 0, 1, 2, 3, 4, 5, 6, 7]
    bars = tuple(Bar(str(p + 1), i * BAR_S, (i + 1) * BAR_S, index=p) for i, p in enumerate(pages))
    warnings, score, rows = follow([HIGH, LOW], [part[:16] + part for part in (HIGH, LOW)], bars=bars)
    assert len(warnings) == 1 and "a repeat is not taken" in warnings[0] and not mistakes(rows)
    assert [bar.index for bar in score.bars] == list(range(8))


def test_music_past_the_score_is_tracked_and_is_no_mistake():
    warnings, _, rows = follow([HIGH, LOW], [HIGH[:16], LOW[:16]])
    assert len(warnings) == 1 and "from 6.1 to" in warnings[0]
    assert [row.kind for row in rows] == ["outside-score"] * 32


def test_a_player_with_no_part_and_a_part_with_no_player():
    assert "given to source-1" in follow([HIGH, LOW], [HIGH])[0][0]
    warnings, _, rows = follow([HIGH])
    assert len(warnings) == 1 and "b's part in the score is not heard" in warnings[0] and not rows


def test_an_accompaniment_in_the_score_is_taken_for_no_player():
    played, piano = [HIGH, LOW], ScorePart("piano", 0, notes_of(line(LOW, LENGTH)))
    assert [source.name for source in assigned(played, [HIGH])[0].sources] == ["a", "source-1"]
    assert [source.name for source in assigned(played, [HIGH], chordal=[piano])[0].sources] == ["a"]


@pytest.mark.parametrize("aligned", [False, True])
def test_another_piece_is_set_aside(aligned):
    warnings, score, _ = follow([tune(2, 50), tune(3, 30)], aligned=aligned)
    assert len(warnings) == 1 and "does not match the recording" in warnings[0] and score is None


def test_a_score_that_is_wrongly_said_to_be_aligned_is_followed():
    warnings, _, rows = follow([line(part, 30, 50) for part in (HIGH, LOW)], aligned=True)
    assert len(warnings) == 1 and "without --aligned" in warnings[0] and not rows


def test_a_late_note_is_late_against_the_pace_around_it():
    high = line(HIGH, LENGTH)
    high[10:12] = [high[10]._replace(stop=high[10].stop + 6), high[11]._replace(first=high[11].first + 6)]
    written = follow([high], [HIGH])[1].parts[0].notes
    late = [note.first * FRAME_S - due.due_s for note, due in zip(high, written, strict=True)]
    assert late == pytest.approx([6 * FRAME_S * (i == 11) for i in range(32)], abs=0.01)


def test_a_long_score_is_followed_beyond_one_band():
    notes = tune(4, 40, 120)
    assert not follow([line(notes[:60], 30, 50) + line(notes[60:], 18, 1850)], [notes])[2]


def test_the_search_keeps_no_table_of_frames_by_chords():
    written = line(tune(5, 40, 8000), 28)  # an hour
    played = ideal_activations(
        [[n._replace(first=n.first - 112_000, stop=n.stop - 112_000) for n in written[4000:4300]]], 8400
    )
    ensemble = Ensemble(score=[ScorePart("a", 40, notes_of(written))])
    tracemalloc.start()
    (passage,) = assignment.find_route(played, ensemble).passages
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tuple(passage.score_frames[[0, -1]]) == (112_000, 120_400)
    assert peak < 2100 * 8000  # a byte for each step and chord


def players(path, *tracks):
    midi = pretty_midi.PrettyMIDI()
    for name, program, notes in tracks:
        midi.instruments.append(pretty_midi.Instrument(program, name=name))
        midi.instruments[-1].notes = [pretty_midi.Note(80, key, at, at + 1) for at, key in notes]
    midi.write(str(path / "score.mid"))
    return read_ensemble(score=path / "score.mid")


@pytest.mark.parametrize(("name", "program"), [("Violin", 45), ("Violin pizz.", 40), ("", 45)])
def test_a_player_on_two_tracks_is_one(tmp_path, name, program):
    read = players(tmp_path, ("Violin", 40, [(0, 60), (2, 64)]), (name, program, [(1, 62)]))
    (part,) = read.score
    assert (part.name, part.program, [note.midi for note in part.notes]) == ("Violin", 40, [60, 62, 64])
    assert len(read.warnings) == 1 and "one player" in read.warnings[0]


@pytest.mark.parametrize(("names", "at"), [(("Violin", "Violin"), 0), (("Violin 1", "Violin 2"), 1)])
def test_two_players_stay_two(tmp_path, names, at):
    assert len(players(tmp_path, (names[0], 40, [(0, 60)]), (names[1], 40, [(at, 67)])).score) == 2


def test_a_piano_part_is_the_accompaniment_unless_it_is_all(tmp_path):
    piano = ("", 0, [(0, 48), (0, 52), (1, 50), (1, 53)])
    read = players(tmp_path, ("solo", 0, [(0, 72), (1, 74), (2, 76), (3, 77), (3, 69)]), piano)
    assert [part.name for part in read.score] == ["solo"] and len(read.chords) == 4
    assert [("accompaniment" in line, "solo has chords" in line) for line in read.warnings] == [
        (0, 1),
        (1, 0),
    ]
    assert len(players(tmp_path, piano).score) == 1


LINE, CHORDS = [(0, 60), (1, 62)], [(0, 60), (0, 64), (1, 62), (1, 65)]


@pytest.mark.parametrize(
    ("name", "program", "notes", "accompanies"),
    [
        *((name, 56, LINE, False) for name in ("Morgan", "Ripiano Cornet", "Clavijo", "Organa", "Sharp")),
        *((name, 0, LINE, True) for name in ("Organ", "Organo", "GrandPiano", "Pianoforte_2", "E-PIANO")),
        *((name, 0, CHORDS, True) for name in ("Piano (Thorne)", "Marcello", "Invoice", "Guitarra")),
        *((name, 0, CHORDS, False) for name in ("Violoncello", "Flugelhorn", "Flutes", "Double_Bass")),
    ],
)
def test_a_name_tells_an_accompaniment_by_whole_words(tmp_path, name, program, notes, accompanies):
    ensemble = players(tmp_path, ("Oboe", 68, [(0, 72)]), (name, program, notes))
    assert (bool(ensemble.chords), len(ensemble.score)) == (accompanies, 2 - accompanies)


@pytest.mark.parametrize(("name", "bowed"), [("Violino II", True), ("Celli", True), ("Marcello", False)])
def test_a_name_tells_a_string_player_by_whole_words(tmp_path, name, bowed):
    assert bool(players(tmp_path, (name, 71, CHORDS)).score[0].lower) == bowed


@pytest.mark.parametrize(("name", "program"), [("Violin Tremblay", 40), ("Pizzarelli", 45)])
def test_a_surname_is_no_technique(tmp_path, name, program):
    assert len(players(tmp_path, ("Violin", 40, [(0, 60)]), (name, program, [(1, 62)])).score) == 2
