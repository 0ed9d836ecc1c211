"""`hybrid-umss batch`."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from hybrid_umss.cli import options
from hybrid_umss.cli.console import print_json, progress_bars, say, warn

EXAMPLES = """\b
Examples:
  hybrid-umss batch lessons -o results --instrument violin --instrument cello
  hybrid-umss batch /data/takes -o /data/results --sources 2 --ray auto
"""


@click.command(cls=options.Sectioned, epilog=EXAMPLES)
@click.argument("folder", type=options.PATH)
@options.output("DIR", "Where the results go.", required=True)
@click.option("--overwrite", is_flag=True, help="Fit finished recordings again.")
@click.option(
    "--ray", "address", metavar="ADDRESS", help="Run on this Ray cluster, which must see the files."
)
@options.sources
@options.accompanied
@options.passage
@options.fit_and_batch
def batch(
    folder: Path, output: Path, address: str | None, quiet: bool, as_json: bool, **arguments: Any
) -> None:
    """Fit every recording in FOLDER and its subfolders.

    Finished recordings are skipped, and a bad one does not stop the others. The status is 1 if any failed.
    """
    from hybrid_umss.batch import fit_here, fit_on_ray, plan

    jobs, outcomes = plan(folder, output, arguments), []
    with redirect_stdout(sys.stderr), progress_bars(quiet) as progress:  # Ray prints to stdout.
        progress("Recordings", 0)
        running = fit_on_ray(jobs, arguments, address) if address else fit_here(jobs, arguments, progress)
        for outcome in running:
            outcomes.append(outcome)
            progress("Recordings", len(outcomes) / len(jobs))
            say(f"[{len(outcomes)}/{len(jobs)}] {outcome.job.mix}: {outcome.status}", quiet)
            warn(f"{outcome.job.mix}: {message}" for message in outcome.messages if outcome.status == "done")
    counts = Counter(outcome.status for outcome in outcomes)
    totals = {status: counts[status] for status in ("done", "skipped", "failed")}
    for outcome in outcomes:
        if outcome.status == "failed":
            say(f"Error: {outcome.messages[0]}")
    say(", ".join(f"{count} {status}" for status, count in totals.items()), quiet and not totals["failed"])
    if as_json:
        files = [
            {"input": str(o.job.mix), "output": str(o.job.output), "status": o.status, "messages": o.messages}
            for o in outcomes
        ]
        print_json(totals | {"files": files})
    click.get_current_context().exit(1 if totals["failed"] else 0)
