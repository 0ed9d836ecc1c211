"""Each signal's audio preview and spectrogram for a page, within fixed budgets of size and memory."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np
import soundfile

from hybrid_umss.audio import LazySamples, Recording, Samples, spans
from hybrid_umss.dsp.resample import downmix, resample
from hybrid_umss.frames import RATE
from hybrid_umss.io.audio.write import Encoding, write_audio
from hybrid_umss.parallel import mapped
from hybrid_umss.report.colours import NEUTRAL_COLOUR
from hybrid_umss.report.spectrogram import WINDOW_S, pitch_spectrogram, spectrogram_jpeg

# Embedded audio is mono FLAC, at about a byte a sample. MP3 and Vorbis take 10 to 20 times as long to encode.
PREVIEWS = ((24_000, 8e6), (RATE, 24e6))  # a rate, and the most samples of all tracks together at it
PEAK = 0.9  # All previews share one gain, which brings the loudest of them to this peak.
BROWSER_FORMATS = (".wav", ".flac", ".ogg", ".mp3")
QUIETEST_PEAK_DB = -120.0  # This floor on the scale keeps silence dark.
COLUMN_S = 0.032
FINE_COLUMNS = 1000  # Beyond this many, columns widen, up to half a window, since each costs an FFT.
MOST_COLUMNS, MOST_COLUMNS_IN_ALL = 16_000, 60_000  # A browser holds 1.2 kB for each column.


@dataclass(frozen=True, eq=False)
class Track:
    """A signal that the listener can switch to. Tracks of one `group` are shown together."""

    group: str
    label: str
    audio: Recording
    file: str | None = None  # its path from the page's folder, if it is there already
    colour: str = NEUTRAL_COLOUR


def preview_rate(tracks: Sequence[Track]) -> int | None:
    """Return the sample rate at which these tracks fit inside a page, or None if they are too long."""
    seconds = sum(len(track.audio.samples) / track.audio.rate for track in tracks)
    top = max([RATE, *(track.audio.rate for track in tracks)])
    return next((min(rate, top) for rate, most in PREVIEWS if seconds * min(rate, top) <= most), None)


def track_data(tracks: Sequence[Track], duration_s: float, page: Path) -> list[dict[str, str]]:
    """Return each track's picture, and its audio or its URL. The first track is the mix, and sets the scale.

    A track that is too long to embed, and has no file that a browser plays, is given one beside `page`.
    """
    if not tracks:
        return []
    wanted = max(min(duration_s / COLUMN_S, FINE_COLUMNS), duration_s / (WINDOW_S / 2), 1)
    columns = min(round(wanted), MOST_COLUMNS, MOST_COLUMNS_IN_ALL // len(tracks))
    if rate := preview_rate(tracks):
        weights = downmix(tracks[0].audio)
        previews = mapped(lambda track: _preview(track.audio, weights, rate), tracks)
        gain = PEAK / max(1e-6, *(float(np.abs(preview).max(initial=0)) for preview in previews))
        sounds = mapped(lambda preview: {"flac": encoded(_flac(preview * gain, rate))}, previews)
        pictured = [Recording(preview, rate) for preview in previews]
    else:
        sounds = [{"url": quote(_playable(track, number, page))} for number, track in enumerate(tracks, 1)]
        pictured = [track.audio for track in tracks]
    pictures = mapped(lambda audio: pitch_spectrogram(audio, columns, end_s=duration_s), pictured)
    data, peak_db = [], max(float(pictures[0].max()), QUIETEST_PEAK_DB)
    for track, levels_db, sound in zip(tracks, pictures, sounds, strict=True):
        names = {"group": track.group, "label": track.label, "colour": track.colour}
        data.append(names | sound | {"jpeg": encoded(spectrogram_jpeg(levels_db, peak_db, track.colour))})
    return data


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _mono(audio: Recording, weights: np.ndarray) -> Samples:
    """Mix down with the mix's `weights`, unless the audio has a different number of channels."""
    gain = weights if len(weights) == audio.samples.shape[1] else downmix(audio)
    return LazySamples(len(audio.samples), 1, lambda first, stop: (audio.samples[first:stop] @ gain)[:, None])


def _preview(audio: Recording, weights: np.ndarray, rate: int) -> np.ndarray:
    mono = _mono(audio, weights)
    return resample(np.concatenate([mono[span] for span in spans(len(mono))]), audio.rate, rate)


def _playable(track: Track, number: int, page: Path) -> str:
    if track.file and track.file.endswith(BROWSER_FORMATS):
        return track.file
    name = f"{page.stem}-audio/{number}.flac"
    audio = track.audio
    samples = audio.samples if audio.samples.shape[1] <= 2 else _mono(audio, downmix(audio))
    length, channels = samples.shape
    blocks = (samples[span] for span in spans(length))
    write_audio(page.parent / name, blocks, track.audio.rate, channels, length, Encoding("flac", 16))
    return name


def _flac(audio: np.ndarray, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, audio, rate, "PCM_16", format="FLAC")
    return file.getvalue()
