"""One mono signal saved in each form that people bring. The tests and `formats` share these."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr


@dataclass(frozen=True)
class Form:
    """`gains` has one for each channel, and the first is never 0. A `rate` of None keeps the signal's."""

    name: str
    write: Callable[[Path, np.ndarray, int], None]
    rate: int | None = None
    gains: tuple[float, ...] = (1.0,)
    offset: float = 0.0
    lossy: bool = False

    def save(self, folder: Path, audio: np.ndarray, rate: int) -> tuple[Path, np.ndarray, int]:
        """Write the file, and return its path, and the (sample, channel) and rate that were put in it."""
        file_rate = self.rate or rate
        resampled = audio if file_rate == rate else soxr.resample(audio, rate, file_rate)
        channels = (resampled[:, None] * np.array(self.gains) + self.offset).astype(np.float32)
        self.write(folder / self.name, channels, file_rate)
        return folder / self.name, channels, file_rate


def sndfile(kind: str, subtype: str) -> Callable[[Path, np.ndarray, int], None]:
    def write(path: Path, audio: np.ndarray, rate: int) -> None:
        with soundfile.SoundFile(path, "w", rate, audio.shape[1], subtype, format=kind) as file:
            for first in range(0, len(audio), 2**14):
                file.write(audio[first : first + 2**14])

    return write


def length_unset(field: bytes) -> Callable[[Path, np.ndarray, int], None]:
    def write(path: Path, audio: np.ndarray, rate: int) -> None:
        sndfile("WAV", "PCM_16")(path, audio, rate)
        data = bytearray(path.read_bytes())
        at = data.index(b"data") + 4
        data[4:8] = data[at : at + 4] = field
        path.write_bytes(data)

    return write


def ffmpeg(kind: str, codec: str, video: bool = False) -> Callable[[Path, np.ndarray, int], None]:
    def write(path: Path, audio: np.ndarray, rate: int) -> None:
        layout = "mono" if audio.shape[1] == 1 else "stereo"
        with av.open(str(path), "w", kind) as container:
            picture = container.add_stream("mpeg4", 1, width=32, height=32) if video else None
            sound = container.add_stream(codec, rate, layout=layout, bit_rate=64_000 * audio.shape[1])
            for _ in range(len(audio) // rate if picture else 0):
                container.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
            frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1), "flt", layout)
            frame.sample_rate, frame.pts = rate, 0
            container.mux(
                [*sound.encode(frame), *sound.encode(None), *(picture.encode(None) if picture else [])]
            )

    return write


FLAC, FLOAT, STEREO = sndfile("FLAC", "PCM_24"), sndfile("WAV", "FLOAT"), (1.0, 0.8)
FORMS = [
    Form("plain.flac", FLAC),
    Form("8-bit.wav", sndfile("WAV", "PCM_U8"), lossy=True),
    Form("16-bit.wav", sndfile("WAV", "PCM_16")),
    Form("24-bit.wav", sndfile("WAV", "PCM_24")),
    Form("32-bit.wav", sndfile("WAV", "PCM_32")),
    Form("float.wav", FLOAT),
    Form("double.wav", sndfile("WAV", "DOUBLE")),
    Form("extensible.wav", sndfile("WAVEX", "PCM_24")),
    Form("rf64.wav", sndfile("RF64", "PCM_24")),
    Form("length-zero.wav", length_unset(b"\0\0\0\0")),
    Form("length-ones.wav", length_unset(b"\xff\xff\xff\xff")),
    Form("plain.aiff", sndfile("AIFF", "PCM_16")),
    Form("vorbis.ogg", sndfile("OGG", "VORBIS"), 44_100, STEREO, lossy=True),
    Form("plain.opus", ffmpeg("ogg", "libopus"), 48_000, STEREO, lossy=True),
    Form("plain.mp3", ffmpeg("mp3", "libmp3lame"), 44_100, STEREO, lossy=True),
    Form("aac.m4a", ffmpeg("ipod", "aac"), 44_100, STEREO, lossy=True),
    Form("alac.m4a", ffmpeg("ipod", "alac")),
    Form("video.mp4", ffmpeg("mp4", "aac", video=True), 48_000, STEREO, lossy=True),
    Form("browser.webm", ffmpeg("webm", "libopus"), 48_000, lossy=True),
    Form("8-khz.flac", FLAC, 8_000, lossy=True),
    Form("44-khz.flac", FLAC, 44_100, STEREO),
    Form("96-khz.flac", FLAC, 96_000),
    Form("192-khz.flac", FLAC, 192_000),
    Form("six-channels.wav", sndfile("WAVEX", "PCM_24"), None, (1.0, 0.9, 0.7, 0.0, 0.3, 0.3)),
    Form("cancelling.flac", FLAC, None, (1.0, -1.0)),
    Form("dead-channel.flac", FLAC, None, (1.0, 0.0)),
    Form("quiet.wav", FLOAT, None, (1e-4,)),
    Form("offset.wav", FLOAT, None, (0.1,), offset=0.5),
    Form("really-flac.mp3", FLAC),
    Form("really-wav.raw", FLOAT),
    Form("really-mp3.wav", ffmpeg("mp3", "libmp3lame"), 44_100, lossy=True),
    Form("UPPER.WAV", FLOAT),
    Form("Duo à deux = 二重奏.flac", FLAC),
]
