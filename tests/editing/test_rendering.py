"""An edit leaves no audible artefact: in a hall, on spaced microphones, at its edges, or in a voice."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from edit_helpers import band_db, hz, level_db, made_result, passage, pitch_curve

import hybrid_umss
from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import DRY, Room

HALL, WIDE, DELAY = Room(-3.0, 1.2), 48_000, 200
FORMANTS = (700, 90), (1150, 100), (2600, 130)
HISS_S = 0.3, 0.42


def placed(rate, room, response):
    """Return the synthesized result with each part convolved with a (sample, channel) response."""
    analysis, _, origin, decoder = made_result(rate)
    stems = [scipy.signal.fftconvolve(s.stem, response, axes=0)[: len(s.stem)] for s in analysis.sources]
    stems = np.array(stems, np.float32)
    sources = tuple(
        replace(s, stem=stem, lines=(replace(s.lines[0], stem=stem, room=room),))
        for s, stem in zip(analysis.sources, stems, strict=True)
    )
    return Result.of(replace(analysis, sources=sources), Recording(stems.sum(0), rate), origin, decoder)


@pytest.fixture(scope="module")
def hall():
    """The duet in a hall, at 48 kHz. On the right, the direct sound is weaker and `DELAY` samples late."""
    times = np.arange(WIDE)[:, None] / WIDE
    response = np.random.default_rng(0).normal(size=(WIDE, 2)) * 10 ** (-3 * times / HALL.decay_s)
    response[:500] = 0
    response *= 10 ** (HALL.level_db / 20) / np.linalg.norm(response, axis=0)
    response[0, 0], response[DELAY, 1] = 1.25, 0.66
    return placed(WIDE, HALL, response)


@pytest.fixture(scope="module")
def dry():
    return placed(16_000, DRY, np.ones((1, 1)))


def near_db(audio, key, start_s, end_s, rate=WIDE):
    return band_db(passage(audio, start_s, end_s, rate), hz(key - 0.6), hz(key + 0.6), rate)


def test_a_muted_note_takes_its_tail_and_leaves_that_of_the_note_before(hall):
    old, new = hall.render("high"), hall.copy().edit("high", note=2, mute=True).render("high")
    assert near_db(new, 72.3, 2.3, 2.7) < near_db(old, 72.3, 2.3, 2.7) - 20
    assert near_db(new, 69, 1.3, 1.7) == pytest.approx(near_db(old, 69, 1.3, 1.7), abs=1)
    assert np.array_equal(new[round(3.1 * WIDE) :], old[round(3.1 * WIDE) :])


def test_a_transposed_note_rings_on_at_its_new_pitch_and_in_its_place(hall):
    old, new = hall.render("high"), hall.copy().edit("high", note=3, transpose=2).render("high")
    assert near_db(new, 76, 4.3, 4.7) < near_db(old, 76, 4.3, 4.7) - 20
    for span in (3.3, 3.9), (4.1, 4.3), (4.3, 4.6):
        levels = [level_db(passage(audio, *span, WIDE)) for audio in (new, old)]
        assert levels[0] == pytest.approx(levels[1], abs=4)
    left, right = np.fft.rfft(passage(new, 3.2, 4.0, WIDE).T * np.hanning(round(0.8 * WIDE)))
    assert np.fft.irfft(np.exp(1j * np.angle(right * left.conj()))).argmax() == DELAY
    left, right = passage(new, 4.1, 4.6, WIDE).T  # Each microphone hears different reverberation.
    assert abs(np.corrcoef(left[:-DELAY], right[DELAY:])[0, 1]) < 0.7


def test_an_added_note_rings_as_long_as_the_room(hall):
    added = hall.copy()
    added.add_note("high", 2.3, 2.5, 64)
    note = added.render("high") - hall.render("high")
    fall = level_db(passage(note, 2.6, 2.8, WIDE)) - level_db(passage(note, 2.9, 3.1, WIDE))
    assert fall == pytest.approx(0.3 * 60 / HALL.decay_s, abs=4)


def test_a_slight_retuning_keeps_each_harmonic_in_each_channel(hall):
    old, new = hall.render("low"), hall.copy().edit("low", note=2, transpose=0.02).render("low")
    assert not np.array_equal(old, new)
    for channel in [0], [1]:
        for key in 55, 67, 74, 79:
            levels = [near_db(audio[:, channel], key, 2.6, 4.2) for audio in (new, old)]
            assert levels[0] == pytest.approx(levels[1], abs=0.7)


@pytest.mark.parametrize("edit", [{"transpose": 0.3}, {"brightness_db": 0.1}], ids=str)
def test_an_edit_inside_a_note_leaves_no_hole(dry, edit):
    edited, edges = dry.copy(), [2.6, 2.9, 3.25, 3.5, 3.85, 4.1]
    for start_s, end_s in zip(edges[::2], edges[1::2], strict=True):
        edited.edit("low", start_s=start_s, end_s=end_s, **edit)
    old, new = dry.render("low"), edited.render("low")
    windows = [(at, at + 0.02) for at in np.arange(2.5, 4.3, 0.005)]
    assert max(level_db(passage(old, *span)) - level_db(passage(new, *span)) for span in windows) < 1
    rise = pitch_curve(new, 55, 3.3, 3.45) - pitch_curve(old, 55, 3.3, 3.45)
    assert rise.mean() == pytest.approx(edit.get("transpose", 0), abs=0.02)


def test_a_short_note_is_retuned_and_its_neighbour_is_not(dry):
    short = dry.copy().edit("high", start_s=1.05, end_s=1.2, transpose=-0.4).render("high")
    for key, span, shift in (69, (1.1, 1.16), -0.4), (72, (1.3, 1.9), 0):
        change = pitch_curve(short, key, *span) - pitch_curve(dry.render("high"), key, *span)
        assert change.mean() == pytest.approx(shift, abs=0.04)


def vowel_db(frequency):
    resonances = [abs(f**2 / (f**2 - frequency**2 + 1j * frequency * width)) for f, width in FORMANTS]
    return 20 * np.log10(np.prod(resonances, 0) / (1 + frequency / 200))


@pytest.fixture(scope="module")
def singer():
    """A fit of "asa" on D3: a vowel with vibrato, which a hiss interrupts."""
    times = np.arange(20_000) / 16_000
    f0_hz = hz(50 + 0.2 * np.sin(2 * np.pi * 5.3 * times))
    phase = 2 * np.pi * np.cumsum(f0_hz) / 16_000
    vowel = sum(10 ** (vowel_db(k * f0_hz) / 20) * np.sin(k * phase + k * k) for k in range(1, 40))
    hiss = np.diff(np.random.default_rng(0).normal(size=len(times) + 4), 4)
    gate = np.interp(times, np.add.outer(HISS_S, [-0.02, 0.02]).ravel(), [0, 1, 1, 0])
    audio = (0.02 * vowel * (1 - gate) + 0.002 * hiss * gate) * scipy.signal.windows.tukey(len(times), 0.1)
    return hybrid_umss.fit(audio, 16_000, instruments=["voice"], accompanied=False, quality="fast")


@pytest.mark.parametrize("edit", [{"transpose": 5}, {"transpose": 7, "breath_db": -1}], ids=str)
def test_a_transposed_voice_keeps_its_vowel(singer, edit):
    audio = passage(singer.copy().edit("voice", **edit).render(), 0.55, 1.1)
    harmonics = hz(50 + edit["transpose"]) * np.arange(1, 9)
    levels = np.array([band_db(audio, f - 60, f + 60) for f in harmonics])
    assert levels.argmax() == vowel_db(harmonics).argmax()
    assert np.std(levels - vowel_db(harmonics)) < 2


def test_a_transposed_voice_keeps_its_consonant(singer):
    inner = HISS_S[0] + 0.03, HISS_S[1] - 0.03
    old, new = (passage(r.render(), *inner) for r in (singer, singer.copy().edit("voice", transpose=3)))
    assert band_db(new - old, 4500, 8000) < band_db(old, 4500, 8000) - 15


def test_a_passage_is_the_same_as_in_the_whole(hall, singer):
    rung = hall.copy().edit("high", note=2, transpose=0.2).edit("low", start_s=1, end_s=1.5, breath_db=3)
    for take, cut_s in (rung, 1.51), (rung, 2.3), (singer.copy().edit("voice", transpose=-3), 0.7):
        span = cut_s - 0.2, cut_s + 0.2
        pieces = [take.render(start_s=span[0], end_s=cut_s), take.render(start_s=cut_s, end_s=span[1])]
        assert np.abs(np.concatenate(pieces) - take.render(start_s=span[0], end_s=span[1])).max() < 1e-5
