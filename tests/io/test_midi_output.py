"""MIDI as other programs read it, and note names under other tunings."""

import json
from itertools import pairwise

import mido
import numpy as np
import pretty_midi
import pytest
import soundfile
import soxr
from edit_helpers import new_result, pitch_curve

from hybrid_umss.controls import Note, Source
from hybrid_umss.io.scores.midi_write import MidiOptions, write_midi

RHYTHM = np.cumsum([0, 1, 1, 0.5, 0.5, 1, 2, 1, 0.5, 0.5, 1, 1, 1.5, 0.5, 2, 1, 1, 0.5, 0.5, 1, 2, 1, 1])


def written(tmp_path, starts, **options):
    notes = tuple(Note(a, b, 60) for a, b in pairwise(starts))
    tempo = write_midi(tmp_path / "out.mid", [Source("a", 40, notes)], 440, MidiOptions(**options))
    return pretty_midi.PrettyMIDI(str(tmp_path / "out.mid")), tempo


def test_tracks_names_and_channels(tmp_path):
    sources = [Source(f"flûte {i}", i, (Note(0.5, 1, 60 + i, 70),)) for i in range(15)]
    write_midi(tmp_path / "out.mid", sources)
    parts = pretty_midi.PrettyMIDI(str(tmp_path / "out.mid")).instruments
    assert [(p.name, p.program, p.notes[0].pitch) for p in parts] == [
        (f"flûte {i}", i, 60 + i) for i in range(15)
    ]
    channels = [m.channel for m in mido.MidiFile(tmp_path / "out.mid") if m.type == "note_on"]
    assert sorted(channels) == [channel for channel in range(16) if channel != 9]


@pytest.mark.parametrize("tempo", [None, 20, 77.7, "auto"])
def test_a_tempo_moves_no_note(tmp_path, tempo):
    starts = 0.83 + RHYTHM * 0.61
    midi, found = written(tmp_path, starts, tempo=tempo)
    assert [note.start for note in midi.instruments[0].notes] == pytest.approx(starts[:-1], abs=0.002)
    assert midi.get_tempo_changes()[1][-1] == pytest.approx(found, abs=0.01)
    assert found == pytest.approx({None: 120, "auto": 60 / 0.61}.get(tempo, tempo), abs=0.1)


@pytest.mark.parametrize("bpm", [72, 100, 138])
def test_quantizing_finds_the_written_rhythm(tmp_path, bpm):
    starts = 0.37 + RHYTHM * 60 / bpm + np.random.default_rng(bpm).normal(0, 0.015, len(RHYTHM))
    midi, found = written(tmp_path, starts, quantize=True)
    beats = np.array([midi.time_to_tick(note.start) for note in midi.instruments[0].notes]) / midi.resolution
    assert found == pytest.approx(bpm, rel=0.01)
    first_bar = midi.time_to_tick(midi.time_signature_changes[-1].time) / midi.resolution
    assert all(change.denominator < 16 for change in midi.time_signature_changes)
    assert (beats[0] - first_bar) % 1 == 0 and list(beats - beats[0]) == list(RHYTHM[:-1])


def test_quantizing_loses_no_fast_note(tmp_path):
    notes = written(tmp_path, np.arange(30) * 0.05, tempo=60, quantize=True)[0].instruments[0].notes
    assert len(notes) == 29 and all(a.start < a.end <= b.start for a, b in pairwise(notes))


def test_bends_are_declared_true_and_reset(tmp_path):
    result = new_result().draw_pitch("high", [0.4, 1.19], [440, 440], note=1).edit("low", mute=True)
    result.save_midi(tmp_path / "out.mid", bends=True)
    (part,) = pretty_midi.PrettyMIDI(str(tmp_path / "out.mid")).instruments
    assert [(c.number, c.value) for c in part.control_changes[:3]] == [(101, 0), (100, 0), (6, 2)]
    cents = lambda a, b: [bend.pitch / 8192 * 200 for bend in part.pitch_bends if a <= bend.time < b]  # noqa: E731
    assert set(cents(0, 1.19)) == {0} and cents(1.99, 3) == [0] and part.pitch_bends[-1].pitch == 0
    assert np.mean(cents(1.25, 1.92)) == pytest.approx(30, abs=3)
    assert any(change.number == 11 for change in part.control_changes)
    played = pitch_curve(result.render(score=tmp_path / "out.mid"), 72, 1.35, 1.85)
    assert np.abs(played - pitch_curve(result.render("high"), 72, 1.35, 1.85)).mean() < 0.03


@pytest.mark.parametrize(
    ("command", "tuning_hz", "flags"), [("transcribe", 443, ()), ("fit", 415, ("--tuning", 415))]
)
def test_other_tunings_get_the_right_names(cli, duet_parts, examples, tmp_path, command, tuning_hz, flags):
    def run(name, audio, *more):
        soundfile.write(tmp_path / f"{name}.wav", audio, 22_050)
        outcome = cli(
            *more, tmp_path / f"{name}.wav", "--sources", 1, "--bends", "--json", "-o", tmp_path / name
        )
        return json.loads(outcome.stdout)["tuning_hz"], pretty_midi.PrettyMIDI(
            str(tmp_path / name / "notes.mid")
        )

    recorded_hz, _ = run("plain", duet_parts["clarinet"], "transcribe")
    found_hz, midi = run(
        "other", soxr.resample(duet_parts["clarinet"], tuning_hz, recorded_hz), command, *flags
    )
    score = pretty_midi.PrettyMIDI(str(examples / "duet.mid"))
    true = next(part for part in score.instruments if part.name == "clarinet").notes
    middles = [
        ((note.start + note.end) / 2 * recorded_hz / tuning_hz, note.pitch) for note in true if note.end < 3.9
    ]
    (part,) = midi.instruments
    assert found_hz == pytest.approx(tuning_hz, abs=1.2) and len(middles) > 2
    assert [[n.pitch for n in part.notes if n.start <= t < n.end] for t, _ in middles] == [
        [k] for _, k in middles
    ]
    assert abs(np.median([bend.pitch for bend in part.pitch_bends])) / 8192 * 200 < 8
