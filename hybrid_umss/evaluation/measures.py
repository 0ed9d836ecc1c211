"""The measures of Lin et al. (2021) and Kawamura et al. (2022).

The reference comes first. Audio is (sample,) at the analysis rate, and both signals have one length.
Where this departs from its sources:

- mir_eval refuses a silent estimate. Here it scores `SILENT_DB`, and a perfect one `BEST_DB`.
- Kawamura et al. state no floor under their logarithms. Our rests are exact silence, so both loudness
  curves are floored `LOUDNESS_RANGE_DB`, and both mel spectra `MEL_RANGE_DB`, under the reference's peak.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import fft, linalg

from hybrid_umss.audio import spans
from hybrid_umss.controls import Note, fill_rests
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.mel import mel_bank
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import stft
from hybrid_umss.frames import LOWEST_NOTE, NOTES

SILENT_DB, BEST_DB = -30.0, 100.0
FILTER_TAPS = 512  # As in BSS Eval, filtering the reference with this many taps is not distortion.
ROLL_FRAME_S = 0.01  # Lin et al.'s hop
CONFIDENT = 0.85  # Kawamura et al.'s threshold on CREPE's confidence
LOWEST_HZ = 1e-7  # their floor under F0, which is used here for a source with no note at all
MEL_WINDOW, MEL_HOP, MEL_BANDS, MFCCS = 2048, 512, 128, 30  # as in Kawamura et al.
LOUDNESS_RANGE_DB = 60.0  # Anything further down is the microphone's noise, and not the player.
MEL_RANGE_DB = 80.0  # librosa's convention


def sdr(reference: np.ndarray, estimate: np.ndarray, taps: int = FILTER_TAPS) -> float:
    """Return BSS Eval v3's source-to-distortion ratio in dB, against a single reference.

    The target signal is the reference through the least-squares filter. Its energy follows from the
    correlations alone, so the signal itself is never computed.
    """
    auto = linalg.toeplitz(_correlation(reference, reference, taps))
    cross = _correlation(reference, estimate, taps)
    weights = linalg.lstsq(auto, cross, cond=1e-15, lapack_driver="gelsy")[0]  # A pure tone is singular.
    signal = 2 * weights @ cross - weights @ auto @ weights
    distortion = _correlation(estimate, estimate, 1)[0] - signal
    if signal <= 0:
        return SILENT_DB
    return float(10 * np.log10(signal / max(distortion, signal * 10 ** (-BEST_DB / 10))))


def si_sdr(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return the scale-invariant SDR in dB, which allows the estimate a gain but no filter."""
    return sdr(reference, estimate, taps=1)


def _correlation(first: np.ndarray, second: np.ndarray, lags: int) -> np.ndarray:
    """Return the sum of `first[t] * second[t + lag]` for each lag, in 64 bits and a block at a time."""
    total = np.zeros(lags)
    for span in spans(len(first)):
        early, late = first[span].astype(float), second[span.start : span.stop + lags - 1].astype(float)
        if lags == 1:
            total += early @ late
        else:
            size = fft.next_fast_len(len(early) + lags, real=True)
            total += fft.irfft(fft.rfft(late, size) * fft.rfft(early, size).conj(), size)[:lags]
    return total


def note_roll(notes: Sequence[Note], duration_s: float) -> np.ndarray:
    """Return the transcriptor's class every `ROLL_FRAME_S`. Notes off the keyboard take the nearest key."""
    classes = np.full(round(duration_s / ROLL_FRAME_S), NOTES)
    for note in notes:
        frames = slice(round(note.start_s / ROLL_FRAME_S), round(note.end_s / ROLL_FRAME_S))
        classes[frames] = np.clip(note.midi - LOWEST_NOTE, 0, NOTES - 1)
    return classes


def frame_accuracy(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return the share of frames in which two rolls have the same note, or are both silent."""
    return float(np.mean(reference == estimate))


def precision(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return Lin et al.'s measure: scikit-learn's micro average precision of two one-hot rolls with silence.

    Binary scores give its curve two points: precision and recall both equal to the frame accuracy, and
    full recall at the precision of marking every class.
    """
    right = frame_accuracy(reference, estimate)
    return right * right + (1 - right) / (NOTES + 1)


def note_f1(reference: Sequence[Note], estimate: Sequence[Note]) -> float:
    """Return mir_eval's F-measure. Notes match if they have the same key and onsets within 50 ms."""
    if not reference or not estimate:
        return float(len(reference) == len(estimate))
    from mir_eval.transcription import match_notes  # mir_eval takes a second to import.

    def arrays(notes: Sequence[Note]) -> tuple[np.ndarray, np.ndarray]:
        return np.array([(n.start_s, n.end_s) for n in notes]), midi_to_hz(np.array([n.midi for n in notes]))

    matches = match_notes(*arrays(reference), *arrays(estimate), offset_ratio=None)
    return 2 * len(matches) / (len(reference) + len(estimate))


def f0_errors_cents(
    reference_hz: np.ndarray, confidence: np.ndarray, f0_hz: np.ndarray, hop_frames: int = 1
) -> np.ndarray:
    """Return the absolute error at every `hop_frames`th frame where CREPE is confident of the reference.

    A rest (NaN) in `f0_hz` has the pitch of the nearest note, as it has in the synthesizer.
    """
    held = np.nan_to_num(fill_rests(f0_hz, ~np.isnan(f0_hz)).astype(np.float64), nan=LOWEST_HZ)
    return np.abs(1200 * np.log2(held[::hop_frames] / reference_hz))[confidence >= CONFIDENT]


def loudness_error_db(reference: np.ndarray, estimate_db: np.ndarray) -> float:
    """Return the mean absolute error of a loudness curve against the reference's A-weighted loudness."""
    true_db = loudness_db(torch.from_numpy(reference)).numpy()
    floor = true_db.max() - LOUDNESS_RANGE_DB
    return float(np.abs(np.maximum(true_db, floor) - np.maximum(estimate_db, floor)).mean())


def mfcc_error(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Return the mean absolute error of the MFCCs: the orthonormal DCT of the log mel magnitudes."""
    audio = torch.from_numpy(np.stack([reference, estimate]))
    mel = (stft(audio, MEL_WINDOW, MEL_HOP).abs() @ mel_bank(MEL_WINDOW, MEL_BANDS, audio.device)).numpy()
    wanted, given = np.log(np.maximum(mel, mel[0].max() * 10 ** (-MEL_RANGE_DB / 20)))
    return float(np.abs(fft.dct(wanted - given, norm="ortho")[:, :MFCCS]).mean())
