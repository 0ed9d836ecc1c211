"""What `compare` found, as a page, as tables and as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from hybrid_umss.audio import Recording
from hybrid_umss.editing.state import State
from hybrid_umss.io.audio.write import Encoding
from hybrid_umss.io.results.folders import MANIFEST, REPORT
from hybrid_umss.io.results.stems import stem_file
from hybrid_umss.report.colours import NEUTRAL_COLOUR
from hybrid_umss.report.page import Page, colours_by_name, recording_facts, write_page
from hybrid_umss.report.result_page import stored_resynthesis
from hybrid_umss.report.rolls import Roll
from hybrid_umss.report.table import UNKNOWN, Table
from hybrid_umss.report.tracks import Track
from hybrid_umss.version import VERSION

PAGE = "compare.html"
UNET, DDSP = "unet", "ddsp"  # the names of the two paths, and of their folders
LABELS = {"mix": "Mix", UNET: "U-Net", DDSP: "DDSP"}
NO_REFERENCES = (
    "No true parts were given, so nothing here says which path is better: "
    "listen, or add --reference NAME=FILE."
)
TERMS = (
    "DDSP (differentiable digital signal processing) fits a synthesizer to each player, "
    "and filters the recording by what each one plays.",
    "The U-Net is a neural network that predicts each player's sound directly, with no synthesizer.",
    "SDR (signal-to-distortion ratio) is how far a stem's true sound stands above its errors, in dB; "
    "higher is better. SI-SDR ignores the stem's level.",
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of both paths on one recording. `results`, `seconds` and `pairs` are by path.

    Attributes:
        agreement: By source, the SI-SDR in dB of the U-Net's stem against the fit's.
        pairs: The source that each reference was scored against. If sources are too few, some have none.
        scores: By reference, then by path or `mix`: `sdr` and `si_sdr`.
    """

    results: Mapping[str, State]
    seconds: dict[str, float]
    agreement: dict[str, float]
    references: dict[str, Recording]
    pairs: dict[str, dict[str, str]]
    scores: dict[str, dict[str, dict[str, float]]]

    def names(self) -> list[str]:
        """Return the names of both paths' sources, in the fit's order."""
        return list(dict.fromkeys(s.name for path in (DDSP, UNET) for s in self.results[path].sources))

    def warnings(self) -> list[str]:
        unpaired = [name for name in self.references if any(name not in p for p in self.pairs.values())]
        lines = [line for result in self.results.values() for line in result.warnings]
        for name in unpaired:
            lines.append(f"no source is left for the reference {name}; add its --query, or raise --sources")
        return list(dict.fromkeys(lines))

    def notices(self) -> list[str]:
        return [] if self.references else [NO_REFERENCES]

    def tables(self) -> list[Table]:
        return [*([self._scores_table()] if self.scores else []), self._sources_table(), self._times_table()]

    def as_json(self) -> dict[str, Any]:
        paths = {
            path: {
                "seconds": self.seconds[path],
                "weights": result.origin.weights,
                "notes": {source.name: len(source.notes) for source in result.sources},
                "paired_sources": self.pairs[path],
            }
            for path, result in self.results.items()
        }
        origin, duration_s = self.results[DDSP].origin, self.results[DDSP].duration_s
        figures = {"paths": paths, "agreement_db": self.agreement, "scores": self.scores}
        header = {"version": VERSION, "input": origin.input, "duration_s": duration_s}
        return {**header, **figures, "warnings": self.warnings()}

    def _scores_table(self) -> Table:
        columns = [("mix", "sdr"), (UNET, "sdr"), (DDSP, "sdr"), (UNET, "si_sdr"), (DDSP, "si_sdr")]
        figures = {
            name: [by_path[path][measure] if path in by_path else None for path, measure in columns]
            for name, by_path in self.scores.items()
        }
        rows = []
        for name, row in figures.items():
            source = self.pairs[DDSP].get(name, name)
            rows.append([name if source == name else f"{name} ({source})", *map(_decibels, row)])
        whole = [[value for value in row if value is not None] for row in figures.values() if None not in row]
        if len(whole) > 1:
            rows.append(["Mean", *(_decibels(fmean(column)) for column in zip(*whole, strict=True))])
        head = [f"{LABELS[path]} {measure.upper().replace('_', '-')}" for path, measure in columns]
        return Table("Against the true parts", ["Part", *head], rows, caption="In dB; higher is better.")

    def _sources_table(self) -> Table:
        counts = [{s.name: str(len(s.notes)) for s in self.results[path].sources} for path in (UNET, DDSP)]
        rows = [
            [name, *(count.get(name, UNKNOWN) for count in counts), _decibels(self.agreement.get(name))]
            for name in self.names()
        ]
        caption = "Agreement is the SI-SDR between the two stems. The paths share a tracker, and its errors."
        headings = ["Source", "U-Net notes", "DDSP notes", "Agreement (dB)"]
        return Table("Sources", headings, rows, caption=caption)

    def _times_table(self) -> Table:
        rows = []
        for path, result in self.results.items():
            models = ", ".join(weights["name"] for weights in result.origin.weights.values())
            seconds = self.seconds[path]
            rows.append([LABELS[path], models, f"{seconds:.1f}", f"{seconds / result.duration_s:.2f}"])
        head = ["Path", "Models", "Seconds", "Per second of audio"]
        return Table("Run times", head, rows, 2, "Loading the models and writing the files are not counted.")


def write_comparison(folder: Path, comparison: Comparison, encoding: Encoding) -> None:
    """Write the page. Both results are already in `folder`, in `encoding`."""
    fit, colours = comparison.results[DDSP], colours_by_name(comparison.names())
    paired = comparison.pairs[DDSP]
    true_parts = {paired.get(name, name): audio for name, audio in comparison.references.items()}
    tracks = [Track("", "Mix", fit.recording)] if fit.recording else []
    for name in dict.fromkeys([*colours, *true_parts]):
        colour = colours.get(name, NEUTRAL_COLOUR)
        for path, label in ((UNET, "U-Net"), (DDSP, "DDSP stem")):
            if (stem := comparison.results[path].stems.get(name)) is not None:
                file = f"{path}/{stem_file(name, encoding)}"
                tracks.append(Track(name, label, Recording(stem, fit.rate), file, colour))
        if name in fit.controls:
            file, sound = stored_resynthesis(folder / DDSP, fit, name, encoding)
            tracks.append(Track(name, "Resynthesis", sound, f"{DDSP}/{file}", colour))
        if name in true_parts:
            tracks.append(Track(name, "True part", true_parts[name], None, colour))
    page = Page(
        kind="U-Net and DDSP compared",
        title=fit.origin.input,
        duration_s=fit.duration_s,
        facts=recording_facts(fit),
        colours=colours,
        tracks=tracks,
        rolls=[Roll.of(f"{LABELS[path]} notes", comparison.results[path]) for path in (UNET, DDSP)],
        tables=[],
        links=[f"{path}/{file}" for path in (UNET, DDSP) for file in (REPORT, "notes.mid")],
        landmark=f"{DDSP}/{MANIFEST}",
        warnings=comparison.warnings(),
        notices=[*TERMS, *comparison.notices()],
        summary=comparison.tables(),
    )
    write_page(folder / PAGE, page)


def _decibels(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:.2f}"
