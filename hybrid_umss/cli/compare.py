"""`hybrid-umss compare`."""

from pathlib import Path
from typing import Any

import click

from hybrid_umss.cli import options
from hybrid_umss.cli.console import print_json, print_tables, progress_bars, say, warn

EXAMPLES = """\b
Examples:
  hybrid-umss compare duet.wav --query violin.wav --query cello.wav
  hybrid-umss compare duet.wav --instrument flute --unet-model msi
  hybrid-umss compare duet.wav --sources 2 --reference flute=1.wav --reference oboe=2.wav
"""


@click.command(cls=options.Sectioned, epilog=EXAMPLES)
@options.mix
@options.sources
@click.option(
    "--reference",
    "references",
    type=options.NAMED_FILE,
    multiple=True,
    help="A true part, as it lies in the mix, to score against. Repeatable.",
)
@options.passage
@options.output("DIR", "The folder.  [default: MIX-compare]")
@options.overwrite
@options.encoding
@options.fitting
@options.model
@options.named_model("--unet-model", None, "The U-Net path's network.  [default: --model's]")
@options.device
@options.seed
@options.reporting
def compare(mix: Path, output: Path | None, quiet: bool, as_json: bool, **arguments: Any) -> None:
    """Run the U-Net path and the DDSP path on MIX, and write one page to hear and see both."""
    from hybrid_umss.evaluation.comparison import compare as run
    from hybrid_umss.report.comparison_page import PAGE

    output = output or Path(f"{mix.stem}-compare")
    with progress_bars(quiet) as progress:
        comparison = run(mix, output, progress=progress, **arguments)
    warn(comparison.warnings())
    if as_json:
        print_json({"output": str(output), **comparison.as_json()})
    else:
        print_tables(comparison.tables())
    for line in (*comparison.notices(), f"Open {output / PAGE}"):
        say(line, quiet)
