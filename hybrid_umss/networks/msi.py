"""MSI-DIS and its four baselines (Lin et al., 2021), in the compact layout."""

import math
from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor, nn

from hybrid_umss.networks.analysis import Analysis, TrunkOutput
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.mixer import Pointwise
from hybrid_umss.networks.timbre_filter import CellTimbreFilter
from hybrid_umss.networks.unet import UNet
from hybrid_umss.networks.variants import variant_named

Calibration = dict[str, tuple[float, float]]
"""By the name of a head of the trunk, the `(a, b)` that make `a * logit + b` its calibrated logit."""


class MsiNetwork(nn.Module):
    """The analysis half, the map to the DDSP decoder's timbre, and the U-Net if the variant separates.

    Args:
        variant: One of `VARIANTS`.
        unet_channels: The number of channels in each of the U-Net's two to five levels.
        timbre_size: The `size` of the DDSP autoencoder that this network starts.
        analysis: Arguments of `Analysis`.
        calibration: It maps the logits of `salience`, `onset` or `unison` to the scale of the shipped
            `msi-dis`, on which the tracker's thresholds are set. A head that it omits is left as it is.
    """

    KIND = "msi"

    def __init__(
        self,
        variant: str = "amt-only",
        unet_channels: Sequence[int] = (32, 48, 80),
        timbre_size: int = 8,
        analysis: dict[str, int] | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__()
        if not 2 <= len(unet_channels) <= 5:
            raise ValueError("unet_channels needs from two to five levels")
        self.variant, self.calibration = variant_named(variant), dict(calibration or {})
        for head, (a, b) in self.calibration.items():
            if head not in ("salience", "onset", "unison") or not (a > 0 and math.isfinite(a + b)):
                raise ValueError("calibration gives salience, onset or unison a positive scale and an offset")
        self.analysis = Analysis(**analysis or {})
        self.timbre_filter = CellTimbreFilter(self.analysis.trunk.narrow.out_features, timbre_size)
        self.unet = UNet(list(unet_channels), self.variant.disentangles) if self.variant.separates else None
        if self.variant.separates and not self.variant.disentangles:
            self.bridge = Pointwise(self.analysis.encoder.project.out_features, 1)

    def guides(self, trunk: TrunkOutput, encoded: Tensor) -> tuple[Tensor, Tensor]:
        """Return the U-Net's rolls for the source and for the rest: both (batch, step, note), from 0 to 1.

        A model that disentangles passes on its transcription. The others have no score between the two
        halves, only a projection of the encoder's features that the separation loss shapes.
        """
        sounding = trunk.salience[:, ::SUBFRAMES].sigmoid()
        if self.variant.disentangles:
            logits = self.analysis.transcriptor(encoded, trunk.salience)
            source = logits[:, ::SUBFRAMES].softmax(-1)[..., :-1]
        else:
            share = rearrange(self.bridge(encoded).float(), "1 step batch note -> batch step note")
            source = sounding * torch.sigmoid(3 * share)
        return source, (sounding - source).relu()


def with_silence(roll: Tensor) -> Tensor:
    """Append the probability of silence to (..., note) probabilities."""
    return torch.cat([roll, 1 - roll.sum(-1, keepdim=True)], -1)
