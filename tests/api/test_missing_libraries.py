"""What works without a library that cannot be installed everywhere."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def test_the_package_loads_without_the_stretcher():
    modules = "hybrid_umss.api, hybrid_umss.batch, hybrid_umss.studio.server"
    command = f"import sys; sys.modules['python_stretch'] = None; import {modules}"
    assert subprocess.run([sys.executable, "-c", command], cwd=ROOT).returncode == 0


def test_only_a_change_of_speed_is_refused_without_the_stretcher(cli, result_folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_stretch", None)
    assert cli("render", result_folder, "-o", tmp_path / "plain.wav", "-q").exit_code == 0
    outcome = cli("render", result_folder, "--speed", "50%", "-o", tmp_path / "slow.wav", "-q")
    assert outcome.exit_code == 2 and outcome.stderr.count("\n") == 1
    assert "pip install python-stretch" in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["plain.wav"]


@pytest.mark.parametrize(
    ("system", "machine", "wheel"),
    [
        ("linux", "aarch64", False),
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
    ],
)
def test_the_stretcher_is_required_only_where_it_has_a_wheel(system, machine, wheel):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    [marker] = (one.marker for one in map(Requirement, listed) if one.name == "python-stretch")
    assert marker.evaluate({"sys_platform": system, "platform_machine": machine}) == wheel
