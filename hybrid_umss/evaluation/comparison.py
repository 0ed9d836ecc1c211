"""Compare the U-Net path with the DDSP path on one recording."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_umss import api
from hybrid_umss.audio import Recording
from hybrid_umss.devices import choose_device
from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.evaluation.cases import as_measured, read_reference
from hybrid_umss.evaluation.estimates import pair_by_sound
from hybrid_umss.evaluation.measures import sdr, si_sdr
from hybrid_umss.inputs import file_name, split_instruments
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.io.audio.write import Encoding
from hybrid_umss.io.names import REST, distinct_names
from hybrid_umss.io.results import folders
from hybrid_umss.models import load_any_network, load_autoencoder, load_network
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.report.comparison_page import DDSP, UNET, Comparison, write_comparison
from hybrid_umss.result import Result
from hybrid_umss.transcription.matching import find_name

MANIFEST = "compare.json"
FIT_ONLY = ("quality", "method", "steps", "constant_timbre", "decoder")


def compare(
    mix: Path,
    output: Path,
    references: Sequence[Path | tuple[str, Path]] = (),
    *,
    unet_model: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **arguments: Any,
) -> Comparison:
    """Run `separate` and `fit`, and write both results and one page, whole or not at all.

    Args:
        references: The true parts, each as a name and a path, or as a path whose file names it.
        unet_model: The U-Net path's network, if it is not to be the one that starts the fit.
        arguments: The arguments of `fit`. Those that `separate` also takes are passed to both.
    """
    shared = {name: value for name, value in arguments.items() if name not in FIT_ONLY}
    shared["model"] = unet_model or arguments.get("model", "msi-dis")
    if backing := split_instruments(arguments.get("instruments", ()), None)[1]:
        raise InputError(f"the U-Net takes melody instruments only, so leave out --instrument {backing[0]}")
    _load_models(shared["model"], arguments)
    if any(folders.is_listed(mix, output / path) for path in (UNET, DDSP)):
        raise OutputError(f"{mix} is part of the result {output}, and would be lost; choose another with -o")
    with folders.claim(output, overwrite, MANIFEST):
        truth = _read_references(mix, references, arguments.get("start_s"), arguments.get("end_s"))
        # The fit goes first, because it has more options to refuse.
        ddsp, ddsp_s = _timed(partial(api.fit, mix, progress=_named(progress, "DDSP"), **arguments))
        unet, unet_s = _timed(partial(api.separate, mix, progress=_named(progress, "U-Net"), **shared))
        results, seconds = {UNET: unet, DDSP: ddsp}, {UNET: unet_s, DDSP: ddsp_s}
        comparison = _measured(results, seconds, truth)
        with folders.staged(output, overwrite, comparison.as_json(), MANIFEST) as stage:
            for done, (path, result) in enumerate(results.items(), 1):
                result.save(stage / path)
                progress("Writing", done / (len(results) + 1))
            encoding = Encoding(arguments.get("format", "wav"), arguments.get("bit_depth"))
            write_comparison(stage, comparison, encoding)
        progress("Writing", 1)
    return comparison


def _load_models(unet_model: str, arguments: dict[str, Any]) -> None:
    """Load the models in advance, so that neither path's time includes loading."""
    device = choose_device(arguments.get("device", "auto"))
    if not load_any_network(unet_model, device).variant.separates:
        raise InputError(f"{unet_model} has no decoder, so it gives no stems to compare; use msi-dis or msi")
    load_network(arguments.get("model", "msi-dis"), device)
    load_autoencoder(arguments.get("decoder", "ddsp"), device)


def _read_references(
    mix: Path, references: Sequence[Path | tuple[str, Path]], start_s: float | None, end_s: float | None
) -> dict[str, Recording]:
    if not references:
        return {}
    named = [r if isinstance(r, tuple) else (Path(file_name(r)).stem, r) for r in references]
    recording, names = read_audio(mix, start_s, end_s), distinct_names(name for name, _ in named)
    parts = [read_reference(path, recording, start_s, end_s) for _, path in named]
    return dict(zip(names, parts, strict=True))


def _named(progress: Progress, path: str) -> Progress:
    return lambda stage, done: progress(f"{path}: {stage}", done)


def _timed(run: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def _measured(
    results: dict[str, Result], seconds: dict[str, float], truth: dict[str, Recording]
) -> Comparison:
    recording = results[DDSP].recording
    assert recording is not None
    mix = as_measured(recording)
    references = {name: as_measured(audio, len(mix)) for name, audio in truth.items()}
    stems = {
        path: {name: as_measured(Recording(stem, r.rate)) for name, stem in r.stems.items() if name != REST}
        for path, r in results.items()
    }
    pairs = {path: _pair(references, by_name) for path, by_name in stems.items()}
    scores = {}
    for name, reference in references.items():
        estimates = {path: stems[path][pairs[path][name]] for path in results if name in pairs[path]}
        scores[name] = {
            path: {"sdr": sdr(reference, estimate), "si_sdr": si_sdr(reference, estimate)}
            for path, estimate in ({"mix": mix} | estimates).items()
        }
    shared = [name for name, stem in stems[DDSP].items() if name in stems[UNET] and stem.any()]
    agreement = {name: si_sdr(stems[DDSP][name], stems[UNET][name]) for name in shared}
    return Comparison(results, seconds, agreement, truth, pairs, scores)


def _pair(references: dict[str, np.ndarray], stems: dict[str, np.ndarray]) -> dict[str, str]:
    """Pair each reference with the source of the same name, or else with the best match of those left."""
    sources = list(stems)
    named = {name: sources[index] for name in references if (index := find_name(name, sources)) is not None}
    others = {name: stem for name, stem in stems.items() if name not in named.values()}
    unnamed = {name: audio for name, audio in references.items() if name not in named}
    return named | pair_by_sound(unnamed, others)
