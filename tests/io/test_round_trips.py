"""Seeded properties: what is written is read back, and stems sum to the input."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hybrid_umss.audio import Recording
from hybrid_umss.controls import SILENCE_DB, Analysis, Controls, Detail, Line, Note, Room, Source
from hybrid_umss.frames import frame_count
from hybrid_umss.io.audio.write import SUBTYPES, Encoding
from hybrid_umss.io.names import distinct_names, is_plain_file_name
from hybrid_umss.io.results.controls_csv import read_controls, write_controls
from hybrid_umss.io.results.read import read_result
from hybrid_umss.io.results.record import Origin, Stored
from hybrid_umss.io.results.stems import write_stems
from hybrid_umss.io.results.write import writing_result
from hybrid_umss.io.scores.midi_write import write_midi
from hybrid_umss.io.scores.read import read_score

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25, phases=[Phase.generate])
generators = st.integers(0, 2**32).map(np.random.default_rng)
names = st.lists(
    st.text() | st.sampled_from(["rest", "a", "A", "a-2", "Flûte", "笛"]), min_size=1, max_size=4
).map(distinct_names)
lossless = st.sampled_from(
    [Encoding(name, bits) for name, depths in SUBTYPES.items() for bits in depths if bits]
)
rates = st.sampled_from([8_000, 11_025, 44_100, 192_000])


@st.composite
def lines(draw):
    notes, time_s = [], 0.0
    steps = st.tuples(
        st.just(0.0) | st.floats(0, 100), st.floats(0.016, 10), st.integers(0, 127), st.integers(1, 127)
    )
    for gap_s, length_s, key, velocity in draw(st.lists(steps, min_size=1, max_size=8)):
        notes.append(Note(time_s + gap_s, time_s := time_s + gap_s + length_s, key, velocity))
    return tuple(notes)


def random_controls(rng, frames):
    note = np.sort(rng.integers(1, 6, frames)).astype(np.int32) * (rng.random(frames) < 0.8)
    f0_hz = np.where(note > 0, rng.uniform(27, 4200, frames), np.nan).astype(np.float32)
    loudness_db = np.where(note > 0, rng.uniform(-120, 6, frames), SILENCE_DB).astype(np.float32)
    return Controls(f0_hz, loudness_db, rng.normal(size=(frames, 8)).astype(np.float32), note)


def assert_same(first, second):
    np.testing.assert_equal(vars(first), vars(second))


@settings(seeded, max_examples=200)
@given(names)
def test_names_are_safe_distinct_and_settled(names):
    assert len({"rest", *map(str.casefold, names)}) == len(names) + 1
    assert all(is_plain_file_name(name) and name[0] not in "=+-@" and name.isprintable() for name in names)
    assert distinct_names(names) == names


@seeded
@given(generators, st.integers(1, 60))
def test_csv(rng, frames):
    fitted, edited = random_controls(rng, frames), random_controls(rng, frames)
    with tempfile.TemporaryDirectory() as folder:
        write_controls(path := Path(folder, "a.csv"), fitted)
        assert_same(read_controls(path, fitted), fitted)
        write_controls(path, edited)
        for name, values in vars(read_controls(path, fitted)).items():
            np.testing.assert_allclose(values, getattr(edited, name), atol=0.02 if frames > 20 else 0.07)


@seeded
@given(names, st.data())
def test_midi(names, data):
    sources = [Source(name, data.draw(st.integers(0, 127)), data.draw(lines())) for name in names]
    with tempfile.TemporaryDirectory() as folder:
        write_midi(Path(folder, "a.mid"), sources)
        score = read_score(Path(folder, "a.mid"))
    assert not score.warnings
    for source, part in zip(sources, score.parts, strict=True):
        assert (part.name, part.program) == (source.name, source.program)
        written, read = (
            [(n.start_s, n.end_s, n.midi, n.velocity) for n in line.notes] for line in (source, part)
        )
        np.testing.assert_allclose(read, written, atol=0.001)


@seeded
@given(generators, names, lossless, rates, st.integers(1, 6), st.integers(1, 3000), st.floats(1e-5, 0.1))
def test_stems_sum_to_the_input(rng, names, encoding, rate, channels, length, level):
    mix = encoding.stored(rng.uniform(-level, level, (length, channels)))
    stems = {name: rng.uniform(-level, level, mix.shape).astype(np.float32) for name in names}
    with tempfile.TemporaryDirectory() as folder:
        assert write_stems(Path(folder, "stems"), Recording(mix, rate), stems, encoding) == []
        files = [soundfile.read(path, always_2d=True) for path in Path(folder, "stems").iterdir()]
    assert [file_rate for _, file_rate in files] == [rate] * (len(names) + 1)
    np.testing.assert_allclose(sum(audio for audio, _ in files), mix, rtol=0, atol=1e-6 * level)


def test_what_a_stem_loses_to_clipping_goes_to_the_rest(tmp_path):
    mix = np.full((100, 1), 0.75, np.float32)
    [warning] = write_stems(tmp_path / "stems", Recording(mix, 8_000), {"a": 2 * mix}, Encoding("wav", 16))
    assert warning.startswith("a would pass full scale")
    assert np.all(sum(soundfile.read(path)[0] for path in (tmp_path / "stems").iterdir()) == 0.75)


@seeded
@given(
    generators,
    names,
    rates,
    st.integers(1, 3),
    st.integers(1, 5000),
    st.sampled_from(["fit", "separate", "transcribe"]),
    lines(),
    st.text(),
)
def test_result(rng, names, rate, channels, length, command, notes, text):
    frames, mix = frame_count(length, rate), rng.normal(size=(length, channels)).astype(np.float32)
    sources = tuple(
        Source.of_lines(
            name,
            40,
            [
                Line(
                    notes,
                    mix * rng.random(dtype=np.float32) if command != "transcribe" else None,
                    random_controls(rng, frames) if command == "fit" else None,
                    Detail(*rng.normal(size=(2, frames, 5)).astype(np.float16)) if command == "fit" else None,
                )
            ],
        )
        for name in names
    )
    analysis = Analysis(sources, 415.3, Room(-12.5, 0.8) if command == "fit" else None, (text,))
    decoder = {"weight": rng.normal(size=(3, 2)).T} if command == "fit" else {}
    stored = Stored(
        analysis, Origin(command, text, 1.5), rate, channels, length, Recording(mix, rate), decoder
    )
    with tempfile.TemporaryDirectory() as folder:
        with writing_result(Path(folder, "out"), stored, overwrite=False):
            pass
        read = read_result(Path(folder, "out"))
        assert (read.origin, read.rate, read.channels, read.length) == (stored.origin, rate, channels, length)
        assert vars(read.analysis) | {"sources": ()} == vars(analysis) | {"sources": ()}
        np.testing.assert_equal(read.decoder, decoder)
        for before, after in zip(sources, read.analysis.sources, strict=True):
            assert (after.name, after.program, after.notes) == (before.name, 40, notes)
            if command != "transcribe":
                assert np.array_equal(after.stem[:], before.stem)
                np.testing.assert_allclose(read.recording.samples[:], mix, atol=1e-5)
            if command == "fit":
                assert_same(after.fitted, before.fitted)
                assert_same(after.detail, before.detail)
