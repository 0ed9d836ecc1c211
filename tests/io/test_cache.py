"""Caches and checkpoints serve only the code that filled them."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hybrid_umss import cache

PACKAGE = Path(cache.__file__).parent
FILL = """
import sys
from pathlib import Path
import torch
from hybrid_umss.evaluation import pitch_cache
from hybrid_umss.io.results.checkpoints import cached, checkpointed
from hybrid_umss.training.data.sources import corpus, files

run = int(sys.argv[1])
pitch_cache.crepe_pitch = lambda *_: (torch.tensor([run]), torch.ones(1))
corpus._parse = lambda name: [[corpus.Note(0, 1, run)]]
if not (notes := files.cache_path(Path(sys.executable), "notes")).exists():
    notes.parent.mkdir(parents=True, exist_ok=True)
    notes.write_text(str(run))
print(
    checkpointed(Path("checkpoints"), "step", 0, lambda: run),
    cached("queries", 0, lambda: run),
    pitch_cache.cached_pitch(torch.zeros(9), 1, "tiny")[0].item(),
    corpus.read_works(["work"])[0][0][0].midi,
    notes.read_text(),
)
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package that a test may change."""
    return shutil.copytree(PACKAGE, tmp_path / "hybrid_umss", ignore=shutil.ignore_patterns("__pycache__"))


def test_nothing_that_is_kept_outlives_a_change_of_the_code(package, tmp_path):
    def outcomes(run):
        settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", FILL, str(run)]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    assert outcomes(1) == outcomes(2) == ["1"] * 5
    with (package / "frames.py").open("a") as source:
        source.write("CHANGED = True\n")
    assert outcomes(3) == ["3"] * 5


def test_the_digest_follows_weights_and_libraries_but_not_the_pages(package, monkeypatch):
    monkeypatch.setattr(cache, "__file__", str(package / "cache.py"))
    digests = [cache._code_digest()]
    for name in ("studio/routes.py", "weights/ddsp.safetensors", "kernels/common.h"):
        (package / name).write_bytes(b"changed")
        digests.append(cache._code_digest())
    monkeypatch.setattr(cache.metadata, "version", lambda library: "99")
    digests.append(cache._code_digest())
    assert digests[0] == digests[1] and len(set(digests)) == 4


def test_only_the_long_unused_folders_of_other_code_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    current = f"code-{cache.CODE_DIGEST}"
    for name, days in {current: 90, "code-old": 31, "code-recent": 29, "other": 90}.items():
        (folder := cache.cache_root() / name).mkdir(parents=True)
        (folder / "entry").touch()
        os.utime(folder, (then := time.time() - days * 86_400, then))
    assert cache.cache_folder().stat().st_mtime > time.time() - 86_400
    assert {path.parent.name for path in tmp_path.rglob("entry")} == {current, "code-recent", "other"}
