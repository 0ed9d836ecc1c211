"""A file's timestamps and surround layout are kept. PyAV writes the inputs, and is the second reader."""

import json
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

import hybrid_umss
from benchmarks.forms import ffmpeg
from hybrid_umss import InputError, Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Source
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.io.audio.write import write_audio
from hybrid_umss.io.results.record import Origin

RATE = 48_000
TIME = np.arange(4 * RATE) / RATE
SWEEP = (0.5 * np.sin(2 * np.pi * (300 * TIME + 200 * TIME**2))).astype(np.float32)


def write(path, kind, codec, shift_s=lambda at_s: 0, video=False, audio=SWEEP[:, None], layout="mono"):
    """Write a file. `shift_s` gives how much later the packet at a given time is stamped."""
    with av.open(str(path), "w", kind) as container:
        picture = container.add_stream("mpeg4", 5, width=32, height=32) if video else None
        # Left to itself, FFmpeg's Opus encoder misplaces the channels of 5.0 and 6.1.
        options = {"mapping_family": "1"} if codec == "libopus" else {}
        sound = container.add_stream(codec, RATE, options, layout=layout)
        for index in range(25 if video else 0):
            frame = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            frame.pts = index
            container.mux(picture.encode(frame))
        frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1), "flt", layout)
        frame.sample_rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
        for packet in [*sound.encode(frame), *sound.encode(None)]:
            packet.pts += round(shift_s(float(packet.pts * packet.time_base)) / packet.time_base)
            packet.dts = packet.pts
            container.mux(packet)
    return path


def place_s(samples, at_s):
    """Return the time at which the quarter second of the sweep that starts at `at_s` is found."""
    size = 2 * len(samples)
    piece = SWEEP[round(at_s * RATE) :][: RATE // 4]
    match = np.fft.irfft(np.fft.rfft(samples[:, 0], size) * np.fft.rfft(piece, size).conj())
    return match.argmax() / RATE


@pytest.mark.parametrize(
    ("kind", "codec"), [("ipod", "aac"), ("webm", "libopus"), ("matroska", "flac"), ("ogg", "libopus")]
)
def test_a_gap_in_the_timestamps_is_silence(kind, codec, tmp_path):
    samples = read_audio(write(tmp_path / "gap", kind, codec, lambda at_s: 1.5 * (at_s >= 2))).samples
    assert len(samples) / RATE == pytest.approx(5.5, abs=0.03)
    assert [place_s(samples, 0.2), place_s(samples, 3.5)] == pytest.approx([0.2, 5], abs=0.002)
    assert np.count_nonzero(samples == 0) >= 1.49 * RATE


def test_jitter_in_the_timestamps_adds_no_silence(tmp_path):
    path = write(tmp_path / "a", "webm", "libopus", lambda at_s: 0.03 * abs(np.sin(5 * max(at_s, 0))))
    assert place_s(read_audio(path).samples, 3.5) == pytest.approx(3.5, abs=1e-4)


def test_a_broadcast_that_restarts_its_clock_has_no_gap(tmp_path):
    path = write(tmp_path / "a", "mpegts", "mp2", lambda at_s: 600 * (at_s >= 2))
    assert len(read_audio(path).samples) / RATE == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(("kind", "codec"), [("matroska", "aac"), ("mp4", "aac"), ("mpegts", "mp2")])
def test_sound_that_starts_late_stays_with_its_picture(kind, codec, tmp_path):
    path = write(tmp_path / "film", kind, codec, lambda at_s: 0.7, video=True)
    assert place_s(read_audio(path).samples, 1) == pytest.approx(1.7, abs=0.002)
    assert place_s(read_audio(path, 1.5, 3).samples, 1) == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("kind", "codec", "video"),
    [("webm", "libopus", False), ("matroska", "aac", True), ("ogg", "libopus", False)],
)
@pytest.mark.parametrize("harm", ["cut", "hole"])
def test_damage_is_not_taken_for_a_gap(kind, codec, video, harm, tmp_path):
    path = write(tmp_path / "take", kind, codec, video=video)
    data = path.read_bytes()
    half = len(data) // 2
    path.write_bytes(data[:half] + (bytes(3000) + data[half + 3000 :] if harm == "hole" else b""))
    with pytest.raises(InputError, match="cut off or damaged"):
        read_audio(path)


