"""The synthesizers obey physics, and the fit's analytic spectrum matches theirs."""

import numpy as np
import pytest
import soundfile
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Controls, Room
from hybrid_umss.ddsp import spectrum
from hybrid_umss.ddsp.decoding import decode_controls
from hybrid_umss.ddsp.encoding import encode_solo
from hybrid_umss.ddsp.mixture import OFFSETS, SourceModel
from hybrid_umss.ddsp.partials import BANDS, Partials, band_count
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.synth import (
    filtered_noise,
    frame_phases,
    harmonic_bank,
    reverberator,
    room_correction,
    synthesize,
)
from hybrid_umss.ddsp.transients import with_transients
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.mel import mel_bank
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.dsp.stft import power, stft
from hybrid_umss.frames import FRAME_S, HOP, RATE
from hybrid_umss.models import load_autoencoder


def seeded():
    return torch.Generator().manual_seed(0)


def steady(f0_hz, amplitudes, frames=60, noise=0.0, bands=BANDS):
    f0 = torch.as_tensor(f0_hz).expand(frames)
    return Partials(f0, torch.tensor(amplitudes).expand(frames, -1), torch.full((frames, bands), noise))


@pytest.fixture(scope="module")
def autoencoder():
    return load_autoencoder("ddsp", torch.device("cpu"))


def test_harmonics_are_sines_and_those_above_nyquist_are_silent():
    t = np.arange(60 * HOP) / RATE
    expected = 0.5 * np.sin(2 * np.pi * 3001 * t) + 0.25 * np.sin(2 * np.pi * 6002 * t)
    assert harmonic_bank(steady(3001.0, [0.5, 0.25, 1.0])).numpy() == pytest.approx(expected, abs=2e-4)


def test_a_glide_is_a_linear_chirp():
    f0_hz, t = 200 + 300 * torch.arange(60) * FRAME_S, np.arange(59 * HOP) / RATE
    audio = harmonic_bank(steady(f0_hz, [1.0]))[: len(t)].numpy()
    assert audio == pytest.approx(np.sin(2 * np.pi * (200 * t + 150 * t**2)), abs=1e-3)


def test_phase_is_exact_after_an_hour():
    frames = round(3600 / FRAME_S) + 1
    last = float(frame_phases(torch.full((frames,), 1234.5 + 2**-12))[-1])
    assert last == pytest.approx((3600 * 2**-12) % 1, abs=1e-4)


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_noise_has_the_density_asked_for(rate):
    audio = filtered_noise(torch.full((100, band_count(rate)), 0.1), seeded(), rate)
    assert float(audio.std()) == pytest.approx(0.1 * (rate / RATE) ** 0.5, rel=0.02)


def test_a_room_has_its_level_and_decay():
    click = torch.zeros(RATE)
    click[0] = 1
    tail = reverberator(Room(-10.0, 0.5), seeded())(click)[1:].square()
    assert 10 * tail.sum().log10() == pytest.approx(-10, abs=0.1)
    assert 10 * (tail[1000:3000].sum() / tail[5000:7000].sum()).log10() == pytest.approx(30, abs=1)


def test_the_loudness_control_is_the_loudness_measured(autoencoder):
    shape = autoencoder.decoder(torch.full((60,), 196.0), torch.zeros(60, 8), 40)
    audio = synthesize(shape.at_level(torch.full((60,), -23.0)), seeded())
    assert loudness_db(audio)[10:50].mean() == pytest.approx(-23, abs=0.3)


