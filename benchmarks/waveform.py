"""Kawamura et al.'s waveform fit against the spectrum fit, from the same notes and starting controls."""

import click

from benchmarks import scoring
from benchmarks.cases import read_suite
from benchmarks.options import cases_option
from benchmarks.tables import header, row
from benchmarks.variants import COLUMNS, Variant, compare
from hybrid_umss.fitting.settings import FitSettings


@click.command()
@click.argument("suite", default="duets")
@cases_option
@click.option("--model", default="msi-dis")
@click.option(
    "--steps",
    type=click.IntRange(1),
    multiple=True,
    default=(30, 200),
    help="The steps of the waveform fit. Repeatable.",
)
@click.option("--seconds", type=float, help="The length of each case, for a quick try.")
def main(suite: str, pattern: str, model: str, steps: tuple[int, ...], seconds: float | None) -> None:
    """Fit SUITE with a query for each part, by either loss.

    Every row starts from one assignment, trial fits included. Its time is that of the rest of the fit.
    """
    cases = read_suite(suite, pattern, seconds)
    settings = [FitSettings(), *(FitSettings(method="waveform", steps=count) for count in steps)]
    variants = {f"`{fit.method}`, {fit.step_count()} steps": Variant.load(model, fit) for fit in settings}
    print(header("Fit", *scoring.headings(COLUMNS), "Time for a case (s)"))
    for label, summary in compare(cases, variants).items():
        print(row(label, *scoring.cells(summary, COLUMNS), f"{summary['fit_s']:.1f}"))
