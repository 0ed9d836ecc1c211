"""The five models of Lin et al. (2021), as choices among one set of parts."""

from dataclasses import dataclass

from torch import Tensor, nn


@dataclass(frozen=True)
class Variant:
    """Which parts a model has. `msi-dis` and `msi` differ only in the loss that trains them."""

    transcribes: bool
    separates: bool
    disentangles: bool


VARIANTS = {
    "msi-dis": Variant(transcribes=True, separates=True, disentangles=True),
    "msi": Variant(transcribes=True, separates=True, disentangles=True),
    "multi-task": Variant(transcribes=True, separates=True, disentangles=False),
    "mss-only": Variant(transcribes=False, separates=True, disentangles=False),
    "amt-only": Variant(transcribes=True, separates=False, disentangles=False),
}


def variant_named(name: str) -> Variant:
    if name not in VARIANTS:
        raise ValueError(f"there is no variant {name!r}; choose from {', '.join(VARIANTS)}")
    return VARIANTS[name]


class Disentangler(nn.Module):
    """Applies equations 10 to 12 to every skip connection, so that no pitch can bypass them.

    Args:
        pitch_extractor: Turns a posterior (batch, time, 89) into a (gamma, beta) for each level.
        timbre_filters: One convolution for each level.
    """

    def __init__(self, pitch_extractor: nn.Module, timbre_filters: list[nn.Module]) -> None:
        super().__init__()
        self.pitch_extractor, self.timbre_filters = pitch_extractor, nn.ModuleList(timbre_filters)

    def forward(self, skips: list[Tensor], posterior: Tensor) -> list[Tensor]:
        levels = zip(self.timbre_filters, skips, self.pitch_extractor(posterior), strict=True)
        return [gamma * timbre_filter(skip) + beta for timbre_filter, skip, (gamma, beta) in levels]
