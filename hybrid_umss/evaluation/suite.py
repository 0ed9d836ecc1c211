"""Score methods over a folder of cases."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_umss.audio import Recording
from hybrid_umss.errors import InputError
from hybrid_umss.evaluation.cases import Case, as_measured, find_cases, read_reference
from hybrid_umss.evaluation.catalogue import METHODS
from hybrid_umss.evaluation.estimates import pair_by_sound, score_estimate
from hybrid_umss.evaluation.methods import Setup, check_models, lacking, run_method
from hybrid_umss.frames import RATE
from hybrid_umss.inputs import describe_weights
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.version import VERSION


@dataclass(frozen=True)
class PartScores:
    case: str
    part: str
    scores: dict[str, float]


@dataclass(frozen=True)
class Summary:
    """The statistics of one measure over `count` parts. A single part has no standard error."""

    mean: float
    standard_error: float | None
    count: int


@dataclass(frozen=True)
class Trial:
    """One method with one model, which is None if the method uses no network."""

    method: str
    model: str | None
    parts: list[PartScores] = field(default_factory=list)


@dataclass(frozen=True)
class Evaluation:
    setup: Setup
    trials: list[Trial]
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        methods = [
            {
                "method": trial.method,
                "model": None if trial.model is None else describe_weights(it=trial.model)["it"],
                "summary": {name: asdict(summary) for name, summary in summarise(trial.parts).items()},
                "parts": [{"case": row.case, "part": row.part, **row.scores} for row in trial.parts],
            }
            for trial in self.trials
        ]
        settings = asdict(self.setup) | describe_weights(decoder=self.setup.decoder)
        return {"version": VERSION, "settings": settings, "methods": methods, "warnings": self.warnings}


def summarise(parts: Sequence[PartScores]) -> dict[str, Summary]:
    """Summarise each measure over the parts that have it."""
    summaries = {}
    for name in dict.fromkeys(name for row in parts for name in row.scores):
        values = [row.scores[name] for row in parts if name in row.scores]
        error = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
        summaries[name] = Summary(statistics.fmean(values), error, len(values))
    return summaries


def evaluate(
    folder: Path,
    methods: Sequence[str],
    models: Sequence[str],
    setup: Setup,
    pattern: str = "*",
    progress: Progress = no_progress,
) -> Evaluation:
    """Run each named method, with each model if it uses one, on each case that has the files it needs."""
    cases = find_cases(folder, pattern)
    pairs = ((m, model if METHODS[m].network else None) for m in methods for model in models)
    trials, warnings = [Trial(method, model) for method, model in dict.fromkeys(pairs)], []
    runs: list[tuple[Trial, Case]] = []
    for trial in trials:
        check_models(trial.method, trial.model, setup)
        lacks = {case: file for case in cases if (file := lacking(case, trial.method))}
        if len(lacks) == len(cases):
            raise InputError(
                f"no case has what {trial.method} needs, such as {cases[0].folder / lacks[cases[0]]}; "
                "add that, or choose another --method"
            )
        for case, file in lacks.items():
            warnings.append(f"{trial.method} leaves out {case.name}, which has no {file}")
        runs += [(trial, case) for case in cases if case not in lacks]
    for case in cases:  # Refuse a bad file before any fitting.
        _read(case)
    for done, (trial, case) in enumerate(runs):
        progress("Evaluating", done / len(runs))
        trial.parts.extend(_score_case(trial, case, setup))
    progress("Evaluating", 1)
    return Evaluation(setup, trials, list(dict.fromkeys(warnings)))


def _read(case: Case) -> tuple[Recording, dict[str, np.ndarray]]:
    """Return the mix, and each part `as_measured`."""
    mix = read_audio(case.needed_file("mix"))
    length = len(mix.samples) * RATE // mix.rate
    parts = {part: read_reference(case.needed_file(f"parts/{part}"), mix) for part in case.parts}
    return mix, {part: as_measured(audio, length) for part, audio in parts.items()}


def _score_case(trial: Trial, case: Case, setup: Setup) -> list[PartScores]:
    mix, references = _read(case)
    estimates = run_method(trial.method, trial.model, case, mix, setup)
    if trial.method == "fit-blind":
        stems = {name: found.stem for name, found in estimates.items() if found.stem is not None}
        estimates = {part: estimates[name] for part, name in pair_by_sound(references, stems).items()}
    crepe = setup.crepe if setup.measure_f0 else None
    return [
        PartScores(case.name, part, score_estimate(reference, case.notes(part), estimates[part], crepe))
        for part, reference in references.items()
    ]
