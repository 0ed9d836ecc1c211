"""A room's level and decay, band by band: in the fit's spectrogram, and in the synthesizer's sound."""

import numpy as np
import pytest
import scipy.signal
import torch

from hybrid_umss.controls import ROOM_BANDS_HZ, Room
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import window_blur
from hybrid_umss.ddsp.synth import reverberator
from hybrid_umss.frames import RATE

CHURCH = Room.of_bands([4, 3, 2, 0, -2, -5], [4.0, 3.5, 3.0, 2.5, 1.8, 1.2])
BANDS = list(zip(ROOM_BANDS_HZ, *CHURCH.bands(), strict=True))


def test_each_band_of_a_spectrogram_has_its_own_level_and_decay():
    click, step_s = torch.zeros(300, len(BANDS)), 0.032
    click[0] = 1
    wet = Reverberation.of(CHURCH, click.device).added_to(click, torch.tensor(ROOM_BANDS_HZ), step_s)
    for column, (_, level_db, decay_s) in zip(wet.T, BANDS, strict=True):
        assert 10 * (column.sum() - 1).log10() == pytest.approx(level_db, abs=0.01)
        assert 10 * (column[10] / column[60]).log10() == pytest.approx(60 * 50 * step_s / decay_s, rel=0.001)


@pytest.mark.parametrize(("hz", "level_db", "decay_s"), BANDS[2:])
def test_the_synthesizer_s_room_has_the_same(hz, level_db, decay_s):
    click = torch.zeros(5 * RATE)
    click[RATE // 10] = 1
    tail = reverberator(CHURCH, torch.Generator().manual_seed(0))(click) - click
    band = scipy.signal.butter(3, (0.9 * hz, 1.1 * hz), "bandpass", fs=RATE, output="sos")
    wet, dry = (scipy.signal.sosfilt(band, sound.numpy())[RATE // 10 :] ** 2 for sound in (tail, click))
    assert 10 * np.log10(wet.sum() / dry.sum()) == pytest.approx(level_db, abs=1.5)
    left = wet[::-1].cumsum()[::-1]
    assert 10 * np.log10(left[RATE // 10] / left[6 * RATE // 10]) == pytest.approx(30 / decay_s, rel=0.2)


def test_the_written_gradients_are_right():
    power = torch.rand(53, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    level_db, decay_s = torch.tensor(CHURCH.bands(), dtype=torch.float64)

    def spectrogram(power, level_db, decay_s):
        hz = torch.tensor([100.0, 700.0, 3000.0])
        return Reverberation(level_db, decay_s).added_to(window_blur(power, 2), hz, 0.032)

    assert torch.autograd.gradcheck(
        spectrogram, [x.clone().requires_grad_() for x in (power, level_db, decay_s)]
    )
