"""`fit` on every recording in a folder, here or on a Ray cluster."""

import logging
import os
import socket
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from hybrid_umss import api
from hybrid_umss.errors import InputError, OutputError, SetupError, UmssError
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.inputs import file_name, is_path, read_ensemble
from hybrid_umss.io.audio.read import check_passage
from hybrid_umss.io.audio.write import Encoding
from hybrid_umss.io.paths import exists, writing
from hybrid_umss.io.results import folders
from hybrid_umss.io.scores.midi_write import MidiOptions, midi_settings
from hybrid_umss.io.weights import find_weights
from hybrid_umss.progress import Progress, no_progress

EXTENSIONS = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf", ".au"),
    *(".flac", ".wv", ".ape"),
    *(".ogg", ".oga", ".opus", ".mp3", ".m4a", ".m4b", ".aac", ".wma", ".amr", ".mka"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".3gp", ".mpg", ".mpeg", ".mts", ".wmv", ".ogv"),
}
CONNECT_TIMEOUT_S = 10
RAY_RETRIES = 3  # retries of a file whose worker died. Each goes on from the last finished chunk.


@dataclass(frozen=True)
class Job:
    """One recording, and its result folder."""

    mix: Path
    output: Path


@dataclass(frozen=True)
class Outcome:
    """`messages` are the warnings of a fit, or the cause of a failure."""

    job: Job
    status: Literal["done", "skipped", "failed"]
    messages: tuple[str, ...] = ()


def plan(folder: Path, output: Path, arguments: dict[str, Any]) -> list[Job]:
    """List the recordings under `folder`. A mistake in `fit`'s `arguments` is raised here, once for all."""
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{folder} is a file; use `hybrid-umss fit` for one")
        raise InputError(f"{folder} does not exist; check its name")
    with writing(output):
        if exists(output) and not output.is_dir():
            raise OutputError(f"{output} is a file; choose another folder with -o")
    _check(arguments)
    queries = {Path(query if is_path(query) else query[1]).resolve() for query in arguments["queries"]}
    mixes = [mix for mix in _recordings(folder) if mix.resolve() not in queries]
    if not mixes:
        raise InputError(f"{folder} has no audio or video files; give the folder that holds the recordings")
    # Two recordings may differ only in extension or in case, or one may have the name of a subfolder.
    places = [mix.relative_to(folder) for mix in mixes]
    uses = Counter(_folded(place.with_suffix("")) for place in places)
    uses.update({_folded(parent) for place in places for parent in place.parents})
    jobs, taken = [], Counter[str]()
    for mix, place in zip(mixes, places, strict=True):
        name = place.stem if uses[_folded(place.with_suffix(""))] == 1 else f"{place.stem}-{place.suffix[1:]}"
        taken[key := _folded(place.with_name(name))] += 1
        jobs.append(Job(mix, output / place.with_name(name if taken[key] == 1 else f"{name}-{taken[key]}")))
    return jobs


def fit_one(job: Job, arguments: dict[str, Any], progress: Progress = no_progress) -> Outcome:
    """Fit one recording, unless it is already done. A failure is returned, never raised."""
    try:
        if _finished(job) and not arguments["overwrite"]:
            return Outcome(job, "skipped")
        result = api.fit(job.mix, output=job.output, progress=progress, **arguments)
        return Outcome(job, "done", result.warnings)
    except UmssError as error:
        return Outcome(job, "failed", (str(error),))
    except Exception as error:  # One bad file must not stop the others.
        return Outcome(job, "failed", (f"{job.mix}: unexpected {type(error).__name__}: {error}",))


def fit_here(
    jobs: list[Job], arguments: dict[str, Any], progress: Progress = no_progress
) -> Iterator[Outcome]:
    """Fit the jobs one after another. The models are loaded once."""
    return (fit_one(job, arguments, progress) for job in jobs)


def fit_on_ray(jobs: list[Job], arguments: dict[str, Any], address: str) -> Iterator[Outcome]:
    """Yield outcomes as they finish. Every node needs this package, and the files at the same paths."""
    try:
        import ray
    except ImportError as error:
        raise SetupError(
            "--ray needs Ray; install hybrid-umss with its extra: pip install '.[ray]'"
        ) from error
    try:
        place = urlsplit(address if "://" in address else f"//{address}")
        if place.port:  # Ray itself would go on trying a dead address for minutes.
            socket.create_connection((place.hostname, place.port), CONNECT_TIMEOUT_S).close()
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise SetupError(f"no Ray cluster answers at {address}; start one with `ray start --head`") from error
    try:
        gpus = int(arguments["device"] in ("auto", "cuda") and ray.cluster_resources().get("GPU", 0) >= 1)
        task = ray.remote(num_cpus=1, num_gpus=gpus, max_retries=RAY_RETRIES)(fit_one)
        shared = _absolute(arguments)
        waiting = {task.remote(Job(job.mix.absolute(), job.output.absolute()), shared): job for job in jobs}
        while waiting:
            [finished], _ = ray.wait(list(waiting))
            job = waiting.pop(finished)
            try:
                outcome = ray.get(finished)
                yield Outcome(job, outcome.status, outcome.messages)
            except ray.exceptions.RayError as error:
                lines = str(error).strip().splitlines()
                cause = lines[-1 if isinstance(error, ray.exceptions.RayTaskError) else 0]
                yield Outcome(job, "failed", (f"{job.mix}: its Ray worker failed: {cause}",))
    finally:
        ray.shutdown()


def _check(arguments: dict[str, Any]) -> None:
    FitSettings(arguments["quality"], arguments["method"], arguments["steps"])
    Encoding(arguments["format"], arguments["bit_depth"])
    MidiOptions.of(arguments)
    midi_settings(*(arguments[name] for name in ("bends", "tempo", "quantize", "grid")))
    check_passage(arguments["start_s"], arguments["end_s"])
    for name in ("model", "decoder"):
        find_weights(arguments[name])
    stated = ("queries", "instruments", "score", "aligned", "sources", "tuning_hz")
    optional: dict[str, Any] = {
        name: arguments.get(name) for name in ("accompanied", "bars", "movement", "ensemble")
    }
    read_ensemble(**{name: arguments[name] for name in stated}, **optional)


def _recordings(folder: Path) -> Iterator[Path]:
    """Yield the audio and video files under a folder, without hidden files and earlier results."""
    for parent, subfolders, names in os.walk(folder):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        if any(folders.own_manifest(Path(parent, name)) for name in names if name.endswith(".json")):
            subfolders.clear()
            continue
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.suffix.lower() in EXTENSIONS)


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()


def _finished(job: Job) -> bool:
    folders.settle(job.output)
    manifest = folders.own_manifest(job.output / folders.MANIFEST) or {}
    return (manifest.get("command"), manifest.get("input")) == ("fit", file_name(job.mix))


def _absolute(arguments: dict[str, Any]) -> dict[str, Any]:
    """Make the paths among the arguments absolute, because a worker has another current folder."""
    paths = {name: Path(arguments[name]) for name in ("model", "decoder", "score") if arguments[name]}
    queries = [
        Path(q).absolute() if is_path(q) else (q[0], Path(q[1]).absolute()) for q in arguments["queries"]
    ]
    existing = {name: path.absolute() for name, path in paths.items() if path.is_file()}
    return arguments | existing | {"queries": queries}