def test_mp3_inside_wav_is_read_unless_it_is_cut_off(tmp_path):
    ffmpeg("wav", "libmp3lame")(path := tmp_path / "a.wav", SWEEP[:, None], RATE)
    assert len(read_audio(path).samples) / RATE == pytest.approx(4, abs=0.06)
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(InputError, match="cut off"):
        read_audio(path)


def tones(channels):
    """Channel `i` has a tone of `40 + 10 i` Hz, low enough for an LFE channel."""
    return (0.3 * np.sin(2 * np.pi * np.outer(TIME[:RATE], 40 + 10 * np.arange(channels)))).astype(np.float32)


def tone_numbers(samples):
    return list((np.abs(np.fft.rfft(samples[:RATE], RATE, axis=0)).argmax(axis=0) - 40) / 10)


def as_ffmpeg_reads(path):
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
    packer = av.AudioResampler("flt")  # Older PyAV crashes on an array of eight planes.
    rows = [f.to_ndarray().reshape(f.samples, -1) for frame in frames for f in packer.resample(frame)]
    return frames[0].layout.name, tone_numbers(np.concatenate(rows))


@pytest.mark.parametrize("layout", ["3.0", "quad", "5.0", "5.1", "6.1", "7.1"])
def test_surround_ogg_keeps_each_channel_on_its_speaker(layout, tmp_path):
    count = av.AudioLayout(layout).nb_channels
    recording = read_audio(write(tmp_path / "in.opus", "ogg", "libopus", audio=tones(count), layout=layout))
    assert tone_numbers(recording.samples) == as_ffmpeg_reads(tmp_path / "in.opus")[1] == list(range(count))
    for name in ("out.ogg", "out.wav"):
        blocks = [recording.samples]
        write_audio(tmp_path / name, blocks, RATE, count, RATE, speakers=recording.speakers)
        assert as_ffmpeg_reads(tmp_path / name) == (layout, list(range(count)))
        assert tone_numbers(read_audio(tmp_path / name).samples) == list(range(count))


def result_of(recording):
    source = Source("violin", 40, (), stem=recording.samples / 2)
    return Result.of(Analysis((source,), 440.0), recording, Origin("separate"))


def test_stems_and_renders_declare_the_inputs_speakers(tmp_path):
    path = write(tmp_path / "in", "matroska", "flac", audio=tones(6), layout="5.1(side)")
    result_of(read_audio(path)).save(tmp_path / "result")
    hybrid_umss.load(tmp_path / "result").save_audio(tmp_path / "render.wav")
    for name in ("result/stems/violin.wav", "render.wav"):
        assert as_ffmpeg_reads(tmp_path / name) == ("5.1(side)", list(range(6)))


def test_microphones_are_given_no_speakers(tmp_path):
    soundfile.write(tmp_path / "in.wav", tones(6), RATE)
    result_of(read_audio(tmp_path / "in.wav")).save(tmp_path / "result")
    assert soundfile.info(tmp_path / "result/stems/violin.wav").format == "WAV"


def test_ogg_stems_of_the_first_format_keep_their_order(tmp_path):
    result_of(Recording(tones(6), RATE)).save(tmp_path, format="ogg")
    for name in ("violin", "rest"):
        soundfile.write(tmp_path / f"stems/{name}.ogg", tones(6) / 2, RATE)
    manifest = json.loads((tmp_path / "fit.json").read_text())
    (tmp_path / "fit.json").write_text(json.dumps(manifest | {"format_version": 1}))
    assert tone_numbers(hybrid_umss.load(tmp_path).stems["violin"][:]) == list(range(6))
    for old, new in (("violin", "Ann"), ("Ann", "Bea")):  # This writes fit.json again, and keeps the stems.
        hybrid_umss.load(tmp_path).rename(old, new).save_edits()
        assert all(tone_numbers(s[:]) == list(range(6)) for s in hybrid_umss.load(tmp_path).stems.values())
