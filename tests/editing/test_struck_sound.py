"""The sound of a piano's edited notes, against the same synthesized piano playing the edited part."""

import numpy as np
import pytest
import soxr
import torch
from band_helpers import PIANO, RATE, band_result, numbered, struck

from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Note, Source
from hybrid_umss.ddsp.struck import StruckModel
from hybrid_umss.dsp.stft import stft
from hybrid_umss.editing.edits.stems import edited_passages
from hybrid_umss.editing.struck.strikes import reach_s
from hybrid_umss.fitting.struck import FittedPassage
from hybrid_umss.io.results.record import Origin


@pytest.fixture(scope="module")
def played():
    """Copies of this result share its fits."""
    return band_result()


def magnitudes(audio):
    return stft(torch.from_numpy(np.float32(audio).T), 1024).abs().numpy()


def left_db(made, wanted, before):
    errors = [np.sum((magnitudes(audio) - magnitudes(wanted)) ** 2) for audio in (made, before)]
    return 10 * np.log10(errors[0] / errors[1])


def piano_alone(stem, rows, rate=RATE):
    source = Source("piano", 0, numbered(rows), stem, "chords")
    return Result.of(Analysis((source,), 440.0), Recording(stem, rate), Origin("fit"))


@pytest.mark.parametrize(
    ("number", "edit", "row", "gain", "most_db"),
    [
        (2, {"mute": True}, PIANO[1], 0, -15),
        (2, {"gain_db": 6}, PIANO[1], 2, -15),
        (2, {"transpose": -1}, (0.505, 1.4, 63), 1, -15),
        (2, {"transpose": 1}, (0.505, 1.4, 65), 1, -15),  # This key is played elsewhere.
        (6, {"transpose": 12}, (3.5, 4.5, 71), 1, -15),
        (6, {"move_s": -0.3}, (3.2, 4.2, 59), 1, -15),
        (6, {"stretch": 0.4}, (3.5, 3.9, 59), 1, -15),
        (
            5,
            {"stretch": 2},
            (2.2, 3.8, 65),
            1,
            -8,
        ),  # The model expects the decay to slow, as a real one does.
    ],
)
def test_an_edited_note_sounds_as_if_it_was_played_so(played, number, edit, row, gain, most_db):
    before, result = played.render(), played.copy().edit("piano", note=number, **edit)
    after = result.render()
    assert left_db(after, before - struck(*PIANO[number - 1]) + gain * struck(*row), before) < most_db
    times_s = (*PIANO[number - 1][:2], *row[:2])
    first, stop = (round(time_s * RATE) for time_s in reach_s(min(times_s), max(times_s)))
    assert np.array_equal(after[:first], before[:first]) and np.array_equal(after[stop:], before[stop:])
    assert np.array_equal(result.render(start_s=1, end_s=3.75), after[RATE : round(3.75 * RATE)])


def test_an_added_note_has_the_instruments_sound_and_level(played):
    before, result = played.render(), played.copy()
    result.add_note("piano", 3.1, 4.3, 62)
    assert left_db(result.render(), before + struck(3.1, 4.3, 62), before) < -12


