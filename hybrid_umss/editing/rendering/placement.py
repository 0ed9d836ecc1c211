"""A source's place in the stereo image, measured on its stem: each channel's delay, gain and room.

With microphones apart, each note reaches the channels at levels of its own, so gains are measured by note.
"""

import numpy as np

from hybrid_umss.audio import Recording, Samples
from hybrid_umss.controls import Controls, Room
from hybrid_umss.dsp.resample import downmix
from hybrid_umss.frames import FRAME_S

EXCERPTS, EXCERPT_S = 24, 0.25
LONGEST_NOTE = 250  # frames at a note's start that its gains are measured on
LONGEST_DELAY_S, FORMAT_1_DELAY_S = 0.012, 0.003  # microphones four metres apart, and one
COHERENT = 0.3  # Below this correlation two channels share no direct sound, and a delay would be chance.
CLEARLY_BETTER = 1.02  # A steady note correlates almost as well a period away, so a delay needs a margin.
WHITENING, WHITENED_DB = 0.7, 50.0  # the exponent of the phase transform, and how far down it reaches
DISTINCT = 6.0  # The direct sound's peak is this many times a correlation's median magnitude.
WETTEST = 0.9  # the share of a channel's power that may be reverberation
LARGEST_GAIN = 8.0  # This limits a note that nearly cancels in the downmix.


class Placement:
    """A line's stereo placement. Gains are relative to the channels' mean power, or format 1's downmix.

    Attributes:
        delays: (channel,), in samples.
        rooms: Each channel's room, with the gain that keeps that channel's power. If the channels hear the
            same reverberation, as in a panned mix, they share one room.
    """

    def __init__(
        self, recording: Recording, stem: Samples, fitted: Controls, room: Room, format_1: bool
    ) -> None:
        self._on_downmix, self.rooms = format_1, [(room, 1.0)]
        self._stem, self._note, self._rate = stem, fitted.note, recording.rate
        channels, size = stem.shape[1], round(EXCERPT_S * recording.rate)
        self.delays, self._signs = np.zeros(channels, int), np.ones(channels, np.float32)
        self._gains, self._weights = {0: self._signs}, np.zeros(channels, np.float32)
        playing = np.flatnonzero(fitted.note)
        if channels == 1 or not len(playing):
            return
        stretches = np.array_split(playing, min(EXCERPTS, len(playing)))
        moments = (frames[fitted.loudness_db[frames].argmax()] * FRAME_S for frames in stretches)
        firsts = (max(0, round(time * recording.rate) - size // 2) for time in moments)
        spans = [slice(first, first + size) for first in firsts]
        mix = np.concatenate([recording.samples[span] for span in spans])
        audio = np.concatenate([(clip := stem[span]) * np.hanning(len(clip))[:, None] for span in spans])
        self._weights = downmix(Recording(mix, recording.rate))
        reach = round((FORMAT_1_DELAY_S if format_1 else LONGEST_DELAY_S) * recording.rate)
        if format_1:
            self.delays, self._signs = _format_1_alignment(audio, reach)
        else:
            self.delays, self._signs, coherence = _alignment(audio, size, reach)
        self._gains[0] = self._levels(audio)
        reverberant = 1 / (1 + 10 ** (-room.level_db / 10))
        if not format_1 and coherence < 1 - reverberant / 2:
            self.rooms = [_heard_at(room, reverberant, float(gain) ** 2) for gain in self._gains[0]]

    def gains(self, number: int) -> np.ndarray:
        """Return the (channel,) gains of a fitted note, or for number 0 those of the whole line."""
        if number not in self._gains and self._weights.any():
            frames = np.flatnonzero(self._note == number)[:LONGEST_NOTE]
            first, stop = (round(frame * FRAME_S * self._rate) for frame in (frames[0], frames[-1] + 1))
            self._gains[number] = self._levels(self._stem[first:stop])
        return self._gains.get(number, self._gains[0])

    def _levels(self, audio: np.ndarray) -> np.ndarray:
        levels = np.array([np.linalg.norm(channel) for channel in audio.T])  # `axis` is far slower.
        if not levels.any():
            return self._gains[0]
        if not self._on_downmix:
            return (self._signs * levels / np.sqrt(np.mean(levels**2))).astype(np.float32)
        mono = max(float(np.linalg.norm(audio @ self._weights)), levels.max() / LARGEST_GAIN / len(levels))
        return (self._signs * levels / mono).astype(np.float32)


def _heard_at(room: Room, reverberant: float, power: float) -> tuple[Room, float]:
    """Return the room and gain of a channel with this relative `power`. All have equal reverberation."""
    wet = min(reverberant / max(power, 1e-9), max(reverberant, WETTEST))
    more_db = 10 * np.log10(wet / (1 - wet)) - room.level_db
    levels_db, decays_s = room.bands()
    gain = ((1 - wet) / (1 - reverberant)) ** 0.5
    return Room.of_bands(np.add(levels_db, more_db).tolist(), decays_s), gain


def _alignment(audio: np.ndarray, size: int, reach: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each channel's delay and polarity against the loudest one, and their mean coherence.

    This is the cross-correlation with a partial phase transform, over clips of `size` samples. In a room, the
    plain one peaks wherever the few strongest partials happen to agree.
    """
    loudest, lags = np.linalg.norm(audio, axis=0).argmax(), np.arange(-reach, reach + 1)
    clips = np.pad(audio, ((0, -len(audio) % size), (0, 0))).reshape(-1, size, audio.shape[1])
    spectra = np.fft.rfft(clips.astype(float), axis=1)
    cross = spectra * spectra[..., [loudest]].conj()
    cross /= (np.abs(cross) + np.abs(cross).max((0, 1)) * 10 ** (-WHITENED_DB / 10) + 1e-60) ** WHITENING
    weights = np.abs(cross).sum((0, 1))
    correlation = np.fft.irfft(cross.sum(0), size, axis=0)[lags] * (size / 2) / (weights + 1e-60)
    best = np.abs(correlation).argmax(axis=0)
    peak = correlation[best, np.arange(len(best))]
    distinct = (np.abs(peak) > COHERENT) | (np.abs(peak) > DISTINCT * np.median(np.abs(correlation), axis=0))
    others = (weights > 0) & (np.arange(len(best)) != loudest)
    coherence = float(np.abs(peak[others]).mean()) if others.any() else 1.0
    return lags[best] * distinct, np.where(distinct & (peak < 0), -1, 1).astype(np.float32), coherence


def _format_1_alignment(audio: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's delay and polarity against the loudest one, by plain cross-correlation."""
    levels, lags = np.linalg.norm(audio, axis=0), np.arange(-reach, reach + 1)
    spectra = np.fft.rfft(audio, 1 << len(audio).bit_length(), axis=0)
    correlation = np.fft.irfft(spectra * spectra[:, [levels.argmax()]].conj(), axis=0)[lags]
    correlation /= levels * levels.max() + 1e-30
    merit = np.abs(correlation) * np.where(correlation > 0, CLEARLY_BETTER, 1)
    merit[reach] *= CLEARLY_BETTER
    best = merit.argmax(axis=0)
    peak = correlation[best, np.arange(len(levels))]
    return lags[best] * (np.abs(peak) > COHERENT), np.where(peak < -COHERENT, -1, 1).astype(np.float32)
