"""Where the suites are, and the arguments that subcommands share. It does not import PyTorch."""

import os
from pathlib import Path

import click

from hybrid_umss.errors import InputError

ROOT = Path(__file__).resolve().parents[1]
VARIABLE, DEFAULT_FOLDER = "HYBRID_UMSS_BENCH", "../shared/bench/recordings"
DRY_SUITES = ("duets", "twins", "ensembles")

PATH = click.Path(path_type=Path)
cases_option = click.option(
    "--cases", "pattern", default="*", metavar="GLOB", help="Take only the cases whose names match."
)


def locate(name: str | Path) -> Path:
    """Return the folder of a suite or a case: `name` in the folder of suites, or else `name` as a path."""
    suites = Path(os.environ.get(VARIABLE) or DEFAULT_FOLDER).expanduser()
    for folder in (suites / name, Path(name)):
        if folder.is_dir():
            return folder
    raise InputError(
        f"{name} is neither a folder nor in {suites}; set {VARIABLE} to the folder of suites, "
        "which `python -m benchmarks build-urmp` can make"
    )
