"""The exact pitch of a solo whose notes are already known."""

import torch
from torch import Tensor

from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import stft
from hybrid_umss.frames import RATE


def refine_pitch(audio: Tensor, midi: Tensor, reach: float = 0.8) -> Tensor:
    """Search near a first guess for the pitch whose harmonics have the greatest summed magnitude.

    Args:
        audio: (sample,) at `RATE`.
        midi: (frame,), the guess.
        reach: How far to search either way, in semitones.

    Returns:
        (frame,) in MIDI notes, in steps of 2 cents.
    """
    window = 1024 if midi.min() >= 45 else 2048  # Harmonics must be at least four bins apart.
    magnitude = stft(audio, window).abs()[: len(midi)]
    candidates = midi[:, None] + torch.arange(-reach, reach + 0.01, 0.02, device=audio.device)
    harmonics = torch.arange(1, 11, device=audio.device)
    bins = (midi_to_hz(candidates)[..., None] * harmonics * (window / RATE)).clamp(1, window // 2 - 1)
    nearest = bins.round().long()
    log = (magnitude + 1e-9).log()
    below, centre, above = (log.gather(1, (nearest + k).flatten(1)).view_as(bins) for k in (-1, 0, 1))
    x = bins - nearest
    level = centre + x * (above - below) / 2 + x**2 * (above + below - 2 * centre) / 2
    return candidates.gather(1, (0.7 * level).exp().sum(-1).argmax(-1, keepdim=True))[:, 0]
