"""Our version of table 1 of Lin et al., and of Kawamura et al."""

from pathlib import Path

import click

from benchmarks import tables
from benchmarks.cases import instrument_of
from benchmarks.options import PATH, ROOT, locate
from hybrid_umss.cli.console import progress_bars
from hybrid_umss.evaluation.methods import Setup
from hybrid_umss.evaluation.suite import PartScores, evaluate, summarise
from hybrid_umss.evaluation.tables import figure
from hybrid_umss.instruments import INSTRUMENTS

PAGE = ROOT / "docs" / "reference" / "papers.md"
LIN = {  # by measure: its heading and decimals, and the paper's overall figure for each model that has it
    "sdr": ("SDR (dB)", 2, {"mss-only": 5.07, "multi-task": 3.65, "msi": 6.13, "msi-dis": 4.77}),
    "precision": ("Precision", 2, {"amt-only": 0.69, "multi-task": 0.69, "msi": 0.69, "msi-dis": 0.68}),
}
KAWAMURA = {
    "nmf-ddsp": "SISS+DDSP",
    "nmf-start": "SISS+Proposed",
    "score-start": "SI-Proposed",
    "fit-score": "-",
}
KAWAMURA_MEASURES = {
    "f0_error_cents": ("F0 (cents)", 0),
    "f0_median_cents": ("Median F0 (cents)", 1),
    "mfcc_error": ("MFCC", 2),
    "loudness_error_db": ("Loudness (dB)", 2),
    "sdr": ("SDR (dB)", 1),
}


def measure(suite: Path, methods: list[str], models: list[str]) -> list[list[PartScores]]:
    with progress_bars(quiet=False) as progress:
        return [trial.parts for trial in evaluate(suite, methods, models, Setup(), progress=progress).trials]


def markdown(head: list[str], rows: list[list[str]]) -> str:
    return "\n".join([tables.header(*head), *(tables.row(*cells) for cells in rows)])


def family(row: PartScores) -> str:
    instrument = INSTRUMENTS.get(instrument_of(row.part))
    return instrument.family.capitalize() if instrument else "Other"


def lin_tables(suites: list[Path], folder: Path) -> str:
    scores = {name: [] for _, _, published in LIN.values() for name in published}
    for suite in suites:
        files = [str(folder / f"{name}.safetensors") for name in scores]
        for parts, more in zip(scores.values(), measure(suite, ["separate-raw"], files), strict=True):
            parts += more
    texts = []
    for name, (heading, decimals, published) in LIN.items():
        rows = []
        for group in [*sorted(set(map(family, scores["msi"]))), "Overall"]:
            chosen = [[r for r in scores[model] if group in (family(r), "Overall")] for model in published]
            figures = [figure(summarise(parts).get(name), decimals) for parts in chosen]
            rows.append([group, str(len(chosen[0])), *figures])
        rows.append(["The paper's overall", "", *(f"{value:.2f}" for value in published.values())])
        texts.append(markdown([heading, "Parts", *(f"`{model}`" for model in published)], rows))
    return "\n\n".join(texts)


def kawamura_table(suites: list[Path]) -> str:
    rows = []
    for suite in suites:
        trials = measure(suite, list(KAWAMURA), ["msi-dis"])
        for (method, theirs), parts in zip(KAWAMURA.items(), trials, strict=True):
            summaries = summarise(parts)
            figures = [figure(summaries.get(name), places) for name, (_, places) in KAWAMURA_MEASURES.items()]
            label = f"`{suite.resolve().name}`, {len(parts)} parts" if parts is trials[0] else ""
            rows.append([label, f"`{method}`", theirs, *figures])
    head = ["Suite", "Method", "In the paper", *(name for name, _ in KAWAMURA_MEASURES.values())]
    return markdown(head, rows)


@click.command()
@click.argument("paper", type=click.Choice(["lin", "kawamura"]))
@click.argument("suites", nargs=-1, required=True)
@click.option("--models", type=PATH, help="A folder with NAME.safetensors for each of Lin et al.'s five.")
@click.option(
    "--page", type=PATH, default=PAGE, show_default="docs/reference/papers.md", help="The page to update."
)
def main(paper: str, suites: tuple[str, ...], models: Path | None, page: Path) -> None:
    """Measure a paper's table on SUITES, print it, and put it in the page.

    CREPE's readings are cached, so only the first run pays for them.
    """
    if paper == "lin" and models is None:
        raise click.UsageError("Lin's table needs --models")
    folders = list(map(locate, suites))
    table = lin_tables(folders, models) if paper == "lin" else kawamura_table(folders)
    print(table)
    opening, closing = f"<!-- {paper} -->\n", f"<!-- /{paper} -->"
    before, rest = page.read_text(encoding="utf-8").split(opening)
    page.write_text(f"{before}{opening}\n{table}\n\n{rest[rest.index(closing) :]}", encoding="utf-8")
