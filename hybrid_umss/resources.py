"""The cores and the memory that this process may use.

On Linux, a container, a service or a cluster's job is held to less than the machine has by its control group
(cgroup). Each group above it can set a limit too, and the lowest holds. Versions 1 and 2 can be mounted side
by side, and name their files differently.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
ASSUMED_BYTES = 8 << 30  # the machine's memory, if the system does not report it


def usable_cores() -> int:
    """Return the number of cores that the process may run on, or its quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, quota_cores() or cores)


@cache
def quota_cores() -> int | None:
    """Return the cores' worth of time that the process is allowed, rounded up, or None if it has no quota."""
    quotas = []
    for group in _groups("cpu"):
        match _read(group / "cpu.max").split() or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota != "max":
                quotas.append(math.ceil(int(quota) / int(period)))
    return min(quotas, default=None)


@cache
def memory_bytes() -> int:
    """Return the machine's memory, or the process's limit if that is less."""
    limits = [ASSUMED_BYTES]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _groups("memory"):
        # Above `memory.high` a process is not killed, but it is slowed to a crawl.
        found = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        # Version 1 also tells of the groups that are above a container's mount.
        found += re.findall(r"^hierarchical_memory_limit (\d+)", _read(group / "memory.stat"), re.MULTILINE)
        limits += map(int, found)
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's group and of those above it, as far up as they are mounted."""
    paths = {}  # the process's group, by the type of file system
    for names, path in re.findall(r"^\d+:([^:]*):(.*)", _read(PROCESS / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _read(PROCESS / "mountinfo"), re.MULTILINE
    )
    for root, place, kind, options in mounts:
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            top = _unescaped(root)
            steps = paths[kind].relative_to(top).parts if paths[kind].is_relative_to(top) else ("..",)
            if ".." not in steps:  # Otherwise this mount shows another branch of the tree.
                yield from (Path(_unescaped(place), *steps[:depth]) for depth in range(len(steps) + 1))


def _numbers(group: Path, *names: str) -> list[str]:
    """Return what these files hold, leaving out the missing ones, and "max" and -1, which set no limit."""
    return [text for name in names if (text := _read(group / name).strip()).isdecimal()]


def _unescaped(path: str) -> str:
    """Decode a path from the table of mounts, which writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
