"""The fit in rooms and on several microphones."""

import numpy as np
import pytest
import torch
from scene import BRIGHT, HOLLOW, ideal_activations, line, perform, signal_of, snr_db

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Room
from hybrid_umss.ddsp.synth import reverberator
from hybrid_umss.fitting import spatial
from hybrid_umss.fitting.chunk_fit import SourceContext
from hybrid_umss.fitting.job import FitJob
from hybrid_umss.fitting.lines import fit_lines
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.stems import FittedSound, split
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.models import load_autoencoder
from hybrid_umss.transcription.curves import initial_controls

FRAMES = 300
HIGH, LOW = line([50, 52, None, 55, 54, None, 49]), line([40, None, 43, 45, None, 42, 39])
QUIET = torch.full((1025,), 1e-10)


def fitted(images, known=None):
    """Fit HIGH and LOW to the sum of their (channel, sample) images."""
    audio, decoder = sum(images), load_autoencoder("ddsp", torch.device("cpu")).decoder
    starts = initial_controls(ideal_activations([HIGH, LOW], FRAMES), [HIGH, LOW], signal_of(audio[:, :-1]))
    recording, signal = Recording(audio[:, :-1].T.numpy(), RATE), signal_of(audio[:, :-1])
    return fit_lines(
        FitJob(decoder, recording, signal, FitSettings()), starts, known or [SourceContext()] * 2
    )


@pytest.fixture(scope="module")
def dry():
    return [perform(HIGH, BRIGHT, FRAMES)[2], perform(LOW, HOLLOW, FRAMES)[2]]


def test_each_source_has_its_own_reverberation_and_keeps_its_tail(dry):
    rooms = Room(0.0, 2.0), Room(-12.0, 2.0)
    images = [
        reverberator(room, torch.Generator().manual_seed(1))(x)[None]
        for x, room in zip(dry, rooms, strict=True)
    ]
    fit = fitted(images)
    far, near = (line.room for line in fit)
    assert far.level_db > near.level_db + 5
    assert far.decay_s == pytest.approx(2, rel=0.25)
    after_the_last_note = slice(220 * HOP, 280 * HOP)
    assert snr_db(images[0].T[after_the_last_note].numpy(), fit[0].stem[after_the_last_note]) > 27.5


def test_a_known_room_is_kept(dry):
    room = Room.of_bands([-9] * 6, [0.5] * 6)
    fit = fitted([x[None] for x in dry], [SourceContext(room), SourceContext()])
    assert fit[0].room == room
    assert fit[1].room.level_db < -15


def test_a_player_who_cancels_in_the_sum_keeps_its_stem_and_its_loudness(dry):
    images = [torch.stack([dry[0], -dry[0]]), torch.stack([dry[1], dry[1]])]
    fit, centred = fitted(images), fitted([x[None] for x in dry])
    assert snr_db(images[0].T[:-1].numpy(), fit[0].stem) > 41
    assert np.median(np.abs(fit[0].fitted.loudness_db - centred[0].fitted.loudness_db)[5:55]) < 1


def close_microphones(sounds, spare=0):
    """Return (source, channel, sample). Each source reaches the other microphones 14 dB down, and late."""
    channels = range(len(sounds) + spare)
    return torch.stack(
        [
            torch.stack([sound if c == s else 0.2 * sound.roll(40 + 13 * c + 7 * s) for c in channels])
            for s, sound in enumerate(sounds)
        ]
    )


@pytest.mark.parametrize(("players", "spare"), [(2, 0), (3, 0), (2, 6)])
def test_with_a_microphone_each_a_unison_s_stems_beat_the_bare_channels(players, spare):
    tune = line([45, 50, 52, 48] * 2, length=36)
    truth = [
        perform(tune, shape, FRAMES, cents) for shape, cents in [(BRIGHT, 9), (HOLLOW, -6), (BRIGHT, -18)]
    ]
    images = close_microphones([sound for _, _, sound in truth[:players]], spare)
    shares = images.square().sum(-1) / images.square().sum((1, 2))[:, None]
    sources = [
        FittedSound(p, note, None, share.numpy()) for (p, note, _), share in zip(truth, shares, strict=False)
    ]
    stems = split(images.sum(0), RATE, sources, QUIET, 3)
    for channel, (image, stem) in enumerate(zip(images, stems, strict=True)):
        assert snr_db(image[channel], stem[channel]) > snr_db(image[channel], images.sum(0)[channel]) + 1


def test_the_precision_is_the_inverse_of_the_mixed_covariances():
    generator = torch.Generator().manual_seed(0)
    roots = torch.randn(2, 5, 4, 4, dtype=torch.complex64, generator=generator)
    covariances, masks = (roots @ roots.mH).movedim(1, -1), torch.rand(2, 3, 5, generator=generator) / 2
    mixed = torch.einsum("stf,sijf->tfij", masks + 0j, covariances) + (1 - masks.sum(0))[
        ..., None, None
    ] * torch.eye(4)
    found = spatial.precision(masks, covariances).permute(2, 3, 0, 1)
    assert torch.allclose(found, torch.linalg.inv(mixed), atol=1e-4)
