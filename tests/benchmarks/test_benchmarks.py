"""The entry point, the scorer and the variants of the fit."""

import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pretty_midi
import pytest
import soundfile
import torch
from click.testing import CliRunner

from benchmarks import ablation, scoring, stages, variants
from benchmarks.__main__ import SUBCOMMANDS, main
from benchmarks.cases import read_case
from benchmarks.options import ROOT, VARIABLE
from hybrid_umss.dsp.resample import resample
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import RATE

SECONDS = 3


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def bench(examples, tmp_path, monkeypatch):
    """The folder of suites has `tiny/duet`: the start of the example, with short queries."""
    case = tmp_path / "tiny" / "duet"
    for kind in ("parts", "queries", "notes"):
        (case / kind).mkdir(parents=True)
    files = {"mix": "duet"}
    for track in pretty_midi.PrettyMIDI(str(examples / "duet.mid")).instruments:
        files |= {f"parts/{track.name}": f"parts/{track.name}", f"queries/{track.name}": track.name}
        rows = [f"{n.start},{min(n.end, SECONDS)},{n.pitch}" for n in track.notes if n.start < SECONDS]
        (case / "notes" / f"{track.name}.csv").write_text("\n".join(["onset_s,offset_s,midi", *rows]))
    for stem, original in files.items():
        audio, rate = soundfile.read(examples / f"{original}.flac")
        soundfile.write(case / f"{stem}.flac", resample(audio, rate, RATE, SECONDS * RATE), RATE)
    (case / "case.json").write_text(json.dumps({"parts": ["violin", "clarinet"]}))
    monkeypatch.setenv(VARIABLE, str(tmp_path))


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_every_subcommand_imports_and_shows_its_help(name):
    outcome = run(name, "--help")
    assert outcome.exit_code == 0
    assert f" {name} [OPTIONS]" in outcome.stdout


def test_the_list_of_subcommands_and_the_stopwatch_do_not_import_pytorch():
    code = (
        "import sys, benchmarks.stages, benchmarks.__main__ as entry;"
        "entry.main(['--help'], standalone_mode=False); sys.exit('torch' in sys.modules)"
    )
    assert "ablation" in subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)


def test_a_missing_suite_names_the_setting(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(tmp_path))
    outcome = run("suite", "no-such-suite")
    assert outcome.exit_code == 1
    assert VARIABLE in outcome.stderr


def test_snr_counts_gain_and_position_but_not_rumble():
    tone, rumble = (np.sin(2 * np.pi * hz * np.arange(RATE) / RATE) for hz in (440, 20))
    assert scoring.snr(tone, 0.9 * tone) == pytest.approx(20)
    assert scoring.snr(tone + rumble, 0.9 * tone) == pytest.approx(20)
    assert scoring.snr(tone, 0 * tone) == pytest.approx(0)
    left = np.outer(tone, [1, 0])
    assert scoring.snr(left, left[:, ::-1]) == pytest.approx(-10 * np.log10(2))


def test_the_summary_has_means_and_the_worst_part():
    summary = scoring.summarise([{"snr": 4, "note_f1": 0.5}, {"snr": 10}])
    assert summary == {"snr": 7, "note_f1": 0.5, "worst_snr": 4}


@pytest.mark.parametrize("mode", ["queries", "blind"])
def test_a_suite_is_found_by_name_and_scored(bench, mode):
    outcome = run("suite", "tiny", "--mode", mode, "--quality", "fast")
    summary = json.loads(outcome.stdout.splitlines()[-1])
    assert summary["parts"] == 2
    assert summary["worst_snr"] > 16.5
    assert summary["note_f1"] > 0.9


@pytest.mark.parametrize(
    ("settings", "change"),
    [
        (ablation.NoDescent(), {"step_count": 0}),
        (ablation.NoTrialFits(), {"rescores": False}),
        (ablation.NoCoherence(), {"coherence_rounds": 0}),
        (ablation.NoRefiner(), {"refines": False}),
    ],
)
def test_an_ablation_changes_one_setting(settings, change):
    def described(fit):
        return {
            name: getattr(fit, name)() for name in ("step_count", "rescores", "coherence_rounds", "refines")
        }

    assert described(settings) == described(FitSettings()) | change != described(FitSettings())


def test_the_fixed_slope_falls_by_6_db_an_octave_in_the_sound_and_in_the_loss():
    decoder, f0_hz = ablation.SlopeDecoder(8, 4), torch.tensor([55.0, 220.0])
    timbre = torch.randn(2, 8)
    for sound in (decoder(f0_hz, timbre, 32), decoder.read(decoder.raw(f0_hz, timbre), f0_hz, 32)):
        assert (sound.amplitudes * torch.arange(1, 33)).numpy() == pytest.approx(1, rel=0.04)
        assert sound.noise[:, :-1].numpy() == pytest.approx(0.01, rel=0.001)


def test_every_ablation_changes_the_stems_and_like_rows_share_an_assignment(bench):
    rows = ablation.ablations("msi-dis", steps=2)
    with mock.patch.object(variants, "assign_sources", wraps=variants.assign_sources) as assign:
        summaries = variants.compare([read_case("tiny/duet")], rows)
    assert assign.call_count == 4
    del summaries["No trial fits"]  # they find nothing to change in so easy a duet
    assert len({round(summary["snr"], 4) for summary in summaries.values()}) == len(summaries)


def test_the_waveform_fit_is_set_beside_the_spectrum_fit(bench):
    rows = run("waveform", "tiny", "--steps", 1, "--seconds", 1).stdout.splitlines()[2:]
    assert [row.split(" | ")[0] for row in rows] == ["| `spectrum`, 30 steps", "| `waveform`, 1 steps"]


def test_a_fit_passes_through_every_stage_that_is_timed(bench):
    rows = run("stages", "tiny/duet").stdout
    assert [stage for stage in stages.STAGES if f"| {stage} |" not in rows] == []