def test_an_added_note_is_as_loud_as_its_neighbours_on_both_sides_of_a_blocks_edge():
    soft = [(0.1, 0.5, 50), (0.3, 0.8, 55)]
    loud = [(1.95, 2.9, 60), (2.2, 3.0, 64), (2.3, 3.0, 67)]
    stem = sum(struck(*row) for row in loud) + 0.1 * sum(struck(*row) for row in soft)
    result = piano_alone(stem, soft + loud)
    result.add_note("piano", 2.0, 2.8, 62)
    assert np.std(result.render() - stem) / np.std(struck(2.0, 2.8, 62)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("edit", [{"move_s": 0.0012345}, {"transpose": 0.33335}], ids=str)
def test_no_rounding_splits_an_edit_of_the_whole_part(played, edit):
    [passage] = edited_passages(played.copy().edit("piano", **edit), "piano")
    assert (passage.start_s, passage.end_s) == (-np.inf, np.inf)


def test_a_mended_note_keeps_its_attack_and_its_place_at_any_rate():
    def stereo(rows):
        left = sum(struck(*row) * gain for row, gain in zip(rows, (1, 1, 0.2), strict=True))
        right = sum(struck(*row) * gain for row, gain in zip(rows, (1, 0.25, 1), strict=True))
        return soxr.resample(np.hstack([left, right])[: 2 * RATE], RATE, 44_100)

    rows = [(0.3, 1.4, 48), (0.6, 1.4, 63), (0.3, 1.4, 67)]
    result = piano_alone(stereo(rows), rows, 44_100).edit("piano", note=2, transpose=1)
    note = result.render() - stereo([rows[0], (9, 9, 64), rows[2]])
    assert np.std(note[:, 1]) / np.std(note[:, 0]) == pytest.approx(0.25, abs=0.03)
    early, attack = (np.std(note[round(s * 44_100) :][:882, 0]) for s in (0.57, 0.605))
    assert early < 0.2 * attack


def test_a_passage_takes_along_the_notes_that_were_not_heard():
    unheard = struck(1.0, 1.3, 78)
    stem = sum(struck(*row) for row in PIANO) + unheard
    result = piano_alone(stem, PIANO)
    assert np.allclose(result.copy().edit("piano", gain_db=-6).render(), stem * 10 ** (-6 / 20), atol=1e-7)
    moved = result.copy().edit("piano", move_s=0.25).render()
    assert np.allclose(moved[RATE // 4 :], stem[: -RATE // 4], atol=1e-7)
    higher = sum(struck(*row[:2], row[2] + 2) for row in [*PIANO, (1.0, 1.3, 78)])
    assert left_db(result.copy().edit("piano", transpose=2).render(), higher, stem) < -10
    muted = result.edit("piano", start_s=0.4, end_s=1.45, mute=True).render()
    assert left_db(muted, sum(struck(*row) for row in PIANO[3:]), stem) < -25


def test_a_passage_leaves_alone_what_sounds_long_before_or_after_its_notes():
    early, notes = struck(0.1, 0.3, 78), sum(struck(*row) for row in PIANO[:3])
    stem = np.vstack([early + notes, 0 * early, early + struck(*PIANO[5])])
    result = piano_alone(stem, [*PIANO[:3], (13.5, 14.5, 59)])
    muted = result.edit("piano", note=[1, 2, 3], mute=True).render()
    assert np.allclose(muted, stem - np.vstack([notes, 0 * early, 0 * early]), atol=1e-3)


def test_a_note_is_rendered_in_inference_mode_too(played):
    with torch.inference_mode():
        muted = band_result().edit("piano", note=2, mute=True).render()
    assert np.allclose(muted, played.copy().edit("piano", note=2, mute=True).render(), atol=1e-6)


def test_a_note_that_is_lengthened_by_hours_costs_no_more_than_a_minutes(played):
    result = played.copy()
    for _ in range(4):
        result.edit("piano", note=6, stretch=20)
    assert np.allclose(result.render(), played.copy().edit("piano", note=6, stretch=20).render(), atol=1e-4)


def test_the_fit_finds_a_stiff_strings_partials_and_their_decay():
    times, ranks = np.arange(2 * RATE) / RATE, np.arange(1, 11)
    hz = 221.0 * ranks * np.sqrt((1 + 4e-4 * ranks**2) / (1 + 4e-4))
    age = (times[:, None] - 0.2).clip(0)
    audio = np.float32((np.sin(2 * np.pi * hz * age) * 0.1 / ranks * 10 ** (-12 * age / 20)).sum(1))[:, None]
    passage = FittedPassage(Recording(audio, RATE), audio, [Note(0.2, 2.0, 57)], 440.0, slice(0, len(audio)))
    assert passage.tones(0).hz[:10] == pytest.approx(hz, rel=2 ** (2 / 1200) - 1)
    envelope_db = 10 * np.log10(passage.envelopes(0, 1.8, 30)[:, 0])
    assert (envelope_db[5] - envelope_db[26]) / (21 * passage.step_s) == pytest.approx(12, abs=2.5)


def test_the_notes_powers_add_up_to_the_models():
    model = StruckModel(numbered(PIANO[:4]), torch.full((40, 300), 10.0), 440.0, 0.192)
    terms = model.terms()
    parts = sum(model.note_power(terms, index) for index in range(4))
    assert torch.allclose(parts, model.power(terms), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("row", [(0.0, 0.02, 21), (1.95, 2.0, 108), (0.0, 2.0, 60)])
@pytest.mark.parametrize("level", [0, 1])
def test_notes_at_the_ends_of_the_keyboard_and_of_a_silent_recording_can_be_edited(row, level):
    stem = level * struck(*row)[: 2 * RATE : 2]
    result = piano_alone(stem, [row], RATE // 2).edit("piano", note=1, transpose=-2, stretch=1.5)
    result.add_note("piano", 0.5, 1.0, 64)
    assert np.abs(result.render()).max() <= 4 * np.abs(stem).max()
