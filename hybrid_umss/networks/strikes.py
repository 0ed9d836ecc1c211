"""Two small networks that say whether a key was struck: one by the sound, and one with the score as well."""

from torch import nn


class StrikeNet(nn.Module):
    """`sound` and `verdict` each map (..., feature) to (..., 1), the log odds that a key was struck."""

    KIND = "strikes"

    def __init__(self, sound_features: int, verdict_features: int, width: int = 96) -> None:
        super().__init__()
        self.sound, self.verdict = (
            _perceptron(sound_features, width),
            _perceptron(verdict_features, width // 2),
        )


def _perceptron(features: int, width: int) -> nn.Module:
    layers = nn.Linear(features, width), nn.ReLU(), nn.Linear(width, width // 2), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(width // 2, 1))
