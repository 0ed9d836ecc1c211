"""The fit finds the controls of a known mixture, corrects wrong notes, and separates what a mask cannot."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scene import BRIGHT, HOLLOW, fit_chunk, ideal_activations, line, perform, query, signal_of, snr_db

from hybrid_umss import chunking
from hybrid_umss.audio import Recording
from hybrid_umss.controls import FrameNote
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.fitting.chunk_fit import SourceContext, descend_chunks
from hybrid_umss.fitting.job import FitJob, Workspace
from hybrid_umss.fitting.lines import descend_lines
from hybrid_umss.fitting.rescoring import rescore
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.stems import FittedSound, split
from hybrid_umss.fitting.wiener import WienerFilter
from hybrid_umss.frames import LOWEST_NOTE, RATE
from hybrid_umss.models import load_autoencoder
from hybrid_umss.progress import no_progress
from hybrid_umss.transcription.curves import initial_controls
from hybrid_umss.transcription.tracking import Tracker

FRAMES = 240
UNKNOWN = [SourceContext(), SourceContext()]
HIGH, LOW = line([50, 52, 54, 55, 54, 52, 50, 49]), line([40, 41, 43, 45, 44, 42, 41, 39])


@pytest.fixture(scope="module")
def decoder():
    return load_autoencoder("ddsp", torch.device("cpu")).decoder


def mixed(high=HIGH, low=LOW):
    return (perform(high, BRIGHT, FRAMES)[2] + perform(low, HOLLOW, FRAMES)[2])[:-1]


def job_of(decoder, audio, progress=no_progress):
    recording = Recording(audio[:, None].numpy(), RATE)
    return FitJob(decoder, recording, signal_of(audio), FitSettings("fast", steps=3), Workspace(progress))


def rescored(decoder, activations, audio):
    """Return the lines before and after the trials."""
    tracker = Tracker(activations, {}, 2)
    before = [track.notes for track in tracker.tracks()]
    return before, rescore(job_of(decoder, audio), activations, tracker, [])


@pytest.mark.parametrize(
    ("method", "steps", "cents", "level_db", "stem_db"),
    [("spectrum", 30, 2, 0.5, 32), ("waveform", 25, 8, 2, 28.5)],
)
def test_the_fit_recovers_pitch_and_loudness(decoder, method, steps, cents, level_db, stem_db):
    lines, frames = [HIGH[:3], LOW[:3]], 90
    truth = [perform(lines[0], BRIGHT, frames, cents=20), perform(lines[1], HOLLOW, frames, cents=-15)]
    audio = truth[0][2] + truth[1][2]
    starts = initial_controls(ideal_activations(lines, frames), lines, signal_of(audio[:-1]))
    fit = fit_chunk(decoder, starts, UNKNOWN, audio[None], FitSettings(method=method, steps=steps))
    for controls, stem, (partials, _, sound) in zip(fit.controls, fit.stems, truth, strict=True):
        assert (
            np.median(np.abs(hz_to_midi(controls.f0_hz) - hz_to_midi(partials.f0_hz.numpy()))) < cents / 100
        )
        assert np.median(np.abs(controls.loudness_db - partials.level_db().numpy())) < level_db
        assert snr_db(sound, stem[0]) > stem_db


def test_the_fit_leaves_right_notes_alone(decoder):
    assert rescored(decoder, ideal_activations([HIGH, LOW], FRAMES), mixed())[1] == [HIGH, LOW]


@pytest.mark.parametrize("error", [-12, 12])
def test_an_octave_error_is_corrected(decoder, error):
    wrong = [*HIGH[:3], (90, 120, 55 + error), *HIGH[4:]]
    low = [(first, stop, note - 8) for first, stop, note in LOW]
    assert rescored(decoder, ideal_activations([wrong, low], FRAMES), mixed(low=low)) == (
        [wrong, low],
        [HIGH, low],
    )


def test_a_false_note_is_dropped(decoder):
    played = HIGH[:3] + HIGH[4:]
    activations = ideal_activations([[*played, (90, 120, 56)], LOW], FRAMES, embeddings=[0, 0])
    activations.salience[90:120, 56] = -0.55
    before, after = rescored(decoder, activations, mixed(high=played))
    assert (90, 120, 56) in before[0]
    assert after == [played, LOW]


def test_a_unison_is_kept(decoder):
    high = [*HIGH[:3], (90, 120, 45), *HIGH[4:]]
    assert rescored(decoder, ideal_activations([high, LOW], FRAMES), mixed(high=high))[1] == [high, LOW]


def test_a_high_player_does_not_take_a_low_player_s_attacks(decoder):
    frames, high = 120, line([60, 62], length=60)
    low = [FrameNote(first, first + 8, 15 + first // 30) for first in range(4, 110, 15)]
    truth = [perform(high, BRIGHT, frames)[2], perform(low, BRIGHT[:6], frames)[2]]
    audio = sum(truth)
    starts = initial_controls(ideal_activations([high, low], frames), [high, low], signal_of(audio[:-1]))
    fit = fit_chunk(decoder, starts, UNKNOWN, audio[None], FitSettings())
    assert snr_db(truth[0], fit.stems[0, 0]) > 34.5


def test_a_missed_note_is_found(decoder):
    activations = ideal_activations([HIGH, LOW], FRAMES)
    activations.salience[90:120, 55] = -1.3
    assert rescored(decoder, activations, mixed()) == ([HIGH[:3] + HIGH[4:], LOW], [HIGH, LOW])


def test_notes_given_to_the_wrong_player_after_a_unison_are_handed_back(decoder):
    high, low = line([50, 52, 46, 45, 49, 52, 50, 49]), line([42, 41, 46, 47, 44, 42, 41, 43])
    before, after = rescored(
        decoder, ideal_activations([high, low], FRAMES, embeddings=[0, 0]), mixed(high, low)
    )
    assert (90, 120, 47) in before[0]
    assert after == [high, low]


def test_whole_tracks_go_to_the_queries_whose_timbre_fits(decoder):
    autoencoder = load_autoencoder("ddsp", torch.device("cpu"))
    clips = [perform(line([45, 47, 48]), shape, 90)[2] for shape in (HOLLOW, BRIGHT)]
    timbres = [autoencoder.encoder(clip[None])[0].mean(0).numpy() for clip in clips]
    # The embeddings say nothing, and the registers point the wrong way.
    queries = {i: replace(query(0, register), timbre=timbres[i]) for i, register in enumerate((47, 46))}
    activations = ideal_activations([HIGH, LOW], FRAMES, embeddings=[0, 0], queries=2)
    tracker = Tracker(activations, queries, 2)
    assert [track.notes for track in tracker.tracks()] == [HIGH, LOW]
    assert rescore(job_of(decoder, mixed()), activations, tracker, []) == [LOW, HIGH]


def test_trial_fits_correct_notes_on_and_after_a_seam(decoder, monkeypatch):
    monkeypatch.setattr(chunking, "LONGEST", 80)  # seams at frames 80 and 160
    low = [note._replace(pitch=note.pitch - 8) for note in LOW]
    wrong = [*HIGH[:5], FrameNote(150, 180, HIGH[5].pitch + 12), *HIGH[6:]]
    activations, done = ideal_activations([wrong, low], FRAMES), []
    activations.salience[HIGH[7].span, HIGH[7].pitch] = -1.3
    tracker = Tracker(activations, {}, 2)
    assert [track.notes for track in tracker.tracks()] == [wrong[:7], low]
    job = job_of(decoder, mixed(low=low), lambda _, share: done.append(share))
    after = rescore(job, activations, tracker, [])
    assert done == pytest.approx([1 / 3, 2 / 3, 1])
    assert after == [HIGH, low]


@pytest.mark.parametrize(("low", "carried"), [(HIGH, 0.5), (LOW, 0)], ids=["unison", "apart"])
def test_timbre_is_carried_over_a_seam_only_in_unison(decoder, monkeypatch, cores, low, carried):
    cores(1)
    chunks = []

    def recorded(decoder, starts, *rest):
        chunks.append((*starts, *descend_chunks(decoder, starts, *rest)))
        return chunks[-1][1:]

    monkeypatch.setattr(chunking, "LONGEST", FRAMES // 2)
    monkeypatch.setattr("hybrid_umss.fitting.lines.descend_chunks", recorded)
    audio = mixed(low=low)
    starts = initial_controls(ideal_activations([HIGH, low], FRAMES), [HIGH, low], signal_of(audio))
    assert not any(start.timbre.any() for start in starts)
    descend_lines(job_of(decoder, audio), starts)
    (_, first_fit), (second_starts, _) = chunks
    for fitted, start in zip(first_fit.controls, second_starts, strict=True):
        learned = fitted.timbre.mean(axis=0)
        assert np.abs(learned).max() > 0.05
        assert np.abs(start.timbre - carried * learned).max() < 1e-5


def test_the_wiener_filter_leaves_out_the_background_s_share():
    spectrum = torch.ones(1, 1, 3, dtype=torch.complex64)
    powers, background = torch.tensor([[[2.0, 2.0, 2.0]], [[2.0, 2.0, 0.0]]]), torch.tensor([0.0, 2.0, 2.0])
    share = WienerFilter(spectrum, powers, background, torch.eye(2)[..., None] > 0, torch.ones(2, 1))
    first, second = (stem.real.flatten().tolist() for stem in share(spectrum))
    assert first == pytest.approx([1 / 2, 1 / 3, 1 / 2])
    assert second == pytest.approx([1 / 2, 1 / 3, 0])


def stems_of(truth, gains, rounds):
    """Return the ratio of each true image to its stem's error, when the model is exact."""
    images = [torch.tensor(gain)[:, None] * sound for gain, (_, _, sound) in zip(gains, truth, strict=True)]
    sources = [FittedSound(partials, note) for partials, note, _ in truth]
    stems = split(sum(images), RATE, sources, torch.full((1025,), 1e-10), rounds)
    return np.array([snr_db(image, stem) for image, stem in zip(images, stems, strict=True)])


def test_coherence_separates_an_octave_better_than_masks():
    low = 45 - LOWEST_NOTE + 12
    truth = [perform([(5, 115, low + 12)], BRIGHT, 120, cents=8), perform([(5, 115, low)], BRIGHT, 120)]
    gain_db = stems_of(truth, [[1.0], [1.0]], 3) - stems_of(truth, [[1.0], [1.0]], 0)
    assert gain_db.min() > 12.5


def test_stereo_position_separates_a_unison():
    first, second = line([45, 50, 52, 48]), line([38, 44, 40, 48])
    truth = [perform(first, BRIGHT, 120, cents=2), perform(second, BRIGHT, 120)]
    centred, apart = (stems_of(truth, gains, 3) for gains in ([[0.7, 0.7]] * 2, [[0.9, 0.4], [0.4, 0.9]]))
    assert centred == pytest.approx(stems_of(truth, [[1.0], [1.0]], 3), abs=0.2)
    assert (apart - centred).min() > 2.5