@pytest.mark.parametrize(
    ("f0_hz", "vibrato_cents", "rate", "tolerance"),
    [(220.3, 0, 16_000, 0.08), (61.7, 0, 16_000, 0.09), (587.0, 30, 16_000, 0.2), (440.0, 10, 48_000, 0.15)],
)
def test_the_analytic_spectrum_agrees_with_the_stft_of_the_waveform(f0_hz, vibrato_cents, rate, tolerance):
    t = torch.arange(90) * FRAME_S
    pitch = f0_hz * 2 ** (vibrato_cents / 1200 * torch.sin(2 * torch.pi * 5.5 * t))
    sound = steady(pitch, [1 / h for h in range(1, 13)], 90, bands=band_count(rate))
    sound = sound.scaled(torch.sin(torch.pi * t / t[-1]).abs())
    analytic = spectrum.power_spectrogram(sound, None, rate, stride=1)
    measured = power(stft(harmonic_bank(sound, rate), spectrum.window_at(rate), HOP * rate // RATE))[:90]
    assert (analytic.sqrt() - measured.sqrt()).norm() / measured.sqrt().norm() < tolerance
    assert float(analytic.sum() / measured.sum()) == pytest.approx(1, abs=0.02)


def test_the_analytic_spectrum_agrees_on_noise_in_a_room():
    sound = steady(100.0, [0.0], 120, noise=0.1).scaled((torch.arange(120) < 60).float())
    room = Reverberation.of(Room(-6.0, 0.8), torch.device("cpu"))
    analytic = spectrum.power_spectrogram(sound, room).sum(1)
    dry = synthesize(sound, generator := seeded())
    measured = power(stft(reverberator(Room(-6.0, 0.8), generator)(dry), 2048, 2 * HOP)).sum(1)
    assert (10 * (analytic[3:48] / measured[3:48]).log10()).abs().max() < 1.5


def test_transients_account_for_the_power_that_short_notes_spread_around_a_partial():
    frame = torch.arange(96)
    note = (1 + frame // 12) * (frame % 12 >= 6)
    sound = steady(1000.0, [1.0], 96).scaled((note > 0).float())
    analytic = spectrum.power_spectrogram(with_transients(sound, note), stride=1)
    measured = power(stft(harmonic_bank(sound), 2048))[:96]
    around = (torch.arange(1025) - 128).abs() > 2  # beyond the window's main lobe
    assert abs(float(10 * (analytic[:, around].sum() / measured[:, around].sum()).log10())) < 4


def prior_cost(autoencoder, offset, rows=slice(None)):
    """The penalty for moving one kind of offset by 1, in a source with three steady notes of 20 frames."""
    flat = np.ones(60, np.float32)
    start = Controls(440 * flat, -20 * flat, np.zeros((60, 8), np.float32), 1 + np.arange(60) // 20)
    model = SourceModel(autoencoder.decoder, start)
    with torch.no_grad():
        model.offsets[offset][rows] += 1
        return float(
            model.roughness(model.table()) + OFFSETS[offset][1] * model.offsets[offset].square().sum()
        )


def test_the_priors_prefer_to_change_a_source_then_its_notes_then_its_frames(autoencoder):
    source, notes, frames = (
        prior_cost(autoencoder, f"{scale}_timbre") for scale in ("source", "note", "frame")
    )
    assert 0 < 2 * source < notes < frames / 2


def test_the_priors_let_the_level_jump_between_notes_but_not_within_one(autoencoder):
    assert prior_cost(autoencoder, "frame_level", slice(20, 40)) == pytest.approx(0, abs=1e-6)
    assert prior_cost(autoencoder, "frame_level", slice(25, 35)) > 1e-3


def test_the_autoencoder_keeps_an_instruments_timbre(autoencoder, queries):
    def mel_db(audio):
        mel = power(stft(audio, 2048))[10:110] @ mel_bank(2048, 64, audio.device)
        return 10 * (mel + 1e-5).log10()

    clips = [
        for_analysis(Recording(*soundfile.read(p, dtype="float32", always_2d=True))) for p in queries.values()
    ]
    for audio in (torch.from_numpy(clip[: 2 * RATE]) for clip, _ in clips):
        controls = encode_solo(autoencoder, audio)
        errors = []
        for keep in (1, 0):
            controls.timbre[:] *= keep
            again = synthesize(decode_controls(autoencoder.decoder, controls, None, RATE), seeded())
            errors.append(float((mel_db(again) - mel_db(audio)).abs().mean()))
        assert errors[0] < min(4.5, errors[1] - 0.5)


def test_the_correction_evens_out_one_room_s_peaks_and_dips():
    room, t = Room(-10.0, 0.25), torch.arange(RATE) / RATE
    hz = torch.arange(200, 3000, 37)
    tones = torch.sin(2 * torch.pi * hz[:, None] * t.double()).float()
    wet = reverberator(room, torch.Generator().manual_seed(1))(tones)[:, RATE // 2 :].std(1) * 2**0.5
    corrected = wet * room_correction(room, torch.Generator().manual_seed(1))[hz]
    plain_db, corrected_db = (20 * torch.log10(x / 1.1**0.5).abs().mean() for x in (wet, corrected))
    assert plain_db > 1
    assert corrected_db < 0.3
