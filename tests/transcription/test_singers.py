import numpy as np
import pytest
from scene import ideal_activations, snr_db

import hybrid_umss
from hybrid_umss.controls import FrameNote, Note
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.training.data.sources.formant_singer import FormantSinger
from hybrid_umss.training.data.sources.part import Style
from hybrid_umss.transcription.reference_pitch import lone_singers_tuning_hz
from hybrid_umss.transcription.turns import Duet

VOICES = np.array([[1.5, 0.0], [-1.5, 0.0]])
TURN_S, TURNS = 3.0, 4
SEEDS = 5003, 5008  # not among the singers of any recipe


def heard(lines, singers):
    """Return a duet whose notes sound like these singers', with noise."""
    frames = max(note.stop for line in lines for note in line)
    points = np.random.default_rng(0).normal(size=(2, frames, 2))
    for row, line, who in zip(points, lines, singers, strict=True):
        for note, singer in zip(line, who, strict=True):
            row[note.span] += VOICES[singer]
    return Duet(lines, points, np.full((2, frames), 0.1))


def phrase(first, *pitches):
    return [FrameNote(first + 20 * i, first + 20 * (i + 1), pitch) for i, pitch in enumerate(pitches)]


def test_turns_in_one_line_go_to_the_singer_of_the_query():
    one, other, again = phrase(0, 40, 42, 44), phrase(80, 44, 42, 40), phrase(160, 41, 43, 45)
    duet = heard([one + other + again, []], [[0] * 3 + [1] * 3 + [0] * 3, []])
    assert duet.lines(duet.part([VOICES[0], None])) == [one + again, other]
    assert duet.lines(duet.part([VOICES[1], None])) == [other, one + again]


def test_singers_who_cross_keep_their_own_notes():
    upper, lower = phrase(0, 47, 45) + phrase(40, 45, 47), phrase(0, 40, 42) + phrase(40, 42, 40)
    duet = heard([upper, lower], [[0, 0, 1, 1], [1, 1, 0, 0]])
    assert duet.lines(duet.part(list(VOICES))) == [upper[:2] + lower[2:], lower[:2] + upper[2:]]


def test_a_blip_that_starts_with_the_same_singers_note_leaves_no_empty_note():
    blip, held = FrameNote(0, 4, 52), FrameNote(0, 40, 40)
    duet = heard([[blip], [held]], [[0], [0]])
    assert duet.lines(np.zeros(2, int)) == [[held], []]


def test_a_second_singer_gains_only_where_there_is_one():
    line = phrase(0, 40, 42, 44) + phrase(80, 44, 42, 40)
    alone, two = (heard([line, []], [who, []]) for who in ([0] * 6, [0] * 3 + [1] * 3))
    assert alone.gain(alone.part([None, None])) < 0.1
    assert two.gain(two.part([None, None])) > 0.5


def sung(seed, starts_s, length_s, take):
    """Synthesize phrases in a range that both singers have."""
    rng = np.random.default_rng(take)
    notes = [
        Note(start + 0.45 * i, start + 0.45 * (i + 1), int(key))
        for start in starts_s
        for i, key in enumerate(rng.choice([57, 59, 60, 62, 64, 65], 6, replace=False))
    ]
    audio = FormantSinger(seed).play(notes, round(length_s / FRAME_S), rng, Style(sung=True)).audio
    return (0.05 * audio / audio.std()).astype(np.float32)


@pytest.fixture(scope="module")
def in_turns():
    return sum(
        sung(seed, TURN_S * np.arange(turn, TURNS, 2), TURN_S * TURNS, turn)
        for turn, seed in enumerate(SEEDS)
    )


def turns_of(source):
    """Return for each turn whether this source has most of it."""
    turn = [int((note.start_s + note.end_s) / 2 / TURN_S) for note in source.notes]
    seconds = np.bincount(turn, [note.end_s - note.start_s for note in source.notes], TURNS)
    return (seconds > TURN_S / 2).tolist()


def test_two_singers_who_take_turns_stay_two(in_turns):
    found = hybrid_umss.transcribe(in_turns, RATE, sources=2).sources
    assert sorted(map(turns_of, found)) == [[False, True] * 2, [True, False] * 2]


@pytest.mark.parametrize("asked", [0, 1])
def test_a_query_of_a_singer_follows_that_singer(in_turns, asked):
    clip = sung(SEEDS[asked], [0, TURN_S], 2 * TURN_S, take=9)
    found = hybrid_umss.transcribe(in_turns, RATE, queries={"asked": (clip, RATE)}).sources
    assert turns_of(found[0]) == [turn % 2 == asked for turn in range(TURNS)]


def test_the_built_in_voice_takes_whoever_sings(in_turns):
    found = hybrid_umss.transcribe(in_turns, RATE, instruments=["voice"]).sources
    assert [turns_of(source) for source in found] == [[True] * TURNS]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_soloist_stays_one(seed):
    solo = sung(seed, TURN_S * np.arange(TURNS), TURN_S * TURNS, take=2)
    assert len(hybrid_umss.transcribe(solo, RATE).sources) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_scoops_and_vibrato_make_no_notes_and_a_new_syllable_does(seed):
    notes = [Note(0.3 + 0.9 * i, 1.2 + 0.9 * i, key) for i, key in enumerate([60, 62, 65, 64])]
    audio = FormantSinger(seed).play(notes, 270, np.random.default_rng(0), Style(vibrato=0.6)).audio
    plain = hybrid_umss.transcribe(0.05 * audio, RATE, instruments=["voice"]).notes("voice")
    assert [note.midi for note in plain] == [60, 62, 65, 64]

    consonant = slice(round(1.62 * RATE), round(1.7 * RATE))  # an s, in the middle of the second note
    audio[consonant] = 0.15 * np.diff(np.random.default_rng(0).normal(size=len(audio) + 1))[consonant]
    result = hybrid_umss.fit(0.05 * audio, RATE, instruments=["voice"])
    assert [note.midi for note in result.notes("voice")] == [60, 62, 62, 65, 64]
    assert result.notes("voice")[2].start_s == pytest.approx(1.7, abs=0.05)
    assert snr_db(0.05 * audio[consonant], result.stems["voice"][consonant][:, 0]) > 10


def test_a_singer_a_quarter_tone_off_counts_as_flat():
    notes = phrase(0, 40, 42, 44)
    activations = ideal_activations([notes], 60)
    activations.detuning[:] = 0.47
    assert lone_singers_tuning_hz(activations, notes) == pytest.approx(440 * 2 ** (-0.53 / 12), abs=0.15)
    activations.detuning[:] = 0.2
    assert lone_singers_tuning_hz(activations, notes) == pytest.approx(440 * 2 ** (0.2 / 12), abs=0.15)
