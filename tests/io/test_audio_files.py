"""Audio files as people have them, read and written."""

import os
import struct
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile

from benchmarks.forms import FORMS, Form, ffmpeg
from hybrid_umss import InputError, OutputError
from hybrid_umss.audio import Recording
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.io import limits
from hybrid_umss.io.audio import scratch, write
from hybrid_umss.io.audio.read import from_array, read_audio
from hybrid_umss.io.audio.write import Encoding, write_audio

RATE = 16_000
TIME = np.arange(2 * RATE) / RATE
SIGNAL = 0.5 * np.sin(2 * np.pi * (300 * TIME + 200 * TIME**2)) * np.hanning(len(TIME))  # a shift would show
BY_NAME = {form.name: form for form in FORMS}

# Reading and writing must print no library's warning. Python shows a user no deprecation.
pytestmark = pytest.mark.filterwarnings("error:::hybrid_umss", "default::DeprecationWarning")


def error_db(reference, estimate):
    return 10 * np.log10(np.sum((reference - estimate) ** 2) / np.sum(reference**2) + 1e-30)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.name)
def test_each_form_is_read_in_time_and_heard_alike(form, tmp_path):
    path, written, rate = form.save(tmp_path, SIGNAL, RATE)
    recording = read_audio(path)
    assert (recording.rate, recording.samples.shape) == (rate, written.shape)
    assert error_db(written, recording.samples) < (-20 if form.lossy else -70)
    assert error_db(SIGNAL / SIGNAL.std(), for_analysis(recording)[0]) < (-20 if form.lossy else -55)


@pytest.mark.parametrize(
    "name",
    [
        "16-bit.wav",
        "rf64.wav",
        "plain.flac",
        "plain.aiff",
        "vorbis.ogg",
        "plain.opus",
        "plain.mp3",
        "aac.m4a",
        "video.mp4",
        "browser.webm",
    ],
)
@pytest.mark.parametrize("share", [0.6, 0.002])
def test_a_cut_off_file_is_named(name, share, tmp_path, capfd):
    path, _, _ = BY_NAME[name].save(tmp_path, SIGNAL, RATE)
    os.truncate(path, max(12, int(path.stat().st_size * share)))
    with pytest.raises(InputError, match=f"{name} is cut off"):
        read_audio(path)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Dear Anna,\n" * 900, "is not audio"),
        (np.random.default_rng(0).bytes(50_000), "is not audio"),
        (b"MThd\0\0\0\6" + bytes(99), "is not audio"),
    ],
    ids=["empty", "text", "noise", "midi"],
)
@pytest.mark.parametrize("extension", ["wav", "mp3", "m4a", "flac"])
def test_what_is_not_audio_is_named(content, cause, extension, tmp_path):
    (path := tmp_path / f"take.{extension}").write_bytes(content)
    with pytest.raises(InputError, match=f"take.{extension} {cause}"):
        read_audio(path)


def test_a_playlist_does_not_open_other_files(tmp_path):
    soundfile.write(tmp_path / "other.wav", SIGNAL, RATE)
    (tmp_path / "list.mp3").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="is not audio"):
        read_audio(tmp_path / "list.mp3")


def test_a_silent_film_is_named(tmp_path):
    with av.open(str(tmp_path / "film.mp4"), "w") as container:
        picture = container.add_stream("mpeg4", 1, width=32, height=32)
        container.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
        container.mux(picture.encode(None))
    with pytest.raises(InputError, match="has no sound track"):
        read_audio(tmp_path / "film.mp4")


@pytest.mark.parametrize(
    ("audio", "rate", "cause"),
    [
        (np.where(TIME == 1, np.nan, SIGNAL), RATE, r"NaN \(not a number\) at 1.00 s"),
        (np.where(TIME == 1, np.inf, SIGNAL), RATE, "infinite"),
        (SIGNAL[:0], RATE, "holds no samples"),
        (SIGNAL[:800], RATE, "too short, at 0.05 s"),
        (SIGNAL, 4_000, "4000 Hz"),
        (np.tile(SIGNAL[:, None], 17), RATE, "17 channels"),
    ],
)
def test_unusable_audio_is_named(audio, rate, cause, tmp_path):
    soundfile.write(tmp_path / "take.wav", audio, rate, "FLOAT")
    with pytest.raises(InputError, match=f"take.wav .*{cause}"):
        read_audio(tmp_path / "take.wav")


def test_too_long_a_file_is_refused_from_its_header_but_a_passage_of_it_is_read(tmp_path):
    size = (limits.LONGEST_S + 1) * 8_000
    header = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", 36 + size, b"WAVEfmt ", 16, 1, 1, 8_000, 8_000, 1, 8, b"data", size
    )
    (path := tmp_path / "day.wav").write_bytes(header)
    os.truncate(path, 44 + size)
    with pytest.raises(InputError, match="limit of 4 hours"):
        read_audio(path)
    assert len(read_audio(path, 1, 3).samples) == 16_000


def test_tags_around_the_sound_are_no_damage(tmp_path):
    path, written, _ = BY_NAME["plain.mp3"].save(tmp_path, SIGNAL, RATE)
    path.write_bytes(path.read_bytes() + b"TAG" + bytes(125))
    assert len(read_audio(path).samples) == len(written)


