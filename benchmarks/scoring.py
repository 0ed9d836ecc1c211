"""The benchmarks' measures. The reference comes first, and figures are means over parts.

`snr` is the main one: a part's energy over that of its stem's whole error, in all channels. It forgives no
missing note, filter or wrong position. The others are of the mean of the channels, and come from
`hybrid_umss.evaluation.measures`, which the tests compare with `mir_eval`.
"""

import csv
from collections.abc import Iterable, Sequence

import librosa
import mir_eval
import numpy as np

from benchmarks.cases import Case
from hybrid_umss import Result
from hybrid_umss.controls import Source
from hybrid_umss.dsp.resample import resample
from hybrid_umss.evaluation import measures
from hybrid_umss.frames import RATE
from hybrid_umss.written import Difference

Scores = dict[str, float]

RUMBLE_HZ = 40  # Real parts can have a tenth of their energy below this, where there is no note.
MISTAKE_WINDOW_S = {"wrong": 0.15, "extra": 0.15, "missed": 0.5}
COLUMNS = {  # each figure's heading and decimals
    "snr": ("SNR (dB)", 1),
    "worst_snr": ("Worst part (dB)", 1),
    "sdr": ("SDR (dB)", 1),
    "frame_accuracy": ("Frame accuracy", 2),
    "note_f1": ("Note F1", 2),
    "mel_error_db": ("Mel error (dB)", 2),
}


def snr(reference: np.ndarray, estimate: np.ndarray, rate: int = RATE) -> float:
    """Return the signal-to-noise ratio in dB of (sample,) or (sample, channel), above `RUMBLE_HZ`."""
    audible = np.fft.rfftfreq(len(reference), 1 / rate) >= RUMBLE_HZ
    signal, error = (
        np.sum(np.abs(np.fft.rfft(audio.astype(float), axis=0)[audible]) ** 2)
        for audio in (reference, estimate - reference)
    )
    if not signal:
        return measures.SILENT_DB
    return float(10 * np.log10(signal / max(error, signal * 10 ** (-measures.BEST_DB / 10))))


def mel_error_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return the mean absolute error of 128 mel bands, in frames within 30 dB of the reference's loudest."""
    true, found = (
        librosa.feature.melspectrogram(y=audio, sr=RATE, n_fft=2048, hop_length=512, n_mels=128, fmin=20)
        for audio in (reference, estimate)
    )
    floor, sounding = true.max() * 1e-6, true.sum(axis=0) > true.sum(axis=0).max() * 1e-3
    return float(np.abs(10 * np.log10((true + floor) / (found + floor)))[:, sounding].mean())


def mono(audio: np.ndarray, rate: int) -> np.ndarray:
    """Return the mean of the channels, at the analysis rate."""
    return resample(audio.reshape(len(audio), -1).mean(axis=1), rate, RATE)


def score_source(case: Case, part: str, source: Source) -> Scores:
    """Score a source's stem against a true part, and its notes too if the case has the true ones."""
    reference = case.parts[part]
    stem = source.stem[:].reshape(reference.shape)
    scores = {
        "snr": snr(reference, stem, case.rate),
        "sdr": measures.sdr(mono(reference, case.rate), mono(stem, case.rate)),
    }
    if (notes := case.files.notes(part)) is not None:
        rolls = (measures.note_roll(listed, len(reference) / case.rate) for listed in (notes, source.notes))
        scores["frame_accuracy"] = measures.frame_accuracy(*rolls)
        scores["note_f1"] = measures.note_f1(notes, source.notes)
    return scores


def mistake_counts(case: Case, differences: Iterable[Difference]) -> np.ndarray:
    """Count the mistakes that match by source, kind and time, the true ones, and the listed ones.

    All are 0 for a case without `differences.csv`.
    """
    path = case.files.folder / "differences.csv"
    if not path.exists():
        return np.zeros(3, int)
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    true = [(r["source"], r["kind"], float(r["time_s"])) for r in rows if r["kind"] in MISTAKE_WINDOW_S]
    found = [(row.source, row.kind, row.time_s) for row in differences if row.kind in MISTAKE_WINDOW_S]
    matched = 0
    for group in {row[:2] for row in true}:
        times = (np.array([row[2] for row in listed if row[:2] == group]) for listed in (true, found))
        matched += len(mir_eval.util.match_events(*times, MISTAKE_WINDOW_S[group[1]]))
    return np.array([matched, len(true), len(found)])


def difference_f1(counts: np.ndarray) -> Scores:
    """Return the F1 of summed `mistake_counts`, if there are mistakes to find."""
    return {"difference_f1": float(2 * counts[0] / counts[1:].sum())} if counts[1] else {}


def mean_sdr(case: Case, result: Result, start_s: float = 0) -> float:
    """Return the parts' mean SDR, on the first channel of stems in which the case begins at `start_s`."""
    first, length = round(start_s * result.rate), len(case.mix) * result.rate // case.rate
    scores = []
    for name, part in case.parts.items():
        stem = result.stems[name][first : first + length][:, 0]
        reference = part.reshape(len(part), -1)[:, 0]
        scores.append(measures.sdr(reference, resample(stem, result.rate, case.rate, len(part))))
    return float(np.mean(scores))


def summarise(parts: Sequence[Scores]) -> Scores:
    """Return each figure's mean over the parts that have it, and the worst part's `snr`."""
    names = dict.fromkeys(name for scores in parts for name in scores)
    means = {name: float(np.mean([scores[name] for scores in parts if name in scores])) for name in names}
    return means | {"worst_snr": min(scores["snr"] for scores in parts)}


def headings(columns: Iterable[str]) -> list[str]:
    return [COLUMNS[name][0] for name in columns]


def cells(scores: Scores, columns: Iterable[str]) -> list[str]:
    """Format the figures. One that was not measured is empty."""
    return [f"{scores[name]:.{COLUMNS[name][1]}f}" if name in scores else "" for name in columns]
