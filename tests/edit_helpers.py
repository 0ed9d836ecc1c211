"""A synthesized result whose truth is known, and measures that share no code with the product."""

import numpy as np
import scipy.signal
import torch

from hybrid_umss import Result
from hybrid_umss.audio import Recording
from hybrid_umss.controls import SILENCE_DB, Analysis, Controls, Detail, Line, Room, Source
from hybrid_umss.ddsp.decoding import decode_controls
from hybrid_umss.ddsp.partials import band_count
from hybrid_umss.ddsp.synth import synthesis_rate, synthesize
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.dsp.resample import resample
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.io.results.record import Origin
from hybrid_umss.models import load_autoencoder

SECONDS, VIBRATO_CENTS, VIBRATO_HZ = 5, 20, 6
# A note is (start, end, pitch). The first two of `high` are slurred, and its second is 30 cents sharp.
PARTS = {"high": [(0.4, 1.2, 69), (1.2, 2.0, 72.3), (3.2, 4.0, 76)], "low": [(0.4, 2.0, 50), (2.4, 4.4, 55)]}


def hz(midi):
    return 440 * 2 ** ((midi - 69) / 12)


def made_result(rate=16_000, places=((1.0,), (1.0,)), delay=0, dull=False):
    """Return the arguments of `Result.of` for a duet of `PARTS`.

    `places` are each part's gains by channel. The last channel of `high` is `delay` samples late.
    """
    decoder, length = load_autoencoder("ddsp", torch.device("cpu")).decoder, SECONDS * rate
    times, wide, sources = np.arange(frame_count(length, rate)) * FRAME_S, synthesis_rate(rate), []
    for (name, notes), gains in zip(PARTS.items(), places, strict=True):
        pitch, number = np.full(len(times), np.nan), np.zeros(len(times), np.int32)
        for i, (start_s, end_s, midi) in enumerate(notes, 1):
            frames = slice(round(start_s / FRAME_S), round(end_s / FRAME_S))
            pitch[frames], number[frames] = midi, i
        pitch += VIBRATO_CENTS / 100 * np.sin(2 * np.pi * VIBRATO_HZ * times)
        loudness = np.where(number, -26, SILENCE_DB).astype(np.float32)
        timbre = np.full((len(times), decoder.size), 0.3 if name == "high" else -0.3, np.float32)
        controls = Controls(hz(pitch).astype(np.float32), loudness, timbre, number)
        detail = Detail(
            np.zeros((len(times), 160), np.float16), np.full((len(times), band_count(wide)), -30, np.float16)
        )
        if dull:
            detail.harmonics_db[:, 2:] = detail.noise_db[:] = -100
        sound = synthesize(
            decode_controls(decoder, controls, detail, wide), torch.Generator().manual_seed(0), wide
        )
        stem = np.outer(resample(sound.numpy(), wide, rate, length), gains).astype(np.float32)
        stem[:, -1] = np.roll(stem[:, -1], delay * (name == "high"))
        if delay:  # A fit measures loudness on the downmix, where a delay cancels some of each note.
            for i, (start_s, end_s, _) in enumerate(notes, 1):
                levels = (
                    passage(stem.mean(1), start_s, end_s, rate),
                    passage(sound.numpy(), start_s, end_s, wide),
                )
                loudness[number == i] += level_db(levels[0]) - level_db(levels[1])
        sources.append(
            Source.of_lines(
                name, 40 + len(sources), [Line(find_notes(controls, 440, {}), stem, controls, detail)]
            )
        )
    recording = Recording(sum(source.stem for source in sources), rate)
    return Analysis(tuple(sources), 440.0, Room(-25, 0.2)), recording, Origin("fit"), decoder


def new_result(*arguments, **options):
    return Result.of(*made_result(*arguments, **options))


def passage(audio, start_s, end_s, rate=16_000):
    return audio[round(start_s * rate) : round(end_s * rate)]


def level_db(audio):
    return 10 * np.log10(np.mean(np.square(audio, dtype=float)) + 1e-30)


def band_db(audio, lowest_hz, highest_hz, rate=16_000):
    frequencies, density = scipy.signal.periodogram(audio[:, 0], rate, "blackmanharris")
    return 10 * np.log10(
        density[(frequencies >= lowest_hz) & (frequencies <= highest_hz)].sum() * frequencies[1]
    )


def pitch_curve(audio, near, start_s, end_s, rate=16_000):
    """Return each sample's pitch as a MIDI key, from the phase of the band around the key `near`."""
    band = scipy.signal.butter(3, [hz(near - 4), hz(near + 4)], "band", fs=rate, output="sos")
    phase = np.unwrap(np.angle(scipy.signal.hilbert(scipy.signal.sosfiltfilt(band, audio[:, 0]))))
    return 69 + 12 * np.log2(passage(np.diff(phase), start_s, end_s, rate) * rate / (2 * np.pi * 440))


def contents(folder):
    """Return every file's bytes, by its path within the folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }
