"""Decode audio files as streams of blocks, with libsndfile where it can, and otherwise with FFmpeg."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from hybrid_umss.audio import BLOCK, spans
from hybrid_umss.errors import InputError, SetupError
from hybrid_umss.io.audio.containers import SNDFILE_MAGIC, container_state, looks_like_audio, ogg_lost_a_page
from hybrid_umss.io.audio.speakers import OGG_SPEAKERS, surround_speakers, wav_order
from hybrid_umss.io.paths import opened

# Playlists and the like are left out: they make FFmpeg open other files and addresses.
FFMPEG_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,mxf,ogg,"
    "tta,w64,wav,wv"
)
LONGEST_PADDING = 4096  # samples that an AAC encoder adds to fill its last frames
SHORTFALL_S = 0.25  # A stream that ends this much sooner than declared is cut off, and not merely rounded.
SHORTEST_GAP_S = 0.1  # A smaller leap in the timestamps is a recorder's jitter.
LONGEST_BROADCAST_GAP_S = 10.0  # MPEG streams may restart their clock, so a longer leap there is not a gap.


@dataclass(frozen=True)
class Stream:
    rate: int
    channels: int
    length: int | None  # samples, if the file states that reliably
    blocks: Iterator[np.ndarray]  # float32 (sample, channel)
    speakers: tuple[str, ...] = ()  # the names of surround sound's channels, if the file has them


def sndfile_name(path: Path) -> Any:
    """Return `path` in the form that reaches libsndfile unchanged, whatever its characters."""
    return str(path.absolute()) if sys.platform == "win32" else os.fsencode(path.absolute())


def cut_off(path: Path) -> InputError:
    return InputError(f"{path} is cut off or damaged; copy or export it again")


@contextmanager
def decoding(path: Path) -> Iterator[Stream]:
    """Open a file by its content, whatever its extension."""
    with opened(path) as file:
        head, state = file.read(12), container_state(file)
    if state == "cut off":
        raise cut_off(path)
    with ExitStack() as stack:
        stream = _sndfile(path, stack) if head.startswith(SNDFILE_MAGIC) and state == "whole" else None
        ignore_length = state == "length unset" and head.endswith(b"WAVE")  # Only WAV takes this option.
        stream = stream or _ffmpeg(path, stack, head, ignore_length)
        if order := wav_order(stream.speakers):
            speakers = tuple(stream.speakers[index] for index in order)
            stream = replace(stream, blocks=(block[:, order] for block in stream.blocks), speakers=speakers)
        yield stream


def _sndfile(path: Path, stack: ExitStack) -> Stream | None:
    try:
        file = stack.enter_context(soundfile.SoundFile(sndfile_name(path)))
    except (soundfile.SoundFileError, TypeError):  # A file named *.raw raises TypeError.
        return None
    if file.frames >= 2**62 or (file.format in ("FLAC", "OGG") and not file.frames):  # It came from a pipe.
        return None
    if file.subtype.startswith("MPEG"):  # libsndfile only guesses the length of MP3 inside a WAV file.
        return None
    speakers: tuple[str, ...] = ()
    if file.format == "OGG" or file.channels > 2:
        speakers, gaps = _survey(path, file.format == "OGG")
        if gaps:
            with opened(path) as pages:
                if ogg_lost_a_page(pages):
                    raise cut_off(path)
            return None

    def blocks() -> Iterator[np.ndarray]:
        count = 0
        try:
            while len(block := file.read(BLOCK, "float32", always_2d=True)):
                count += len(block)
                yield block
        except soundfile.SoundFileError as error:
            raise cut_off(path) from error
        if count < file.frames - (SHORTFALL_S * file.samplerate if file.format == "OGG" else 0):
            raise cut_off(path)

    return Stream(file.samplerate, file.channels, file.frames, blocks(), speakers)


def _pyav(path: Path) -> Any:
    try:
        import av
    except ImportError as error:
        raise SetupError(f"reading {path} needs PyAV; run `pip install av`") from error
    return av


def _container(path: Path, ignore_length: bool = False) -> Any:
    options = {"format_whitelist": FFMPEG_FORMATS, "protocol_whitelist": "file"}
    if ignore_length:
        options["ignore_length"] = "1"
    av = _pyav(path)
    # Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it is told to ignore them.
    tags = {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
    return av.open(f"file:{path.absolute()}", container_options=options, **tags)


def _survey(path: Path, ogg: bool) -> tuple[tuple[str, ...], bool]:
    """Ask FFmpeg for what libsndfile lacks: the speakers in file order, and whether an Ogg file has gaps."""
    av = _pyav(path)
    try:
        with _container(path) as container:
            track = container.streams.audio[0]
            speakers = _speakers(track.codec_context.layout)
            if not ogg:
                return speakers, False
            packets = (packet for packet in container.demux(track) if packet.pts is not None)
            leaps = (b.pts - a.pts - (a.duration or 0) for a, b in itertools.pairwise(packets))
            gaps = max(leaps, default=0) * track.time_base > SHORTEST_GAP_S
            return OGG_SPEAKERS.get(len(speakers), ()), gaps
    except (av.FFmpegError, IndexError):
        return (), False


def _speakers(layout: Any) -> tuple[str, ...]:
    return surround_speakers([channel.name for channel in layout.channels])


def _ffmpeg(path: Path, stack: ExitStack, head: bytes, ignore_length: bool) -> Stream:
    av = _pyav(path)
    try:
        container = stack.enter_context(_container(path, ignore_length))
        if not container.streams.audio:
            raise InputError(f"{path} has no sound track; give a file that has one")
        track = container.streams.audio[0]
        frames = _frames(container, track)
        first = next(frames)
    except (av.FFmpegError, StopIteration) as error:
        if looks_like_audio(head):
            raise cut_off(path) from error
        raise InputError(
            f"{path} is not audio of a known kind; give WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A or a video"
        ) from error
    rate, channels = first.sample_rate, first.layout.nb_channels
    declared, lead = _declared_length(path, container, track, rate), round(_lead_s(container, first) * rate)
    timed = _with_gaps(itertools.chain([first], frames), container.format.name.startswith("mpeg"))

    def blocks() -> Iterator[np.ndarray]:
        count = 0
        yield from _silence(lead, channels)
        try:
            for block in _as_float(timed, first.layout, rate):
                if declared and "mov" in container.format.name and count <= declared:
                    padded = 0 < count + len(block) - declared <= LONGEST_PADDING
                    block = block[: declared - count] if padded else block
                count += len(block)
                yield block
        except av.FFmpegError as error:
            raise cut_off(path) from error
        if declared and count < declared - SHORTFALL_S * rate:
            raise cut_off(path)

    return Stream(rate, channels, declared and lead + declared, blocks(), _speakers(first.layout))


def _lead_s(container: Any, first: Any) -> float:
    """Return how long after its picture a video's sound starts. An album's cover does not count as video."""
    moving = any(not video.disposition & video.disposition.attached_pic for video in container.streams.video)
    if not moving or first.time is None or container.start_time is None:
        return 0.0
    return max(0.0, first.time - container.start_time / 1e6)


def _with_gaps(frames: Iterator[Any], broadcast: bool) -> Iterator[Any]:
    """Yield the frames, and between them the seconds of each gap in their timestamps. No frame is dropped."""
    due_s = None
    for frame in frames:
        if frame.time is not None:
            late_s = 0.0 if due_s is None else frame.time - due_s
            if late_s > SHORTEST_GAP_S and not (broadcast and late_s > LONGEST_BROADCAST_GAP_S):
                yield late_s
            if due_s is None or abs(late_s) > SHORTEST_GAP_S:
                due_s = frame.time
        if due_s is not None:
            due_s += frame.samples / frame.sample_rate
        yield frame


def _silence(length: int, channels: int) -> Iterator[np.ndarray]:
    return (np.zeros((span.stop - span.start, channels), np.float32) for span in spans(length))


def _frames(container: Any, track: Any) -> Iterator[Any]:
    """Yield decoded frames. Undecodable packets at either end are tags or padding, and not damage."""
    import av

    started, failure = False, None
    for packet in container.demux(track):
        try:
            frames = packet.decode()
        except av.InvalidDataError as error:
            failure = error if started else None
            continue
        if frames and failure:
            raise failure
        started = started or bool(frames)
        yield from frames


def _as_float(frames: Iterator[Any], layout: Any, rate: int) -> Iterator[np.ndarray]:
    """Convert all frames to blocks in one layout and rate, which a stream may change. Gaps become silence."""
    import av

    def form(frame: Any) -> tuple[str, str, int] | None:
        return None if isinstance(frame, float) else (frame.format.name, frame.layout.name, frame.sample_rate)

    for kind, run in itertools.groupby(frames, form):
        if kind is None:
            yield from _silence(round(sum(run) * rate), layout.nb_channels)
            continue
        converter = av.AudioResampler("flt", layout, rate)
        for frame in itertools.chain(run, [None]):
            for converted in converter.resample(frame):
                yield converted.to_ndarray().reshape(-1, layout.nb_channels).astype(np.float32)


def _declared_length(path: Path, container: Any, track: Any, rate: int) -> int | None:
    """Return the declared number of samples, or None if FFmpeg only guesses it from the bit rate."""
    kind = container.format.name.split(",")[0]
    if kind == "matroska" and len(container.streams) == 1 and container.duration:
        return round((container.duration - (container.start_time or 0)) / 1e6 * rate)
    if track.duration and (kind in ("mov", "flac") or (kind == "mp3" and _has_frame_count(path))):
        return round(track.duration * track.time_base * rate)
    return None


def _has_frame_count(mp3: Path) -> bool:
    with opened(mp3) as file:
        head = file.read(10)
        tag = 10 + sum(byte << 7 * i for i, byte in enumerate(head[:5:-1])) if head[:3] == b"ID3" else 0
        file.seek(tag)
        first_frame = file.read(64)
    return any(mark in first_frame for mark in (b"Xing", b"Info", b"VBRI"))
