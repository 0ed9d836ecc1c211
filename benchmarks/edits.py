"""Editing and rendering, measured on real recordings."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import librosa
import numpy as np
import scipy.signal
import soxr

import hybrid_umss
from benchmarks.cases import Case, read_suite
from benchmarks.options import PATH, cases_option
from benchmarks.scoring import mel_error_db
from hybrid_umss import Result
from hybrid_umss.frames import FRAME_S, HOP, RATE

WRONG_NOTES, SHORTEST_S = 4, 0.25
NOTE_EDITS = [{"transpose": 1}, {"mute": True}, {"gain_db": 6}, {"vibrato": 2}, {"brightness_db": 2}]
Figures = Iterator[tuple[str, float]]


@dataclass(frozen=True, kw_only=True)
class FittedCase(Case):
    """A case whose fits are kept in the folder `out`."""

    out: Path

    def fitted(self, kind: str = "", audio: np.ndarray | None = None, rate: int = RATE) -> Result:
        """Return the fit of the mix, or of other `audio` under the name `kind`."""
        folder = self.out / "edits" / f"{self.name}-{kind}" if kind else self.out / self.name
        if not (folder / "fit.json").exists():
            hybrid_umss.fit(self.mix if audio is None else audio, rate, queries=self.queries, output=folder)
        return hybrid_umss.load(folder)


def spread_over(items: list, count: int) -> list:
    return [items[i] for i in sorted({int((k + 0.5) * len(items) / count) for k in range(count)}) if items]


def decibels(ratio: float) -> float:
    return 20 * float(np.log10(max(ratio, 1e-10)))


def untouched(case: FittedCase) -> Figures:
    result, peak, times = case.fitted(), np.abs(case.mix).max(), np.arange(len(case.mix)) / RATE
    yield "unedited_db", decibels(np.abs(result.render()[:, 0] - case.mix).max() / peak)
    for name in case.names:
        notes = spread_over(list(result.notes(name)), len(NOTE_EDITS))
        for note, edit in zip(notes, NOTE_EDITS, strict=False):
            error = result.edit(name, note=note.number, **edit).render()[:, 0] - case.mix
            result.undo()
            ringing_s = result.synthesizer(name).ringing * FRAME_S
            far = (times < note.start_s - 0.3) | (times > note.end_s + ringing_s + 0.3)
            yield "elsewhere_db", decibels(np.abs(error[far]).max(initial=0) / peak)


def yin_cents(audio: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """Track the pitch by YIN, from 5 semitones under the part's lowest note to 7 over its highest."""
    lowest, highest = librosa.midi_to_hz([notes[:, 2].min() - 5, notes[:, 2].max() + 7])
    window = 2 * max(512, 2 ** int(np.ceil(np.log2(3 * RATE / lowest))))
    fine = soxr.resample(audio, RATE, 2 * RATE)
    f0_hz = librosa.yin(fine, fmin=lowest, fmax=highest, sr=2 * RATE, frame_length=window, hop_length=2 * HOP)
    return 1200 * np.log2(f0_hz / 440) + 6900


def pitch(case: FittedCase) -> Figures:
    for name in case.names:
        result, notes = case.fitted(), case.notes(name)
        target = 1200 * np.log2(result.controls[name].f0_hz / 440) + 7100
        if np.isnan(target).all():
            yield from (("pitch", 0.0), ("pitch_true", 0.0))
            continue
        error = yin_cents(result.edit(name, transpose=2).render(name)[:, 0], notes) - target
        yield "pitch", np.mean(np.abs(error[~np.isnan(target)]) <= 25)

        truth, times = yin_cents(case.parts[name], notes), np.arange(len(target)) * FRAME_S
        sounding = np.any([(times >= a) & (times < b) & (abs(truth - 100 * p) < 100) for a, b, p in notes], 0)
        error = yin_cents(result.render()[:, 0] - case.mix + case.parts[name], notes) - truth - 200
        yield "pitch_true", np.mean(np.abs(error[sounding]) <= 25)


def spoiled(case: FittedCase, name: str) -> tuple[np.ndarray, list[tuple[float, float, int]]]:
    """Return the mix with some notes of one part shifted up and down in turn, and their times and shifts."""
    part, times = case.parts[name], np.arange(len(case.mix)) / RATE
    long_enough = [(a, b) for a, b, _ in case.notes(name) if b - a >= SHORTEST_S]
    wrong = [(a, b, (-1) ** i) for i, (a, b) in enumerate(spread_over(long_enough, WRONG_NOTES))]
    mix = case.mix.copy()
    for start_s, end_s, shift in wrong:
        span = slice(max(0, round((start_s - 0.2) * RATE)), round((end_s + 0.2) * RATE))
        shifted = librosa.effects.pitch_shift(part[span], sr=RATE, n_steps=shift, n_fft=1024)
        inside = np.clip(np.minimum(times[span] - start_s, end_s - times[span]) / 0.02 + 0.5, 0, 1)
        mix[span] += inside * (shifted - part[span])
    return mix, wrong


