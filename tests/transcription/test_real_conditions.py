"""Notes through slides, vibrato, drift, hum and microphones; and the notes' confidence."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from scene import ideal_activations, line, signal_of

import hybrid_umss
from hybrid_umss.controls import FrameNote
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.tuning import tuning_curve
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.transcription.activations import Query
from hybrid_umss.transcription.assignment import Assignment
from hybrid_umss.transcription.confidence import note_confidences
from hybrid_umss.transcription.curves import initial_controls
from hybrid_umss.transcription.draft import AssignedSource
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.glides import note_numbers
from hybrid_umss.transcription.positions import DELAYS_S, delay_correlations, measure_positions
from hybrid_umss.transcription.presence import track_present
from hybrid_umss.transcription.tracking import Tracker

TUNE = [60, 64, 67, 65, 62, 59, 60, 55]


def tone(midi):
    """Synthesize a brassy sound along a pitch curve (sample,)."""
    hz = midi_to_hz(midi)
    phase = 2 * np.pi * np.cumsum(hz) / RATE
    return (
        sum(np.sin(h * phase + h * h) / (1 + (h * hz / 900) ** 2) for h in range(1, 12)).astype(np.float32)
        / 8
    )


def played(keys, length_s, bend=lambda t: 0):
    t = np.arange(round(len(keys) * length_s * RATE)) / RATE
    gate = np.interp(t % length_s, [0, 0.03, length_s - 0.08, length_s - 0.04], [0, 1, 1, 0])
    return (tone(np.array(keys)[(t / length_s).astype(int)] + bend(t)) * gate).astype(np.float32)


def keys_of(audio, **more):
    result = hybrid_umss.transcribe(audio, RATE, device="cpu", **more)
    return [[note.midi for note in source.notes] for source in result.sources]


def test_a_slide_is_no_run_of_notes():
    t = np.arange(4 * RATE) / RATE
    assert keys_of(tone(np.interp(t, [0.9, 1.5, 2.4, 3.2], [57, 62, 62, 55]))) == [[57, 62, 55]]


def test_a_wide_vibrato_splits_no_note():
    assert keys_of(played(TUNE[:5], 0.9, lambda t: 0.8 * np.sin(2 * np.pi * 5.5 * t))) == [TUNE[:5]]


def test_a_run_of_sixteen_notes_a_second_is_followed():
    scale = [62, 64, 66, 67, 69, 71, 73, 74, 73, 71, 69, 67, 66, 64] * 2
    assert keys_of(tone(np.repeat(scale, RATE // 16))) == [scale]


def test_the_tuning_is_followed_past_half_a_semitone():
    curve = tuning_curve(signal_of(torch.from_numpy(played(TUNE * 6, 0.5, lambda t: 0.6 - t / 20))))
    times = np.arange(len(curve)) * FRAME_S
    assert np.abs(curve - (0.6 - times / 20))[250:-250].max() < 0.1
    assert curve[0] - curve[-1] > 0.8


def test_a_drifting_player_keeps_the_same_keys():
    assert keys_of(played(TUNE * 2, 0.5, lambda t: 0.4 - t / 10)) == [TUNE * 2]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_is_no_player(examples, mains_hz):
    audio, rate = soundfile.read(examples / "parts/violin.flac", 4 * 22_050)
    hum = sum(np.sin(2 * np.pi * mains_hz * h * np.arange(len(audio)) / rate + h) / h for h in range(1, 12))
    results = [hybrid_umss.transcribe(audio + level * audio.std() * hum, rate) for level in (0, 0.3)]
    clean, humming = (
        [[note.midi for note in source.notes] for source in result.sources] for result in results
    )
    assert len(clean) == 1 and humming == clean


def test_a_player_in_opposite_polarity_is_found():
    high, low = played([72, 74, 76, 77], 0.6), played([55, 53, 48, 50], 0.6)
    assert keys_of(np.stack([low + high, low - high], 1)) == [[72, 74, 76, 77], [55, 53, 48, 50]]


def test_a_position_has_the_channels_shares_and_their_delay():
    sound = torch.from_numpy(tone(np.full(RATE, 57.0)))
    position = measure_positions(torch.stack([sound.roll(12), 0.5 * sound]), torch.full((20, 1), 57.0))[10, 0]
    assert position[:2].tolist() == pytest.approx([0.8, 0.2], abs=0.01)
    assert abs(DELAYS_S[delay_correlations(position.numpy()).argmax()]) == pytest.approx(12 / RATE, abs=1e-4)


def test_position_keeps_crossing_twins_apart():
    lines = line([55, 53, 52, 48, 47, 52, 55, 57]), line([43, 47, 48, 52, 53, 48, 47, 45])
    activations = ideal_activations(lines, 250, embeddings=[0, 0])
    assert [track.notes for track in Tracker(activations, {}, 2).tracks()] != list(lines)
    positions = np.zeros((126, 6, 2 + len(DELAYS_S)), np.float16)
    positions[:, :2, :2] = [[0.8, 0.2], [0.2, 0.8]]
    tracker = Tracker(replace(activations, positions=positions), {}, 2)
    assert [track.notes for track in tracker.tracks()] == list(lines)


def test_steps_of_a_semitone_are_notes_and_passing_keys_are_not():
    notes = [FrameNote(0, 30, 40), FrameNote(30, 36, 41), FrameNote(36, 42, 42), FrameNote(42, 80, 43)]
    activations = ideal_activations([notes], 80)
    assert note_numbers(activations, notes) == [1, 2, 3, 4]
    activations.onset[1:] = -8
    assert note_numbers(activations, notes) == [1, 2, 3, 4]
    activations.detuning[:] = np.interp(np.arange(80), [27, 45], [40, 43])[:, None] - np.arange(88)
    assert note_numbers(activations, notes) == [1, 1, 2, 2]


def test_a_note_in_the_other_player_s_timbre_and_a_faint_one_are_the_least_sure():
    high, low = line([55, 57, 57, 59, 60, 59, 55, 53]), line([43, 47, 48, 45, 45, 43, 38, 41])
    activations = ideal_activations([high, low], 250)
    activations.embeddings[30:45, 0] = activations.embeddings[30:45, 1]
    activations.salience[high[6].span, high[6].pitch] = activations.onset[high[6].first, high[6].pitch] = -1.5
    sources = [
        AssignedSource(str(i), 0, notes, Query(activations.instruments[i], 50), lines=[notes])
        for i, notes in enumerate([high, low])
    ]
    controls = initial_controls(activations, [high, low], signal_of(torch.zeros(250 * 256)))
    chances = note_confidences(Assignment(activations, sources, 440, Route(), []), controls)[0]
    assert sorted(sorted(chances, key=chances.get)[:2]) == [3, 7]
    assert chances[3] < 0.5 and chances[7] < 0.9 < 0.95 < chances[5]


@pytest.mark.parametrize(("scatter", "tuning_hz"), [(0, 447.7), (0.17, 440)])
def test_a_lone_singer_defines_the_tuning_only_by_keeping_to_it(scatter, tuning_hz):
    audio = played(TUNE, 0.5, lambda t: 0.3 + scatter * (-1) ** (t // 0.5))
    result = hybrid_umss.transcribe(audio, RATE, instruments="voice", sources=1)
    assert result.tuning_hz == pytest.approx(tuning_hz, abs=1.5)
    assert [note.midi for note in result.notes("voice")] == TUNE


def test_two_named_players_of_one_instrument_who_take_turns_both_play():
    turns = line([55, 57, 59, 60]), [FrameNote(120 + 30 * i, 150 + 30 * i, 56 + i) for i in range(4)]
    activations = ideal_activations(turns, 250, queries=2)
    activations.candidates[60:, 0] = activations.candidates[60:, 1]
    players = np.array([[0.9, 0, 0.436, 0], [0.9, 0, 0, 0.436]], np.float32)
    activations.embeddings[:60], activations.embeddings[60:] = players
    activations = replace(activations, instruments=np.eye(4, dtype=np.float32)[:2])
    tracker, present = track_present(activations, [Query(player, 57) for player in players], 1, False)
    assert present == [0, 1] and [track.notes for track in tracker.tracks()] == list(turns)
