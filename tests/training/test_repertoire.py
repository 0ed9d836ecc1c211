"""Techniques are their instrument's, passing sounds are nobody's, and real writing keeps its notes."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch

from hybrid_umss.controls import Note
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.pitch_search import refine_pitch
from hybrid_umss.errors import InputError
from hybrid_umss.frames import HOP, LOWEST_NOTE, RATE
from hybrid_umss.instruments import PLACES
from hybrid_umss.training.data.augment.passing import metronome
from hybrid_umss.training.data.bands import Band, BandMixtures
from hybrid_umss.training.data.material import load_material
from hybrid_umss.training.data.mixtures import Mixtures
from hybrid_umss.training.data.players import DataSettings
from hybrid_umss.training.data.repertoire import with_figures
from hybrid_umss.training.data.sources.keyboard import Keyboard
from hybrid_umss.training.data.sources.part import played_notes
from hybrid_umss.training.data.sources.pianists import Pianist
from hybrid_umss.training.data.sources.samples import NoteRecording
from hybrid_umss.training.data.sources.scores import excerpt, outer_line
from hybrid_umss.training.data.variety import Variety

TALK_HZ = 7000  # The stand-in for speech lies above every partial of the players.


def tone(midi, seconds, decay_s=np.inf):
    t = np.arange(round(seconds * RATE), dtype=np.float32) / RATE
    return (
        0.2
        * np.exp(-t / decay_s)
        * sum(np.sin(2 * np.pi * h * midi_to_hz(float(midi)) * t) / h for h in (1, 2, 3))
    )


def power_above(audio, hz):
    power = np.abs(np.fft.rfft(np.asarray(audio) * np.hanning(len(audio)))) ** 2
    return power[round(hz * len(audio) / RATE) :].sum()


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder, rows = (
        tmp_path_factory.mktemp("data"),
        ["path,instrument,variant,group,midi,measured_cents_offset"],
    )
    for group in "ab":
        for variant, decay_s in (("plain", np.inf), ("pizzicato", 0.06)):
            for midi in (56, 60, 64, 68):
                soundfile.write(folder / f"{group}{variant}{midi}.wav", tone(midi, 1.5, decay_s), RATE)
                rows.append(f"{group}{variant}{midi}.wav,violin,{variant},{group},{midi},0")
    (folder / "notes.csv").write_text("\n".join(rows))
    for name in ("speech", "scores"):
        (folder / name).mkdir()
    t = np.arange(3 * RATE) / RATE
    song = [f"1,{i / 2},{i / 2 + 0.5},{60 + i % 2 * 5},0\n0,{i / 2},{i / 2 + 0.5},41,0" for i in range(40)]
    for name in ("known", "new"):
        soundfile.write(
            folder / f"speech/{name}.wav", np.sin(2 * np.pi * TALK_HZ * t) * np.sin(9 * t) ** 2, RATE
        )
        (folder / f"scores/{name}.csv").write_text("\n".join(["part,onset_s,offset_s,midi,trill", *song]))
    held_out = {"validation_groups": ["b"], "validation_speech": ["new"], "validation_scores": ["new"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        patch.setattr("hybrid_umss.training.data.augment.room.ROOMS", 2)
        patch.setattr("hybrid_umss.training.data.augment.room.NOISES", 1)
        yield DataSettings(
            libraries=[str(folder)], speech=f"{folder}/speech", scores=f"{folder}/scores", **held_out
        )


@pytest.fixture(scope="module")
def material(settings):
    return load_material(settings)[0]


def band_mixtures(material, line_up, **variety):
    piano = Keyboard([NoteRecording("piano", "p", 48, tone(48, 2, 0.5) * 2**15)], 1)
    band = Band([piano], material.players, [], [], material.repertoire)
    return BandMixtures(
        band, ("piano", "sustained"), {line_up: 1}, 128, HOP, Variety(chamber_chance=1, **variety)
    )


def test_a_held_out_player_is_held_out_in_every_technique(settings):
    for material, group in zip(load_material(settings), "ab", strict=True):
        repertoire = material.repertoire
        assert [player.group for player, _ in material.players + repertoire.techniques["pizzicato"]] == [
            group
        ] * 2
        assert (len(repertoire.speech), len(repertoire.scores)) == (1, 1)
    with pytest.raises(InputError, match="correct `validation_scores`"):
        load_material(replace(settings, validation_scores=["nobody"]))


def test_a_plucked_note_is_labelled_at_its_pitch_from_its_attack_until_it_dies(material):
    player = material.repertoire.techniques["pizzicato"][0][0]
    part = player.play(
        [Note(-0.3, 0.1, 57), Note(0.3, 1.2, 61), Note(1.2, 2.5, 66)], 128, np.random.default_rng(0)
    )
    notes = played_notes(part)
    assert [(n.midi, n.start_s) for n in notes] == [
        (61, pytest.approx(0.3, abs=0.03)),
        (66, pytest.approx(1.2, abs=0.03)),
    ]
    assert all(0.1 < n.end_s - n.start_s < 0.25 for n in notes)  # A fall of 22 dB takes 0.15 s.
    power, sounding = np.square(part.audio).reshape(-1, HOP).sum(1), part.note > 0
    assert power[sounding].sum() > 0.8 * power.sum()
    measured = refine_pitch(torch.from_numpy(part.audio), torch.from_numpy(np.maximum(part.note, 55)).float())
    assert np.median(np.abs(measured.numpy() - part.pitch)[sounding]) < 0.05


def test_pizzicato_is_the_violins_own_sound(material):
    plain, plucked = (
        Mixtures(material, 128, (1.0,), 0, Variety(score_chance=1, techniques=chances)).batch(
            4, np.random.default_rng(0)
        )
        for chances in ({}, {"pizzicato": 1})
    )
    assert plucked.instrument.unique().tolist() == [PLACES["violin"]]
    assert 0.1 < (plucked.note > 0).float().mean() < 0.45 < (plain.note > 0).float().mean()


@pytest.mark.parametrize("chance", ["speech_chance", "counting_chance"])
def test_talk_is_in_the_mix_and_is_no_players_and_no_pianos(material, chance):
    batch = Mixtures(material, 128, (1.0,), variety=Variety(**{chance: 1})).batch(8, np.random.default_rng(0))
    for mix, [source], [note] in zip(batch.mix, batch.sources, batch.note, strict=True):
        assert power_above(mix, 5500) > 100 * power_above(source, 5500)
        assert bool(note.any()) == bool(source.std() > 0.05 * mix.std())
    assert 0 < (batch.note == 0).all(-1).sum() < 8  # Some players wait.

    band = band_mixtures(material, "piano+sustained", plain_chance=1, **{chance: 1}).batch(
        4, np.random.default_rng(0)
    )
    piano, sustained = (sum(power_above(stem, 5500) for stem in stems) for stems in band.sources.unbind(1))
    assert sustained > 100 * piano
    assert band.roll[:, 1, :, 80 - LOWEST_NOTE :].sum() == 0


def test_a_metronome_keeps_time():
    for seed in range(8):
        loud = np.flatnonzero(np.abs(metronome(5 * RATE, np.random.default_rng(seed))) > 0.3)
        beats = np.diff(loud[1:][np.diff(loud) > RATE // 8]) / RATE
        assert np.ptp(beats) < 0.002
        assert 60 / 191 < beats.mean() < 60 / 49


def test_a_songs_tune_goes_to_any_height_of_the_cello_and_the_piano_keeps_its_part(material):
    rng, heights = np.random.default_rng(0), []
    for _ in range(30):
        quoted = excerpt(material.repertoire.scores, [(36, 81)], True, 3, rng)
        [line], [bass] = quoted.lines, {note.midi for note in quoted.piano}
        assert {(note.midi - bass) % 12 for note in line} <= {7, 0}
        assert [note.start_s for note in line] == [note.start_s for note in quoted.piano]
        heights += [note.midi for note in line]
    assert min(heights) >= 36
    assert 75 < max(heights) <= 81


def test_a_piano_doubles_the_tune(material):
    for chance in (0, 1):
        mixtures = band_mixtures(material, "piano+sustained", score_chance=1, doubling_chance=chance)
        piano, melody = mixtures.batch(4, np.random.default_rng(0)).roll[..., 55 - LOWEST_NOTE :].unbind(1)
        assert bool((piano * melody).sum() > 0.4 * melody.sum()) == chance


def test_the_outer_lines_of_chords():
    notes = [
        Note(0, 2, 48),
        Note(0, 1, 72),
        Note(0, 1, 64),
        Note(0.5, 1, 65),
        Note(1, 2, 71),
        Note(1.5, 2, 76),
    ]
    assert outer_line(notes) == [Note(0, 1, 72), Note(1, 1.5, 71), Note(1.5, 2, 76)]
    assert outer_line(notes, lowest=True) == [Note(0, 2, 48)]


def test_figures_trill_repeat_and_cross(material):
    players, held = [material.players[0][0]] * 2, [[Note(0, 3, 58)], [Note(0, 3, 62)]]

    def written(**chances):
        return with_figures(held, players, 3, Variety(**chances), np.random.default_rng(0))

    trill = [note.midi for note in written(trill_chance=1)[0]]
    assert len(trill) >= 24
    assert (set(trill[::2]), set(trill[1::2]) - {59, 60}) == ({58}, set())
    repeats = max(written(repeat_chance=1), key=len)
    assert (len(repeats) >= 9, len({note.midi for note in repeats})) == (True, 1)
    quick, still = written(crossing_chance=1)
    assert min(note.midi for note in quick) < still[0].midi < max(note.midi for note in quick)


def test_a_pianists_labels_follow_the_excerpts_transposition():
    keys = [48, 55, 52, 60]
    pianist = Pianist(
        np.concatenate([tone(k, 1) for k in keys]), [Note(i, i + 1, k) for i, k in enumerate(keys)]
    )
    for seed in range(4):
        audio, notes = pianist.play(2 * RATE, np.random.default_rng(seed))
        whole = next(note for note in notes if note.start_s >= 0)
        clip = audio[round(whole.start_s * RATE) : round(whole.end_s * RATE)]
        peak_hz = np.abs(np.fft.rfft(clip, 4 * RATE)).argmax() / 4
        assert peak_hz == pytest.approx(midi_to_hz(float(whole.midi)), rel=0.005)
