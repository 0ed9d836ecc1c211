"""Run one method on one case."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hybrid_umss import api
from hybrid_umss.audio import Recording
from hybrid_umss.devices import choose_device
from hybrid_umss.errors import InputError
from hybrid_umss.evaluation import kawamura
from hybrid_umss.evaluation.cases import Case, as_measured
from hybrid_umss.evaluation.catalogue import METHODS
from hybrid_umss.evaluation.estimates import Estimate, estimates_of
from hybrid_umss.evaluation.pitch_cache import Crepe
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.models import load_any_network, load_autoencoder, load_network
from hybrid_umss.progress import no_progress


@dataclass(frozen=True)
class Setup:
    """The settings that all methods of one evaluation share."""

    fit: FitSettings = field(default_factory=FitSettings)
    crepe: Crepe = field(default_factory=Crepe)
    measure_f0: bool = True
    decoder: str = "ddsp"
    device: str = "auto"


def check_models(method: str, model: str | None, setup: Setup) -> None:
    """Load the method's models, so that a bad one is refused before any work starts."""
    device = choose_device(setup.device)
    load_autoencoder(setup.decoder, device)
    if model is not None:
        (load_any_network if method.startswith("separate") else load_network)(model, device)


def lacking(case: Case, method: str) -> str | None:
    """Return the name of a file that the method needs and the case lacks, or None."""
    needs = METHODS[method].needs
    if needs == "queries":
        return next((f"queries/{p}.flac" for p in case.parts if not case.audio_file(f"queries/{p}")), None)
    if needs is None:
        return None
    if not (case.folder / needs).exists():
        return needs
    tracks = [part.name for part in read_score(case.folder / needs).parts]
    if unscored := [part for part in case.parts if part not in tracks]:
        raise InputError(f"{case.folder / needs} has no track {unscored[0]}; name its tracks as the parts")
    return None


def run_method(
    method: str, model: str | None, case: Case, mix: Recording, setup: Setup
) -> dict[str, Estimate]:
    """Return estimates by the part's name, or for `fit-blind` by the name of each source that it found."""
    if method == "mix":
        return dict.fromkeys(case.parts, Estimate(as_measured(mix)))
    if model is None:
        return _kawamura(method, case, mix, setup)
    path, queries = case.needed_file("mix"), {part: case.audio_file(f"queries/{part}") for part in case.parts}

    def fit(**players: Any) -> dict[str, Estimate]:
        settings = asdict(setup.fit) | players
        fitted = api.fit(path, model=model, decoder=setup.decoder, device=setup.device, **settings)
        return estimates_of(fitted)

    match method:
        case "fit":
            return fit(queries=queries)
        case "fit-one-query":
            return {part: fit(queries={part: query})[part] for part, query in queries.items()}
        case "fit-blind":
            return fit(sources=len(case.parts))
        case "fit-score" | "fit-loose-score":
            return fit(score=case.folder / str(METHODS[method].needs), aligned=method == "fit-score")
        case "transcribe":
            return estimates_of(api.transcribe(path, queries=queries, model=model, device=setup.device))
    raw, seed = method == "separate-raw", setup.fit.seed
    result = api.separate(path, queries=queries, raw=raw, model=model, seed=seed, device=setup.device)
    return estimates_of(result, load_any_network(model, choose_device(setup.device)).variant.transcribes)


def _kawamura(method: str, case: Case, recording: Recording, setup: Setup) -> dict[str, Estimate]:
    autoencoder = load_autoencoder(setup.decoder, choose_device(setup.device))
    mix, score = as_measured(recording), read_score(case.folder / "score.mid").parts
    if method == "nmf-ddsp":
        return kawamura.nmf_ddsp(autoencoder, mix, score, setup.crepe)
    if method == "nmf-start":  # This is their SISS+Proposed.
        found = kawamura.nmf_ddsp(autoencoder, mix, score, setup.crepe)
        starts = {name: estimate.controls for name, estimate in found.items() if estimate.controls}
    else:
        starts = kawamura.score_starts(autoencoder, mix, score)
    return kawamura.fit_from(autoencoder, mix, starts, setup.fit, no_progress)
