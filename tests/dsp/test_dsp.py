"""Signal functions against closed forms and independent libraries."""

import librosa
import numpy as np
import pytest
import scipy.fft
import torch

from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.dsp.losses import kl_divergence, multiscale_spectral_loss
from hybrid_umss.dsp.loudness import a_weighting, loudness_db
from hybrid_umss.dsp.mel import mfcc
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.dsp.pitch_search import refine_pitch
from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.dsp.tuning import estimate_tuning
from hybrid_umss.frames import HOP, RATE, frame_count


def tone(hz, seconds=1.0, harmonics=1):
    t = torch.arange(round(seconds * RATE), dtype=torch.float64) / RATE
    return sum(torch.sin(2 * torch.pi * h * hz * t) / h for h in range(1, harmonics + 1)).float()


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("window", [512, 2048])
def test_a_sinusoid_peaks_at_its_amplitude(window):
    assert stft(0.3 * tone(1000), window).abs()[30].max() == pytest.approx(0.3, rel=1e-4)


def test_a_frame_is_centred_on_its_time():
    click = torch.zeros(5000)
    click[7 * HOP] = 1
    spectrum = stft(click, 1024).abs()
    assert len(spectrum) == frame_count(5000)
    assert spectrum.sum(1).argmax() == 7


def test_the_inverse_transform_restores_the_signal():
    audio = noise(2, 3, 5001)
    assert torch.allclose(istft(stft(audio, 2048, 512), 2048, 512, 5001), audio, atol=1e-4)


def test_a_weighting_is_the_standard_curve():
    hz = np.geomspace(20, 20_000, 40)
    ours = 10 * np.log10(a_weighting(torch.from_numpy(hz)).numpy())
    assert ours == pytest.approx(librosa.A_weighting(hz), abs=0.02)


@pytest.mark.parametrize(("hz", "expected"), [(1000, -3.01), (250, -3.01 - 8.67)])
def test_loudness_of_a_full_scale_sine(hz, expected):
    assert loudness_db(tone(hz))[30] == pytest.approx(expected, abs=0.05)


def test_mfccs_match_librosas_filter_bank():
    audio = noise(8000) + tone(440, 0.5, 5)
    mel = librosa.filters.mel(sr=RATE, n_fft=2048, n_mels=128, fmin=20, htk=True, norm=None)
    log = np.log(stft(audio, 2048).abs().numpy() ** 2 @ mel.T)
    assert mfcc(audio).numpy() == pytest.approx(scipy.fft.dct(log, norm="ortho")[:, :30], abs=0.15)


@pytest.mark.parametrize("a_hz", [430, 440, 443, 450])
def test_tuning_is_read_from_the_peaks(a_hz):
    chord = sum(tone(midi_to_hz(note) * a_hz / 440, harmonics=4) for note in (50.0, 57.0, 66.0))
    assert estimate_tuning(chord) == pytest.approx(hz_to_midi(a_hz) - 69, abs=0.02)


def test_the_tuning_of_silence_is_standard():
    assert estimate_tuning(torch.zeros(100)) == 0


@pytest.mark.parametrize("midi", [33.3, 59.62, 88.1])
def test_a_named_note_is_refined_to_its_exact_pitch(midi):
    refined = refine_pitch(tone(midi_to_hz(midi), harmonics=5), torch.full((60,), float(round(midi))))
    assert refined[10:50].median() == pytest.approx(midi, abs=0.03)


def test_crepe_finds_a_tone_s_pitch_and_is_repeatable():
    audio = tone(233.0, 0.5, 6)
    (f0_hz, confidence), (again, _) = crepe_pitch(audio, 4), crepe_pitch(audio, 4)
    assert len(f0_hz) == 8
    assert f0_hz[2:6].numpy() == pytest.approx(233.0, rel=0.01)
    assert confidence[2:6].min() > 0.7
    assert torch.equal(f0_hz, again)


def test_the_multiscale_loss_ignores_phase_and_grows_with_error():
    audio = tone(300, harmonics=5) + 0.01 * noise(RATE)
    assert multiscale_spectral_loss(audio, -audio) == 0
    assert 0 < multiscale_spectral_loss(audio, 0.9 * audio) < multiscale_spectral_loss(audio, 0.5 * audio)


def test_the_divergence_has_its_closed_form():
    values = kl_divergence(torch.tensor([2.0, 2.0]), torch.tensor([2.0, 1.0]))
    assert values.tolist() == pytest.approx([0, 2 * np.log(2) - 1])
