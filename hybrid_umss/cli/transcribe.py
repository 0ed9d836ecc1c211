"""`hybrid-umss transcribe`."""

from pathlib import Path
from typing import Any

import click

import hybrid_umss
from hybrid_umss.cli import options
from hybrid_umss.cli.console import announce, progress_bars

EXAMPLES = """\b
Examples:
  hybrid-umss transcribe duet.wav --query violin.wav -o duet.mid
  hybrid-umss transcribe trio.m4a --sources 3
"""


@click.command(epilog=EXAMPLES)
@options.mix
@options.players
@options.passage
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="DIR_OR_FILE",
    help="A result folder, or a .mid file.  [default: a folder named after the mix]",
)
@options.overwrite
@options.midi
@options.model
@options.device
@options.seed
@options.quality
@options.reporting
def transcribe(
    mix: Path, output: Path | None, seed: int, quality: str, quiet: bool, as_json: bool, **arguments: Any
) -> None:
    """Find each player's notes in MIX, and nothing else.

    Nothing is fitted, so --seed and --quality make no difference.
    """
    output = output or options.default_folder(mix)
    with progress_bars(quiet) as progress:
        result = hybrid_umss.transcribe(mix, output=output, progress=progress, **arguments)
    announce(result, output, quiet, as_json)