@pytest.mark.parametrize(
    ("kind", "codec"), [("ipod", "alac"), ("mp3", "libmp3lame"), ("matroska", "flac"), ("webm", "libopus")]
)
def test_tags_that_are_not_utf8_do_not_matter(kind, codec, tmp_path):
    with av.open(str(path := tmp_path / "memo"), "w", kind) as container:
        sound = container.add_stream(codec, RATE, layout="mono")
        container.metadata["title"] = "Cafe 1"
        sound.metadata.update(title="Cafe 2", handler_name="Cafe 3")
        frame = av.AudioFrame.from_ndarray(SIGNAL[None].astype(np.float32), "flt", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*sound.encode(frame), *sound.encode(None)])
    plain, data = read_audio(path).samples, path.read_bytes()
    assert b"Cafe" in data
    if kind == "mp3":  # an ID3 text states its encoding, and this one must claim to be UTF-8
        data = data.replace(b"\0Cafe", b"\3Cafe")
    path.write_bytes(data.replace(b"Cafe", b"Caf\xe9"))
    assert np.array_equal(read_audio(path).samples, plain)


def test_the_command_fits_a_phones_memo_and_prints_no_warning(duet, queries, tmp_path):
    audio, rate = soundfile.read(duet, always_2d=True)
    ffmpeg("ipod", "aac")(tmp_path / "memo.m4a", audio[: 2 * rate].astype(np.float32), rate)
    soundfile.write(tmp_path / "q.wav", *soundfile.read(queries["violin"]))
    command = [
        sys.executable,
        "-m",
        "hybrid_umss",
        "fit",
        tmp_path / "memo.m4a",
        "--query",
        tmp_path / "q.wav",
    ]
    done = subprocess.run([*command, "-o", tmp_path / "memo", "--quiet"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert soundfile.read(tmp_path / "memo/stems/q.wav")[0].std() > 0.2 * audio.std()


def test_a_name_that_is_not_utf8_or_looks_like_an_address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for form in (BY_NAME["plain.flac"], Form("plain.m4a", ffmpeg("ipod", "alac"))):
        for name in (os.fsdecode(b"caf\xe9"), "take:1", "-", "100%d"):
            form.save(tmp_path, SIGNAL, RATE)[0].replace(name)
            assert len(read_audio(name).samples) == len(SIGNAL)


@pytest.mark.parametrize("name", ["float.wav", "plain.mp3"])
def test_a_passage_is_that_slice_of_the_whole(name, tmp_path):
    path, _, rate = BY_NAME[name].save(tmp_path, SIGNAL, RATE)
    assert np.array_equal(
        read_audio(path, 0.5, 1.5).samples, read_audio(path).samples[rate // 2 : 3 * rate // 2]
    )
    assert len(read_audio(path, 1, 99).samples) == rate
    with pytest.raises(InputError, match=r"ends at 2\.00 s"):
        read_audio(path, 3)
    with pytest.raises(InputError, match="give a time after 1 s"):
        read_audio(path, 1, 0.5)


def test_long_audio_stays_on_disk_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 1000)
    path, written, _ = BY_NAME["float.wav"].save(tmp_path, np.tile(SIGNAL, 20), RATE)
    held = read_audio(path, scratch=tmp_path).samples
    assert isinstance(held, scratch.ScratchSamples)
    assert np.array_equal(held[:], written) and np.array_equal(held[-5 : 10**9], written[-5:])
    blank = scratch.allocate(5000, 2, tmp_path)
    blank[10:12] = np.ones((2, 2))
    assert blank[:].sum() == blank[10:12].sum() == 4 and blank[:].shape == (5000, 2)
    assert list(tmp_path.iterdir()) == [path]


def test_arrays_in_any_layout_and_type():
    stereo = np.stack([SIGNAL, -SIGNAL / 2], axis=1)
    for array in (stereo, stereo.T, np.rint(stereo * 2**15).astype(np.int16), stereo.tolist()):
        assert np.allclose(from_array(array, RATE).samples, stereo, atol=2e-5)
    assert not np.shares_memory(from_array(given := stereo.astype(np.float32), RATE).samples, given)
    with pytest.raises(InputError, match="not audio"):
        from_array(np.zeros((2, 2, RATE)), RATE)


def test_an_offset_alone_is_silence():
    assert for_analysis(Recording(np.full((44_100, 2), 0.3, np.float32), 44_100))[1] == 0


@pytest.mark.parametrize(
    ("extension", "bits"), [(name, bits) for name, depths in write.SUBTYPES.items() for bits in depths]
)
def test_written_audio_reads_back_as_stored(extension, bits, tmp_path):
    audio, encoding = np.stack([SIGNAL, SIGNAL / 2], axis=1).astype(np.float32), Encoding(extension, bits)
    peak = write_audio(tmp_path / f"a.{extension}", [audio[:999], audio[999:]], RATE, 2, len(audio), encoding)
    back = read_audio(tmp_path / f"a.{extension}").samples
    assert peak == pytest.approx(0.5, abs=1e-3) and error_db(audio, back) < -25
    assert encoding.lossy or np.array_equal(back, encoding.stored(audio))


def test_wav_beyond_4_gb_is_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "LARGEST_RIFF_BYTES", 1000)
    write_audio(tmp_path / "a.wav", [SIGNAL[:, None]], RATE, 1, len(SIGNAL))
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"
    assert error_db(SIGNAL, read_audio(tmp_path / "a.wav").samples[:, 0]) < -120


@pytest.mark.parametrize("extension", write.SUBTYPES)
def test_a_full_disk_keeps_the_earlier_file(extension, tmp_path, small_disk):
    (path := tmp_path / f"a.{extension}").write_bytes(b"earlier")
    with pytest.raises(OutputError, match="free some space"), small_disk(1500):
        write_audio(path, [SIGNAL[:, None]], RATE, 1, len(SIGNAL))
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"earlier"
