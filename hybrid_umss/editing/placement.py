"""A source's place in the stereo image: a gain and a delay for each channel, measured on its stem."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import Controls, Recording, Samples
from hybrid_umss.dsp.resample import downmix
from hybrid_umss.frames import FRAME_S

EXCERPTS, EXCERPT_S = 24, 0.25
LONGEST_DELAY_S = 0.003  # microphones a metre apart
COHERENT = 0.3  # below this correlation two channels share no direct sound, and a delay would be chance
CLEARLY_BETTER = (
    1.02  # a steady note correlates almost as well a period away, so a delay has to earn its place
)


@dataclass(frozen=True, eq=False)
class Placement:
    """(channel,) each. Gains are relative to the downmix that the fit heard; delays are in samples."""

    gains: np.ndarray
    delays: np.ndarray


def measure_placement(recording: Recording, stem: Samples, fitted: Controls) -> Placement:
    """From short excerpts at the loudest moment of each stretch of the source's playing."""
    channels, size = stem.shape[1], round(EXCERPT_S * recording.rate)
    centre = Placement(np.ones(channels, np.float32), np.zeros(channels, int))
    playing = np.flatnonzero(fitted.note)
    if channels == 1 or not len(playing):
        return centre
    stretches = np.array_split(playing, min(EXCERPTS, len(playing)))
    moments = (frames[fitted.loudness_db[frames].argmax()] * FRAME_S for frames in stretches)
    spans = [
        slice(first := max(0, round(time * recording.rate) - size // 2), first + size) for time in moments
    ]
    weights = downmix(Recording(np.concatenate([recording.samples[span] for span in spans]), recording.rate))
    audio = np.concatenate([(clip := stem[span]) * np.hanning(len(clip))[:, None] for span in spans])
    levels, heard = np.linalg.norm(audio, axis=0), np.linalg.norm(audio @ weights)
    if not heard:
        return centre

    reach, length = round(LONGEST_DELAY_S * recording.rate), 1 << len(audio).bit_length()
    lags, spectra = np.arange(-reach, reach + 1), np.fft.rfft(audio, length, axis=0)
    correlation = np.fft.irfft(spectra * spectra[:, [levels.argmax()]].conj(), axis=0)[lags]
    correlation /= levels * levels.max() + 1e-30
    merit = np.abs(correlation) * np.where(correlation > 0, CLEARLY_BETTER, 1)
    merit[reach] *= CLEARLY_BETTER
    best = merit.argmax(axis=0)
    peak = correlation[best, np.arange(channels)]
    gains = levels / heard * np.where(peak < -COHERENT, -1, 1)
    return Placement(gains.astype(np.float32), lags[best] * (np.abs(peak) > COHERENT))
