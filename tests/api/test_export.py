"""An export's stems add up to the edited recording, its MIDI lines up with them, and no file is lost."""

import json
from dataclasses import replace

import mido
import numpy as np
import pretty_midi
import pytest
import soundfile
from edit_helpers import PARTS, contents, made_result, pitch_curve

from hybrid_umss import InputError, OutputError, Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Source
from hybrid_umss.io.results.record import Origin


@pytest.fixture(scope="module")
def made():
    analysis, recording, origin, decoder = made_result(places=((1.0, 0.5), (0.3, 1.0)))
    return analysis, Recording(recording.samples + np.float32(0.01), recording.rate), origin, decoder


@pytest.fixture
def take(made):
    return Result.of(*made)


@pytest.fixture
def separated(made):
    sources = tuple(Source(s.name, s.program, s.notes, s.stem) for s in made[0].sources)
    return Result.of(Analysis(sources, 440.0), made[1], Origin("separate"))


@pytest.mark.parametrize(
    ("format", "bits", "subtype"), [("wav", None, "FLOAT"), ("flac", None, "PCM_24"), ("aiff", 16, "PCM_16")]
)
def test_the_stems_have_the_edits_and_add_up_to_the_render(take, tmp_path, format, bits, subtype):
    take.edit("high", note=3, transpose=-2).edit("low", note=1, gain_db=-6)
    *stems, _ = take.export(tmp_path / "daw", format=format, bit_depth=bits)
    assert [path.name for path in stems] == [f"{name}.{format}" for name in ("high", "low", "rest")]
    assert {soundfile.info(path).subtype for path in stems} == {subtype}
    audio = np.array([soundfile.read(path)[0] for path in stems])
    assert np.abs(audio.sum(0) - take.render()).max() < 1.6 * 2.0 ** (1 - (bits or 24))
    assert pitch_curve(audio[0], 74, 3.4, 3.8).mean() == pytest.approx(74, abs=0.1)
    assert not take.warnings


@pytest.mark.parametrize("stored", [{}, {"quantize": True, "grid": 4}])
def test_the_midi_follows_the_beat_and_its_notes_are_where_they_sound(take, tmp_path, stored):
    take.origin = replace(take.origin, settings={"midi": stored})
    path = take.edit("high", note=3, transpose=-2).export(tmp_path / "daw")[-1]
    tracks = pretty_midi.PrettyMIDI(str(path)).instruments
    assert [track.name for track in tracks] == ["high", "low"]
    expected = [*PARTS["high"][:2], (3.2, 4.0, 74), *PARTS["low"]]
    found = [(note.start, note.end, note.pitch) for track in tracks for note in track.notes]
    assert np.allclose(found, [(a, b, round(key)) for a, b, key in expected], atol=0.01)
    beats_s = pretty_midi.PrettyMIDI(str(path)).get_beats()
    assert all(np.abs(beats_s - beat_s).min() < 0.005 for beat_s in take.rhythm().beats_s if beat_s < 4)


def test_the_command_exports_a_separation_at_a_given_tempo(separated, cli, tmp_path):
    separated.save(tmp_path / "duet")
    run = cli("export", tmp_path / "duet", "-o", tmp_path / "daw", "--tempo", 96, "--json")
    *stems, notes = json.loads(run.stdout)["files"]
    assert np.allclose(sum(soundfile.read(path)[0] for path in stems), separated.render(), atol=1e-6)
    assert [m.tempo for m in mido.MidiFile(notes) if m.type == "set_tempo"] == [mido.bpm2tempo(96)]


def test_a_result_in_which_nobody_plays_exports_its_rest(made, tmp_path):
    files = Result.of(Analysis((), 440.0), made[1], Origin("fit")).export(tmp_path / "daw")
    assert [path.name for path in files] == ["rest.wav", "notes.mid"]


def test_a_stem_that_clips_or_is_silent_is_named(take, tmp_path):
    take.edit("high", gain_db=30).edit("low", mute=True).export(tmp_path / "daw", bit_depth=16)
    assert take.warnings[0].startswith("high.wav peaks") and "is clipped" in take.warnings[0]
    assert take.warnings[1:] == ("low.wav is silent",)


def test_only_an_earlier_export_is_replaced_and_only_if_asked(separated, tmp_path):
    separated.save(tmp_path / "duet")
    separated.export(tmp_path / "daw")
    (tmp_path / "daw" / "low.flac").write_text("the user's own")
    before = contents(tmp_path)
    for folder in (tmp_path, tmp_path / "duet", tmp_path / "duet" / "stems", tmp_path / "duet" / "fit.json"):
        with pytest.raises(OutputError, match=r"is kept|is a file"):
            separated.export(folder, overwrite=True)
    with pytest.raises(OutputError, match="add --overwrite"):
        separated.export(tmp_path / "daw")
    with pytest.raises(OutputError, match=r"low\.flac was not written by"):
        separated.export(tmp_path / "daw", format="flac", overwrite=True)
    assert contents(tmp_path) == before
    separated.export(tmp_path / "daw", format="aiff", overwrite=True)
    left = {"high.aiff", "low.aiff", "rest.aiff", "notes.mid", "export.json", "low.flac"}
    assert contents(tmp_path / "daw").keys() == left


def test_an_export_that_fails_leaves_nothing(made, separated, small_disk, tmp_path):
    with small_disk(10_000), pytest.raises(OutputError, match="free some space"):
        separated.export(tmp_path / "daw")
    notes = tuple(Source(s.name, s.program, s.notes) for s in made[0].sources)
    with pytest.raises(InputError, match="has no audio"):
        Result.of(Analysis(notes, 440.0), made[1], Origin("transcribe")).export(tmp_path / "daw")
    with pytest.raises(InputError, match="no pitch curves"):
        separated.export(tmp_path / "daw", bends=True)
    assert not list(tmp_path.iterdir())
