"""Shared fixtures. The duet is fitted once; a test that changes a result takes `result_copy`."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
import soundfile
import torch
from click.testing import CliRunner

import hybrid_umss
from hybrid_umss.cli import main

EXAMPLES = Path(__file__).parent.parent / "examples"
DUET_S = 4.0


@pytest.fixture(scope="session")
def examples():
    """The folder with duet.flac, duet.mid, the queries violin.flac and clarinet.flac, and parts/."""
    return EXAMPLES


@pytest.fixture(scope="session")
def queries():
    return {name: EXAMPLES / f"{name}.flac" for name in ("violin", "clarinet")}


@pytest.fixture(scope="session")
def duet_parts():
    """The true (sample,) parts of `duet`, by name."""
    read = {path.stem: soundfile.read(path, dtype="float32") for path in (EXAMPLES / "parts").iterdir()}
    return {name: audio[: round(DUET_S * rate)] for name, (audio, rate) in read.items()}


@pytest.fixture(scope="session")
def duet(tmp_path_factory):
    """The path of the example's first seconds: violin and clarinet, mono, 22,050 Hz."""
    audio, rate = soundfile.read(EXAMPLES / "duet.flac", dtype="int16")
    path = tmp_path_factory.mktemp("duet") / "duet.flac"
    soundfile.write(path, audio[: round(DUET_S * rate)], rate)
    return path


@pytest.fixture(scope="session")
def result_folder(duet, queries, tmp_path_factory):
    """The folder of a fit of `duet`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("fitted") / "duet"
    hybrid_umss.fit(duet, queries=queries, device="cpu", output=folder)
    return folder


@pytest.fixture
def result_copy(result_folder, tmp_path):
    """A copy of `result_folder` that a test may change."""
    return Path(shutil.copytree(result_folder, tmp_path / "duet-result"))


@pytest.fixture
def result(result_copy):
    """The result that is loaded from `result_copy`."""
    return hybrid_umss.load(result_copy)


@pytest.fixture(scope="session")
def cli():
    """A function that runs the command line here, and returns its `exit_code`, `stdout` and `stderr`."""
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session", autouse=True)
def query_cache(tmp_path_factory):
    """Cache queries in a new folder, so that each run of the tests computes them."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("query-cache")
        patch.setattr("hybrid_umss.io.results.checkpoints.cache_folder", lambda: folder)
        yield folder


@pytest.fixture
def cores(monkeypatch):
    """A function that makes the machine seem to have a given number of cores."""
    before = torch.get_num_threads()
    monkeypatch.setattr("hybrid_umss.parallel.usable_cores", lambda: 64)
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture
def small_disk():
    """A context in which the system refuses to let any file grow past so many bytes."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited
