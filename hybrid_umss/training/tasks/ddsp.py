"""The DDSP autoencoder's losses on solos."""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.ddsp.autoencoder import Autoencoder
from hybrid_umss.ddsp.partials import harmonic_count
from hybrid_umss.ddsp.spectrum import WINDOW, power_spectrogram
from hybrid_umss.ddsp.synth import synthesize
from hybrid_umss.dsp.losses import kl_divergence, multiscale_spectral_loss
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.mel import mel_bank
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.pitch_search import refine_pitch
from hybrid_umss.dsp.stft import power, stft
from hybrid_umss.frames import HOP, RATE
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.mixtures import Batch, Mixtures
from hybrid_umss.training.tasks.analysis_losses import weighted_mean
from hybrid_umss.training.tasks.base import Task

TIMBRE_NOISE = 0.15  # This noise makes the space smooth, so that the fit can descend in it.
POOLED_CHANCE = 0.35  # of decoding a whole phrase from its mean timbre, which keeps pitch out of the space
FLOOR = 1e-7  # in power, for a signal whose RMS is near 1
STRIDE = 4


class DdspTask(Task):
    """Reconstructs dry solos from their true pitch, their loudness and their encoded timbre."""

    model: Autoencoder

    def mixtures(self, material: Material) -> Mixtures:
        return Mixtures(material, self.stage.frames, part_chances=(1.0,), room_chance=0.0)

    def forward(self, batch: Batch, rng: np.random.Generator) -> dict[str, Tensor]:
        audio, frames = batch.sources[:, 0], batch.note.shape[-1]
        sounding = (batch.note[:, 0] > 0).float()
        generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
        timbre = self.model.encoder(audio)[:, :frames]
        sounding_frames = sounding.sum(1).clamp(min=1)[:, None, None]
        mean = (timbre * sounding[..., None]).sum(1, keepdim=True) / sounding_frames
        pooled = torch.from_numpy(rng.random(len(audio)) < POOLED_CHANCE).to(audio.device)
        noise = TIMBRE_NOISE * torch.randn(timbre.shape, generator=generator).to(audio.device)

        f0_hz = midi_to_hz(_pitch(batch))
        noisy_timbre = torch.where(pooled[:, None, None], mean, timbre) + noise
        shape = self.model.decoder(f0_hz, noisy_timbre, harmonic_count(float(f0_hz.min()), RATE))
        partials = shape.at_level(loudness_db(audio)[:, :frames]).scaled(sounding)

        estimate = power_spectrogram(partials, blur_cents=3, stride=STRIDE) + FLOOR
        reference = power(stft(audio, WINDOW, STRIDE * HOP))[:, : estimate.shape[1]] + FLOOR
        weights, bank = sounding[:, ::STRIDE], mel_bank(WINDOW, 128, audio.device)
        divergence = kl_divergence(reference.sqrt(), estimate.sqrt()).sum(-1) / reference.sqrt().sum(-1)
        mel_error = 10 * torch.log10((reference @ bank) / (estimate @ bank)).abs().mean(-1)
        values = {
            "spectrum": weighted_mean(divergence.clamp(max=2), weights),
            "mel_db": weighted_mean(mel_error, weights),
            "timbre_size": weighted_mean(timbre.square().mean(-1), sounding),
            "timbre_spread": weighted_mean((timbre - mean).square().mean(-1), sounding),
        }
        if "multiscale" in self.stage.losses:
            gate = sounding.repeat_interleave(HOP, 1)
            synthesis = synthesize(partials, generator)
            values["multiscale"] = multiscale_spectral_loss(audio * gate, synthesis * gate)
        return values


def _pitch(batch: Batch) -> Tensor:
    """Return the sampler's exact pitch, (batch, frame), or a recording's notes refined on its sound."""
    note, pitch = batch.note[:, 0].float(), batch.pitch[:, 0].clone()
    for item in (pitch.isnan().all(1) & note.any(1)).nonzero()[:, 0]:
        pitch[item] = refine_pitch(batch.sources[item, 0], torch.where(note[item] > 0, note[item], 60))
    return torch.where(note > 0, torch.where(pitch.isnan(), note, pitch), 60)
