"""The multichannel Wiener filter, which shares a spectrogram out by the sources' powers and positions."""

import torch
from einops import einsum
from torch import Tensor

from hybrid_umss.ddsp.spectrum import WINDOW
from hybrid_umss.fitting import spatial

EXPONENT = 0.85  # This is under the Wiener filter's 1, because the model's powers are only estimates.
FLOOR = 1e-12
LEAK = 0.003  # Every source gets this share of every bin, so that position can overrule a wrong note.
UNISON_REACH = 3  # rows either side of a unison in which the window still sees it
MASK_ROUNDS = 2
MOST_DIRECTIONS = 6  # The filter's cost grows with the cube of this.
FAINTEST_DIRECTION = 1e-4  # Channels that differ by less than this share of the power are copies.


class WienerFilter:
    """Splits a spectrogram like the one that it was built on. The background's share goes to no source.

    With one channel, or copies of one, it is a mask for each source.

    Args:
        spectrum: (channel, frame, bin).
        powers: (source, frame, bin), as fitted.
        background: (bin,) or (frame, bin), the background's power.
        together: (source, source, frame), true where two sources have one pitch, and on the diagonal.
        channel_shares: (source, channel), the share of each source's power in each channel.
    """

    def __init__(
        self, spectrum: Tensor, powers: Tensor, background: Tensor, together: Tensor, channel_shares: Tensor
    ) -> None:
        self.basis = _main_directions(spectrum, min(max(len(powers), 2), MOST_DIRECTIONS))
        self.spatial = len(self.basis) > 1 and len(powers) > 1
        if self.spatial:  # The fit cannot divide a unison's power, so its players start with equal shares.
            shares = together / together.sum(1, keepdim=True)
            powers = einsum(shares, powers, "source other frame, other frame bin -> source frame bin")
        weights = powers**EXPONENT
        self.masks = weights / (weights.sum(0) + background**EXPONENT + FLOOR)
        if not self.spatial:
            return
        fitted, inside = self.masks.lerp(self.masks.mean(0), LEAK), self._project(spectrum)
        expected = einsum(self.basis, channel_shares, self.basis, "i c, source c, j c -> source i j")
        bins, players = WINDOW // 2 + 1, together.sum(1).float()
        alone = torch.max_pool1d(players, 2 * UNISON_REACH + 1, 1, UNISON_REACH) == 1
        learned = spatial.learn_covariances(
            inside[:, ::2, :bins], fitted[:, ::2, :bins], alone[:, ::2], expected
        )
        # Above 8 kHz, a source keeps the mean covariance of the octave below.
        above = learned[..., bins // 2 :].mean(-1, keepdim=True).expand(-1, -1, -1, spectrum.shape[-1] - bins)
        self.covariances = torch.cat([learned, above], -1)
        self.masks = fitted
        for _ in range(MASK_ROUNDS):
            self.masks = spatial.updated_masks(fitted, self.masks, self.covariances, inside)
        self.images = spatial.Images(self.masks, self.covariances)

    def __call__(self, spectrum: Tensor) -> list[Tensor]:
        """Return (channel, frame, bin) for each source. `spectrum` may stop short of the highest bins."""
        bins = spectrum.shape[-1]
        masks = self.masks[..., :bins]
        if not self.spatial:
            return [spectrum * mask for mask in masks]
        inside = self._project(spectrum)
        images = self.images(inside)
        if len(inside) == len(spectrum):
            return images
        outside = spectrum - _mix(self.basis.T, inside)
        return [_mix(self.basis.T, image) + outside * mask for image, mask in zip(images, masks, strict=True)]

    def _project(self, spectrum: Tensor) -> Tensor:
        return spectrum if len(self.basis) == len(spectrum) else _mix(self.basis, spectrum)


def _main_directions(spectrum: Tensor, most: int) -> Tensor:
    """Return (direction, channel): the channels if all are needed, or else their principal components."""
    rows = torch.view_as_real(spectrum[:, ::4]).flatten(1)
    values, vectors = torch.linalg.eigh((rows @ rows.T).cpu())
    count = min(most, max(1, int((values > FAINTEST_DIRECTION * values.sum()).sum())))
    return (torch.eye(count) if count == len(spectrum) else vectors.T[-count:]).to(spectrum.device)


def _mix(matrix: Tensor, spectrum: Tensor) -> Tensor:
    parts = torch.view_as_real(spectrum)
    return torch.view_as_complex((matrix @ parts.flatten(1)).unflatten(1, parts.shape[1:]))
