"""Time, memory and drift on a long recording."""

import os
import subprocess
import sys
import time
from pathlib import Path

import click
import numpy as np
import soundfile
import soxr

import hybrid_umss
from benchmarks.cases import Case, read_case
from benchmarks.options import PATH
from benchmarks.scoring import mean_sdr

RATE = 48_000
GAP_S = 0.37  # between repeats, so that each meets the frames and the chunks' edges at another place
PANS = np.array([[1.0, 0.7], [0.7, 1.0]])
NEAR_S = 0.1

# A child's peak memory starts from its parent's, so the product is started by a small separate process.
MEASURE = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)"""


def write_duet(case: Case, path: Path, minutes: float, rate: int = RATE) -> list[float]:
    """Write a duet repeated in stereo, and return the time at which each whole repeat starts."""
    stereo = soxr.resample(np.stack(list(case.parts.values()), axis=1) @ PANS, case.rate, rate)
    period = np.pad(0.8 * stereo / np.abs(stereo).max(), ((0, round(GAP_S * rate)), (0, 0)))
    repeats, lead = divmod(round(60 * minutes * rate), len(period))
    with soundfile.SoundFile(path, "w", rate, 2, "PCM_24") as file:
        # The odd part goes first, so that the last note is a repeat's last.
        file.write(period[len(period) - lead :])
        for _ in range(repeats):
            file.write(period)
    return [(lead + i * len(period)) / rate for i in range(repeats)]


def run(label: str, *arguments: object) -> float:
    """Run the product as a user would, print what it took, and return the wall time."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "hybrid_umss", *map(str, arguments)]
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    os.sync()  # Otherwise the last step's files would be flushed during this one.
    started = time.perf_counter()
    cpu_s, peak = map(float, subprocess.check_output(command, env=plain).split())
    wall_s = time.perf_counter() - started
    print(f"  {label:22} wall {wall_s:7.1f} s   CPU {cpu_s:7.1f} s   peak {peak / 1e9:.2f} GB")
    return wall_s


def onset_errors_ms(case: Case, result: hybrid_umss.Result, start_s: float) -> np.ndarray:
    """Return how late each true note of one repeat was found, in order of time, or NaN if it was missed."""
    errors = []
    for source in result.sources:
        for onset_s, _, key in case.notes(source.name):
            late = [note.start_s - start_s - onset_s for note in source.notes if note.midi == round(key)]
            errors.append((onset_s, min((s for s in late if abs(s) < NEAR_S), key=abs, default=np.nan)))
    return 1000 * np.array(sorted(errors))[:, 1]


def report_accuracy(case: Case, result: hybrid_umss.Result, starts: list[float]) -> None:
    for label, start_s in (("first repeat", starts[0]), ("last repeat", starts[-1])):
        errors = onset_errors_ms(case, result, start_s)
        found = errors[~np.isnan(errors)] if not np.isnan(errors).all() else errors
        print(
            f"  {label:22} {np.isfinite(errors).sum()} of {len(errors)} notes found; onset error: "
            f"median {np.median(found):+.0f} ms, first note {found[0]:+.0f} ms, last note {found[-1]:+.0f} ms"
        )
    scores = [mean_sdr(case, result, start_s) for start_s in starts]
    print(
        f"  {'SDR of the repeats':22} first {scores[0]:.2f}, last {scores[-1]:.2f}, "
        f"mean {np.mean(scores):.2f}, worst {min(scores):.2f} dB",
    )


@click.command()
@click.argument("name", metavar="CASE")
@click.argument("out", type=PATH)
@click.argument("fit_options", nargs=-1)
@click.option("--minutes", "lengths", type=float, multiple=True, default=(3, 30), help="Repeatable.")
@click.option("--fit-only", is_flag=True, help="Measure only the time and peak memory of `fit`.")
def main(
    name: str, out: Path, fit_options: tuple[str, ...], lengths: tuple[float, ...], fit_only: bool
) -> None:
    """Repeat a mono duet CASE in 48 kHz stereo, then fit, edit and render it.

    OUT needs about 0.25 GB of disk for each minute. Arguments after `--` go to `fit`.
    """
    case, times = read_case(name), []
    out.mkdir(parents=True, exist_ok=True)
    queries = [f"--query={part}={path}" for part, path in case.queries.items()]
    for minutes in lengths:
        print(f"{minutes:g} minutes")
        mix, folder, sound = (out / f"{minutes:g}-minutes{end}" for end in (".wav", "", "-render.wav"))
        starts = write_duet(case, mix, minutes)
        times.append(run("fit", "fit", mix, *queries, "-o", folder, "--overwrite", "--quiet", *fit_options))
        print(f"  {'':22} {times[-1] / times[0]:.2f} times as long as {lengths[0]:g} minutes")
        if fit_only:
            continue
        report_accuracy(case, hybrid_umss.load(folder), starts)
        span = "--from", starts[-1] + 5, "--to", starts[-1] + 10
        run("edit", "edit", folder, "--source", case.names[0], *span, "--transpose", 1, "--quiet")
        render = "render", folder, "-o", sound, "--overwrite", "--quiet"
        run("render", *render)
        run("render --resynthesize", *render, "--resynthesize")