def repair(case: FittedCase) -> Figures:
    name = case.names[0]
    mix, wrong = spoiled(case, name)
    result = case.fitted("repair", mix)
    for start_s, end_s, shift in wrong:
        if result.note_table(name, start_s + 0.05, end_s - 0.05):  # A note that the fit missed stays wrong.
            result.edit(name, start_s=start_s, end_s=end_s, transpose=-shift)
    yield "mel_before_db", mel_error_db(case.mix, mix)
    yield "mel_after_db", mel_error_db(case.mix, result.render()[:, 0])


def clicks(case: FittedCase) -> Figures:
    result, high_pass = case.fitted(), scipy.signal.butter(6, 5000, "high", fs=RATE, output="sos")

    def peak(audio: np.ndarray, start_s: float, end_s: float) -> float:
        first = max(0, round((start_s - 0.02) * RATE))
        high = scipy.signal.sosfilt(high_pass, audio[first : round(end_s * RATE)])
        return np.abs(high[round(0.02 * RATE) :]).max(initial=0)

    for name in case.names:
        notes = [n for n in result.notes(name) if n.end_s - n.start_s > 0.3 and n.start_s > 0.1]
        for i, note in enumerate(spread_over(notes, 6)):
            inset_s = 0.08 * (i % 2)  # Every other edit starts and ends in the middle of the sound.
            start_s, end_s = note.start_s + inset_s, note.end_s - inset_s
            edited = result.edit(name, start_s=start_s, end_s=end_s, **NOTE_EDITS[i % 3]).render()[:, 0]
            result.undo()
            spliced = case.mix.copy()
            span = slice(round((start_s + 0.04) * RATE), round((end_s - 0.04) * RATE))
            spliced[span] = edited[span]
            inside = peak(edited, start_s + 0.03, end_s - 0.03)
            for kind, audio, inset_s in (("click_db", edited, 0), ("splice_db", spliced, 0.04)):
                for edge in (start_s + inset_s, end_s - inset_s):
                    around = edge - 0.03, edge + 0.03
                    yield kind, decibels(peak(audio, *around) / max(inside, peak(case.mix, *around)))


def speed(case: FittedCase, wide: bool) -> Figures:
    results = {"16k_mono": case.fitted()}
    if wide:
        places = zip(case.parts.values(), np.linspace(0.25, 0.75, len(case.parts)), strict=True)
        stereo = sum(np.outer(part, [1 - right, right]) for part, right in places)
        results["48k_stereo"] = case.fitted("48k", soxr.resample(stereo, RATE, 48_000), 48_000)
    for kind, result in results.items():
        wall, processor = time.perf_counter(), time.process_time()
        result.render(resynthesize=True)
        yield f"speed_{kind}", result.duration_s / (time.perf_counter() - wall)
        yield f"speed_{kind}_by_cpu_time", result.duration_s / (time.process_time() - processor)


def summary(figures: dict[str, list[float]]) -> dict[str, float]:
    """Return the worst of the differences from the input, and the mean of each other figure."""
    found = {}
    for name, values in figures.items():
        found[name] = max(values) if name in ("unedited_db", "elsewhere_db") else np.mean(values)
        if name in ("click_db", "splice_db"):
            found[f"worst_{name}"] = max(values)
    if "mel_before_db" in found:
        found["mel_fall"] = 1 - found["mel_after_db"] / found["mel_before_db"]
    return {name: round(float(value), 3) for name, value in found.items()}


MEASURES = {"untouched": untouched, "pitch": pitch, "repair": repair, "clicks": clicks, "speed": speed}


@click.command()
@click.argument("suite")
@click.argument("out", type=PATH)
@cases_option
@click.option("--only", type=click.Choice(list(MEASURES)), multiple=True, help="Repeatable.")
def main(suite: str, out: Path, pattern: str, only: tuple[str, ...]) -> None:
    """Edit the fits of a mono SUITE at 16 kHz. The last line is the summary, as JSON.

    The fits are kept in OUT, unedited, and a later run reuses them.

    untouched: The largest difference from the input, in dB under its peak: with no edits, and more than
    0.3 s from a note that is edited and its reverberation.

    pitch: One source goes up 2 semitones. Of its sounding frames, the share that YIN finds within 25 cents
    of the target in `render --source`. `pitch_true` is stricter: the frames are the annotated ones, the
    target is YIN on the true part, and the audio is the rendered mix less the other true parts.

    repair: Four notes of a true part are shifted by a semitone, mixed, fitted, and edited back by their
    times. The mel error against the true mix, before and after.

    clicks: The peak above 5 kHz within 30 ms of an edit's edge, in dB over the larger of the input's peak
    there and the peak inside the edit. `splice` is a cut with no fade, to show what a click gives.

    speed: A whole resynthesis in times real time, at the suite's rate and in 48 kHz stereo.
    """
    cases = [FittedCase(files=case.files, out=out) for case in read_suite(suite, pattern)]
    lowest = min(cases, key=lambda case: sum(case.notes(name)[:, 2].mean() for name in case.names))
    measures = MEASURES | {"speed": lambda case: speed(case, case is lowest)}  # It has the most harmonics.
    total = defaultdict(list)
    for case in cases:
        figures = defaultdict(list)
        for measure in only or measures:
            for name, value in measures[measure](case):
                figures[name].append(value)
                total[name].append(value)
        print(f"{case.name:26}", *(f"{name} {value:g} " for name, value in summary(figures).items()))
    print(json.dumps(summary(total)))
