"""Limits on cores and memory, from control groups laid out as the kernel's documentation has them."""

import os
import threading

import pytest
import torch

from hybrid_umss import parallel, resources
from hybrid_umss.cli import process

MIB = 2**20
UNLIMITED = 9223372036854771712  # as version 1 writes it


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Call it with the lines of /proc/self/cgroup, the mounts and the groups' files. It has 64 cores."""

    def lay_out(groups, mounts, files):
        table = [
            f"{i} 1 0:{i} {root} {tmp_path}/sys\\040fs/{place} rw shared:{i} - {kind} cgroup rw{options}"
            for i, (root, place, kind, options) in enumerate(mounts, 30)
        ]
        (tmp_path / "cgroup").write_text("\n".join(groups) + "\n")
        (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 /dev/sda1 rw", *table]) + "\n")
        for name, value in files.items():
            (path := tmp_path / "sys fs" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")

    monkeypatch.setattr(resources, "PROCESS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 1024, "SC_PAGE_SIZE": MIB}.get, raising=False)
    for cached in (known := (resources.quota_cores, resources.memory_bytes)):
        cached.cache_clear()
    yield lay_out
    for cached in known:
        cached.cache_clear()


V2 = [("/", "all", "cgroup2", "")]
V1 = [("/", "cpu", "cgroup", ",cpu,cpuacct"), ("/", "memory", "cgroup", ",memory")]
CASES = {
    "no groups": ([], [], {}, 64, 1024),
    "version 2, in a container": (
        ["0::/"],
        V2,
        {"all/cpu.max": "150000 100000", "all/memory.max": 300 * MIB, "all/memory.high": "max"},
        2,
        300,
    ),
    "version 2, nested": (
        ["0::/jobs/7/step"],
        V2,
        {
            "all/jobs/cpu.max": "150000 50000",
            "all/jobs/7/cpu.max": "800000 100000",
            "all/jobs/7/step/cpu.max": "max 100000",
            "all/jobs/memory.max": 500 * MIB,
            "all/jobs/7/memory.high": 200 * MIB,
            "all/jobs/7/step/memory.max": "max",
            "all/jobs/8/memory.max": MIB,
        },
        3,
        200,
    ),
    "version 2, outside the mounted branch": (["0::/../other"], V2, {"all/memory.max": MIB}, 64, 1024),
    "version 1, nested, beside an empty version 2": (
        ["4:memory:/a/b", "3:cpuset:/c", "2:cpu,cpuacct:/d/e", "0::/"],
        V1 + V2,
        {
            "cpu/c/cpu.cfs_quota_us": 100000,
            "cpu/c/cpu.cfs_period_us": 100000,
            "cpu/d/cpu.cfs_quota_us": 400000,
            "cpu/d/cpu.cfs_period_us": 100000,
            "cpu/d/e/cpu.cfs_quota_us": -1,
            "cpu/d/e/cpu.cfs_period_us": 100000,
            "memory/a/memory.limit_in_bytes": 400 * MIB,
            "memory/a/b/memory.limit_in_bytes": UNLIMITED,
        },
        4,
        400,
    ),
    "version 1, in a container that sees only its own group": (
        ["4:memory:/pod/box", "2:cpu,cpuacct:/pod/box"],
        [("/pod/box", *mount[1:]) for mount in V1],
        {
            "cpu/cpu.cfs_quota_us": 20000,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {100 * MIB}\ntotal_cache 0",
        },
        1,
        100,
    ),
    "limits above the machine's": (
        ["0::/"],
        V2,
        {"all/cpu.max": "9900000 100000", "all/memory.max": 4096 * MIB},
        64,
        1024,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_lowest_limit_holds(machine, case):
    *layout, cores, mebibytes = CASES[case]
    machine(*layout)
    assert (resources.usable_cores(), resources.memory_bytes()) == (cores, mebibytes * MIB)


def test_work_is_not_shared_beyond_a_quota(machine):
    machine(["0::/"], V2, {"all/cpu.max": "100000 100000"})
    before = torch.get_num_threads()
    torch.set_num_threads(4)
    try:
        assert set(parallel.mapped(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("quota", "asked", "threads"), [("300000", None, "3"), ("300000", "2", "2"), ("max", None, None)]
)
def test_a_command_keeps_pytorchs_own_threads_to_a_quota(machine, monkeypatch, quota, asked, threads):
    machine(["0::/"], V2, {"all/cpu.max": f"{quota} 100000"})
    monkeypatch.setattr("os.environ", {"OMP_NUM_THREADS": asked} if asked else {})
    process.limit_threads()
    assert os.environ.get("OMP_NUM_THREADS") == threads
