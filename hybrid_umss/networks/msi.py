"""MSI-DIS."""

from torch import nn

from hybrid_umss.networks.analysis import Analysis
from hybrid_umss.networks.timbre_filter import CellTimbreFilter


class MsiNetwork(nn.Module):
    """The analysis half, and the map to the DDSP decoder's timbre."""

    KIND = "msi"

    def __init__(self) -> None:
        super().__init__()
        self.analysis = Analysis()
        self.timbre_filter = CellTimbreFilter(48, 8)
