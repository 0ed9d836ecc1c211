"""`attack_db` changes how fast a note's sound rises, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from edit_helpers import level_db, made_result, passage

from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Source
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.editing.edits.applied import describe_edits
from hybrid_umss.frames import FRAME_S

SLURRED, DETACHED = 2, 3
STARTS_S = {SLURRED: 1.2, DETACHED: 3.2}


@pytest.fixture(scope="module")
def made():
    """The notes of `high` swell by 12 dB over their first 0.16 s."""
    analysis, _, origin, decoder = made_result()
    high, low = analysis.sources
    [line] = high.lines

    def swell_db(times_s):
        since_s = [np.where(times_s >= start_s, times_s - start_s, 1) for start_s in STARTS_S.values()]
        return np.interp(np.min(since_s, axis=0), [0, 0.16], [-12, 0]).astype(np.float32)

    swell = swell_db(np.arange(len(line.fitted.note)) * FRAME_S)
    fitted = replace(line.fitted, loudness_db=line.fitted.loudness_db + swell)
    stem = line.stem * 10 ** (swell_db(np.arange(len(line.stem)) / 16_000)[:, None] / 20)
    line = replace(line, notes=find_notes(fitted, 440, {}), stem=stem, fitted=fitted)
    sources = Source.of_lines("high", high.program, [line]), low
    return replace(analysis, sources=sources), Recording(stem + low.stem, 16_000), origin, decoder


@pytest.fixture
def take(made):
    return Result.of(*made)


def rise_s(result, number):
    """Return how long after its start a note's sound comes to stay within 3 dB under its steady level."""
    audio = passage(result.render("high"), STARTS_S[number], STARTS_S[number] + 0.6)[:, 0]
    power = scipy.signal.convolve(audio**2, np.full(160, 1 / 160), "valid")
    return (np.flatnonzero(np.r_[0, power] < np.median(power[4800:]) / 2)[-1] + 80) / 16_000


def listed(result, number):
    return describe_edits(result.controls["high"], result.sources[0].fitted, number)


@pytest.mark.parametrize("number", STARTS_S)
def test_the_rise_is_shorter_or_longer(take, number):
    """Each time is where -12 (1 - t / 0.16) + gain (1 - t / 0.2)^2 reaches -3 dB."""
    for gain_db, expected_s in ((0, 0.12), (8, 0.084), (12, 0), (-18, 0.141)):
        edited = take.copy().edit("high", note=number, attack_db=gain_db)
        assert rise_s(edited, number) == pytest.approx(expected_s, abs=FRAME_S), gain_db


@pytest.mark.parametrize("gain_db", [-12, 12])
@pytest.mark.parametrize("number", STARTS_S)
def test_only_the_start_changes(take, number, gain_db):
    mix, part, notes, start_s = take.render(), take.render("high"), take.notes("high"), STARTS_S[number]
    after = take.edit("high", note=number, attack_db=gain_db).render("high")
    changed_s = np.flatnonzero(take.render() != mix) / take.rate - start_s
    assert changed_s[0] > -0.1 and changed_s[-1] < 0.5  # That includes the room's reverberation.
    early_db = [level_db(passage(audio, start_s + 0.016, start_s + 0.048)) for audio in (after, part)]
    assert early_db[0] - early_db[1] == pytest.approx(0.7 * gain_db, abs=1.5)
    for span in ((start_s - 0.2, start_s - 0.03), (start_s + 0.22, start_s + 0.8)):
        assert level_db(passage(after - part, *span)) < level_db(part) - 25
    assert [(n.start_s, n.end_s, n.midi) for n in take.edited_source("high").notes] == [
        (n.start_s, n.end_s, n.midi) for n in notes
    ]


def test_a_range_changes_only_the_notes_that_start_in_it(take):
    take.edit("high", start_s=0.8, end_s=1.8, attack_db=6)
    assert [listed(take, number) for number in (1, 2, 3)] == [[], ["attack +6 dB"], []]


@pytest.mark.parametrize("undoing", [{"reset": True}, {"attack_db": -6}], ids=str)
def test_it_is_taken_back(take, undoing):
    mix = take.render()
    assert np.array_equal(take.edit("high", attack_db=6).edit("high", **undoing).render(), mix)
    assert listed(take, 2) == []


def test_it_is_listed_through_other_edits_and_corrections(take):
    take.edit("high", attack_db=-4).edit("high", attack_db=-5, gain_db=2)
    take.edit("high", note=2, move_s=0.32, stretch=1.2).refit(3.2, 3.6, source="low")
    assert listed(take, 2) == ["gain +2 dB", "attack -9 dB", "moved +320 ms", "length 120%"]
    assert listed(take, 1) == listed(take, 3) == ["gain +2 dB", "attack -9 dB"]
    assert listed(take, take.split_note("high", 3, 3.6)) == ["gain +2 dB"]


def test_the_command_makes_it_and_it_is_saved(cli, take, tmp_path):
    take.save(tmp_path / "take")
    assert cli("edit", tmp_path / "take", "--source", "high", "--note", 3, "--attack", -9).exit_code == 0
    loaded = Result.load(tmp_path / "take")
    assert loaded.render() == pytest.approx(take.edit("high", note=3, attack_db=-9).render(), abs=1e-6)
    assert listed(loaded, 3) == ["attack -9 dB"]
