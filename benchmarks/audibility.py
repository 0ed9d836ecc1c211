"""What an edit changes that it should not: colour, level at its edges, a room's echo, and sung words."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import librosa
import numpy as np
import scipy.signal

import hybrid_umss
from benchmarks.cases import Case, read_suite
from benchmarks.options import PATH, cases_option
from hybrid_umss import Result
from hybrid_umss.frames import RATE

LONG_S, HALL_S, TAIL_S = 0.5, 2, (0.3, 1.5)
SYNTHESIZED: dict[str, Any] = {"brightness_db": 0.1}  # This is inaudible, but forces resynthesis.
Figures = Iterator[tuple[str, float]]


def fitted(folder: Path, audio: np.ndarray, **players: Any) -> Result:
    if not (folder / "fit.json").exists():
        hybrid_umss.fit(audio, RATE, accompanied=False, output=folder, **players)
    return hybrid_umss.load(folder)


def during(start_s: float, end_s: float) -> slice:
    return slice(round(start_s * RATE), round(end_s * RATE))


def energy_db(audio: np.ndarray) -> float:
    return 10 * float(np.log10(np.square(audio, dtype=float).sum() + 1e-20))


def held(case: Case, name: str) -> list[np.ndarray]:
    return [note for note in case.notes(name) if note[1] - note[0] >= LONG_S and note[0] > 0.1]


def low_harmonics_db(audio: np.ndarray, key: float) -> np.ndarray:
    hz, power = scipy.signal.periodogram(audio, RATE, "hann")
    return 10 * np.log10([power[abs(hz / librosa.midi_to_hz(key) - k) < 0.3].sum() for k in range(1, 6)])


def colour(case: Case, folder: Path) -> Figures:
    left, right = case.parts.values()
    mix = np.stack([left + 0.8 * np.pad(right, (24, 0))[:-24], right + 0.8 * np.pad(left, (20, 0))[:-20]], 1)
    result = fitted(folder, mix, queries=case.queries)
    for figure, edit in (("colour_db", {"transpose": 0.01}), ("synthesized_colour_db", SYNTHESIZED)):
        for channel, name in enumerate(case.names):
            both = result.render(name), result.copy().edit(name, **edit).render(name)
            for start_s, end_s, key in held(case, name):
                steady = during(start_s + 0.08, end_s - 0.08)
                old, new = (low_harmonics_db(audio[steady, channel], key) for audio in both)
                yield figure, abs(new - old)[old > old.max() - 20].max()


def edges(case: Case, folder: Path) -> Figures:
    result = fitted(folder, sum(case.parts.values()), queries=case.queries)
    for figure, edit in (("edge_dip_db", {"transpose": 0.1}), ("synthesized_edge_dip_db", SYNTHESIZED)):
        for name in case.names:
            edited, thirds = result.copy(), [np.linspace(a, b, 4)[1:3] for a, b, _ in held(case, name)]
            for start_s, end_s in thirds:
                edited.edit(name, start_s=start_s, end_s=end_s, **edit)
            old, new = result.render(name), edited.render(name)
            for edge_s in np.ravel(thirds):
                windows = [during(at, at + 0.02) for at in edge_s + np.arange(-0.06, 0.04, 0.004)]
                yield figure, max(energy_db(old[window]) - energy_db(new[window]) for window in windows)


def by_true_mask(part: np.ndarray, mix: np.ndarray) -> np.ndarray:
    true, whole = (librosa.stft(audio, n_fft=2048) for audio in (part, mix))
    mask = abs(true) ** 2 / (abs(true) ** 2 + abs(whole - true) ** 2 + 1e-20)
    return librosa.istft(mask * whole, length=len(mix))


def hall(case: Case, folder: Path) -> Figures:
    times = np.arange(HALL_S * RATE) / RATE
    echoes = np.random.default_rng(0).normal(size=(2, len(times))) * 10 ** (-3 * times / HALL_S)
    echoes *= times >= 0.0125
    responses = echoes / np.linalg.norm(echoes, axis=1, keepdims=True) + (times == 0)

    def heard(audio: np.ndarray, player: int) -> np.ndarray:
        return scipy.signal.fftconvolve(audio, responses[player])[: len(audio)]

    mix = np.sum([heard(part, player) for player, part in enumerate(case.parts.values())], 0)
    result = fitted(folder, mix, queries=case.queries)
    for player, name in enumerate(case.names):
        for start_s, end_s, _ in held(case, name):
            span, tail, dry = during(start_s, end_s), during(*end_s + np.array(TAIL_S)), np.zeros(len(mix))
            if tail.stop >= len(mix):
                continue
            dry[span] = case.parts[name][span]
            note = heard(dry, player)
            muted = result.copy().edit(name, start_s=start_s, end_s=end_s, mute=True)
            left, ideal = muted.render()[:, 0] - mix + note, note - by_true_mask(note, mix)
            yield "ghost_db", energy_db(left) - energy_db(note)
            yield "tail_db", energy_db(left[tail]) - energy_db(note[tail])
            yield "true_mask_tail_db", energy_db(ideal[tail]) - energy_db(note[tail])


def sung_pitch(audio: np.ndarray) -> np.ndarray:
    return 12 * np.log2(librosa.yin(audio, fmin=70, fmax=1000, sr=RATE, frame_length=768, hop_length=128))


def envelope_db(audio: np.ndarray) -> np.ndarray:
    """Return levels (band, frame), in bands too wide to show single harmonics."""
    power = abs(librosa.stft(audio, n_fft=512, win_length=256, hop_length=128)) ** 2
    bands = np.stack([scipy.signal.windows.triang(31) @ power[k : k + 31] for k in range(0, 210, 15)])
    return 10 * np.log10(bands + 1e-12)


def words(case: Case, folder: Path) -> Figures:
    for name, part in case.parts.items():
        result = fitted(folder / name, part, instruments=["voice"])
        voice, old, pitch = result.sources[0].name, envelope_db(part), sung_pitch(part)
        loud, strong = old.max(0) > old.max() - 35, old > old.max(0) - 30
        hissing = loud & (old[7:].max(0) > old[:3].max(0))
        tone = loud & ~hissing & (abs(np.gradient(pitch)) < 0.2)
        for prefix, edit in (("", {}), ("synthesized_", SYNTHESIZED)):
            for shift in (-2, 3):
                audio = result.copy().edit(voice, transpose=shift, **edit).render()[:, 0]
                error = abs(envelope_db(audio) - old)
                yield f"{prefix}sung_in_tune", np.mean(abs(sung_pitch(audio) - pitch - shift)[tone] < 0.25)
                yield f"{prefix}vowel_db", error[strong & tone].mean()
                if hissing.any():
                    yield f"{prefix}consonant_db", error[strong & hissing].mean()


def summary(figures: dict[str, list[float]]) -> dict[str, float]:
    return {
        name: round(float(np.percentile(values, 90 if "dip" in name else 50)), 2)
        for name, values in figures.items()
    }


MEASURES = {"colour": colour, "edges": edges, "hall": hall, "words": words}


@click.command()
@click.argument("suite")
@click.argument("out", type=PATH)
@cases_option
@click.option("--only", type=click.Choice(list(MEASURES)), multiple=True, help="Repeatable.")
def main(suite: str, out: Path, pattern: str, only: tuple[str, ...]) -> None:
    """Edit a SUITE of dry mono duets at 16 kHz, or with `--only words`, of singers.

    Each case gives a line of JSON. Its fits are kept in OUT, and a later run reuses them.
    docs/reference/rendering.md says what the figures are.
    """
    for case in read_suite(suite, pattern):
        figures = defaultdict(list)
        for measure in only or ("colour", "edges", "hall"):
            for name, value in MEASURES[measure](case, out / "audibility" / f"{case.name}-{measure}"):
                figures[name].append(value)
        print(json.dumps({"case": case.name} | summary(figures)), flush=True)
