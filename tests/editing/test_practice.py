"""Rendering for practice: at another speed or key, with a click, a count-in or loops."""

from dataclasses import replace

import numpy as np
import pretty_midi
import pytest
import scipy.signal
from edit_helpers import band_db, hz, level_db, made_result, passage, pitch_curve

from hybrid_umss import InputError, Result
from hybrid_umss.bars import Bar, Metre
from hybrid_umss.controls import Note, Source
from hybrid_umss.dsp.stretch import stretched
from hybrid_umss.editing.rendering.practice import Practice, bar_span, practise
from hybrid_umss.notation.rhythm import find_rhythm

RATE = 16_000


@pytest.fixture(scope="module")
def take():
    return Result.of(*made_result())


@pytest.fixture(scope="module")
def waltz():
    """An upbeat at 1 s and four bars, with a note on each beat of 0.5 s."""
    bars = [Bar(str(i), 1.5 * i, 1.5 * i + 1.5, 3, Metre(3, 4), index=i) for i in range(1, 5)]
    notes = tuple(Note(1 + i / 2, 1.5 + i / 2, 60) for i in range(13))
    return find_rhythm([Source("flute", 0, notes)], [Bar("0", 1, 1.5, 1, Metre(3, 4)), *bars])


def clicks(audio):
    """Return the time of each click, and whether it is a loud one."""
    peaks = scipy.signal.find_peaks(np.abs(audio[:, 0]), 0.1, distance=RATE // 10)[0]
    return pytest.approx(peaks / RATE, abs=0.005), (np.abs(audio[peaks, 0]) > 0.24).tolist()


@pytest.mark.parametrize(("speed", "transpose"), [(0.5, 0), (1.5, 0), (0.8, -3), (1, 2)])
def test_speed_and_key_are_apart(take, speed, transpose):
    audio = take.render("low", speed=speed, transpose=transpose)
    assert len(audio) == round(take.length / speed)
    curve = pitch_curve(audio, 55 + transpose, 2.65 / speed, 4.15 / speed)
    assert curve.mean() == pytest.approx(55 + transpose, abs=0.03)
    middle = np.searchsorted(energy := np.cumsum(passage(audio, 2.2 / speed, 9.9) ** 2), energy[-1] / 2)
    assert 2.2 + middle / RATE * speed == pytest.approx(3.4, abs=0.03)


def test_a_held_tone_has_no_hole_at_a_seam_and_slices_agree():
    tone = np.sin(2 * np.pi * 220 * np.arange(12 * RATE) / RATE).astype(np.float32)[:, None] * [[1, -0.5]]
    slow = stretched(tone.astype(np.float32), RATE, 0.6)
    whole = slow[:]
    envelope = np.abs(scipy.signal.hilbert(whole[:, 0]))[RATE:-RATE]
    assert 20 * np.log10(envelope.min()) > -1.5 and whole[:, 1] == pytest.approx(-whole[:, 0] / 2, abs=0.01)
    assert np.array_equal(
        stretched(tone.astype(np.float32), RATE, 0.6)[97_000:200_000], whole[97_000:200_000]
    )


def test_a_player_is_left_out(take):
    audio = passage(take.render(without="high", speed=0.8), 4.1, 4.9)
    assert band_db(audio, hz(75.5), hz(76.5)) < level_db(audio) - 30


def test_drums_keep_their_pitch():
    analysis, *more = made_result()
    drums = replace(analysis.sources[0], lines=(), texture="drums")
    audio = Result.of(replace(analysis, sources=(drums, analysis.sources[1])), *more).render(transpose=2)
    assert pitch_curve(audio, 57, 3.35, 3.85).mean() == pytest.approx(57, abs=0.05)
    drum = passage(audio, 3.3, 3.9)
    assert band_db(drum, hz(75.6), hz(76.4)) > band_db(drum, hz(77.6), hz(78.4)) + 15


def test_the_count_in_leads_to_an_upbeat(waltz):
    audio = practise(np.zeros((8 * RATE, 1), np.float32), RATE, Practice(0.5, True, 1), waltz)[:]
    times_s, downbeats = clicks(audio)
    assert np.arange(18.0) == times_s and downbeats == [True, False, False] * 6
    assert len(audio) == 19 * RATE


def test_bars_loop_in_time(waltz):
    assert bar_span(waltz, "2-3") == pytest.approx((3, 6))
    sound = np.full((8 * RATE, 1), 0.01, np.float32)
    audio = practise(sound, RATE, Practice(1, True, 1, 2), waltz, *bar_span(waltz, 2))[:]
    times_s, downbeats = clicks(audio)
    assert np.arange(9) / 2 == times_s and downbeats == [True, False, False] * 3
    assert audio[[RATE * 5 // 4, RATE * 7 // 4, RATE * 17 // 4], 0] == pytest.approx([0, 0.01, 0.01])
    with pytest.raises(InputError, match="from 0 to 4"):
        bar_span(waltz, "3-2")


def test_midi_and_sheet_music_follow_the_speed(take, tmp_path):
    assert take.save_midi(tmp_path / "slow.mid", speed=0.5) == 60
    notes = pretty_midi.PrettyMIDI(str(tmp_path / "slow.mid")).instruments[0].notes
    assert [note.start for note in notes] == pytest.approx([0.8, 2.4, 6.4], abs=0.002)
    assert f'tempo="{round(take.rhythm().bpm * 0.5, 2):g}"' in take.musicxml(speed=0.5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"speed": 80}, "from 0.5 to 1.5"),
        ({"count_in": 1.5}, "whole number"),
        ({"without": "tuba"}, "no source 'tuba'"),
        ({"bars": 1, "end_s": 2}, "both bars and a time"),
        ({"without": "high", "source": "low"}, "drop --source"),
    ],
)
def test_refusals(take, given, words):
    with pytest.raises(InputError, match=words):
        take.render(**given)
