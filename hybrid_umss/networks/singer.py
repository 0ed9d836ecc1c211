"""A small network that tells singers apart by their spectral envelopes, whatever the vowel and the pitch."""

import torch
from torch import Tensor, nn

from hybrid_umss.dsp.envelope import BANDS, envelopes
from hybrid_umss.dsp.pitch import midi_to_hz

FEATURES = BANDS + 2


def singer_features(audio: Tensor, midi: Tensor, other: Tensor) -> Tensor:
    """Return the network's input (frame, feature), which is 0 in rests.

    Args:
        audio: (channel, sample).
        midi, other: (frame,), the pitches of the singer and of another voice. They are NaN in rests.
    """
    features, frames = audio.new_zeros(len(midi), FEATURES), midi.isfinite().nonzero()[:, 0]
    if len(frames):
        f0_hz, other_hz = midi_to_hz(midi[frames]), midi_to_hz(other[frames]).nan_to_num()
        bands, clear = envelopes(audio, f0_hz, other_hz, frames)
        features[frames] = torch.cat([bands / 12, (midi[frames, None] - 60) / 8, 2 * clear[:, None] - 1], 1)
    return features


class SingerNet(nn.Module):
    """Gives each frame an embedding and a weight. A voice embedding is the weighted mean over some frames.

    A frame's weight times its squared distance from a voice embedding is its cost for that singer, in nats.
    """

    KIND = "singer"

    def __init__(self, width: int = 128, size: int = 16) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(FEATURES, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, size + 1),
        )
        self.direct = nn.Linear(FEATURES, size, bias=False)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Map (..., frame, feature) to embeddings (..., frame, size) and weights, which are 0 in rests."""
        outputs = self.layers(features).float()
        weights = torch.sigmoid(outputs[..., 0]) * features.any(-1) / 8
        return outputs[..., 1:] + self.direct(features), weights


def pooled(points: Tensor, weights: Tensor) -> Tensor:
    """Return the voice embedding (..., size): the weighted mean of the frames' (..., frame, size)."""
    return (weights[..., None] * points).sum(-2) / (weights.sum(-1, keepdim=True) + 1e-6)
