"""A small network from the trunk's features to the DDSP decoder's timbre vectors. It is not in the U-Net."""

from torch import Tensor, nn

from hybrid_umss.networks.analysis import TrunkOutput, cell_network

TIMBRE_SIZE = 32


class CellTimbreFilter(nn.Module):
    """Estimates the timbre of one note of a mixture, in the DDSP decoder's coordinates."""

    def __init__(self, channels: int, ddsp_size: int, width: int = 160) -> None:
        super().__init__()
        self.filter = cell_network(channels, width, TIMBRE_SIZE)
        self.to_ddsp = nn.Linear(TIMBRE_SIZE, ddsp_size)
        # Until it is trained, a fit starts from the centre of the timbre space.
        for parameter in self.to_ddsp.parameters():
            nn.init.zeros_(parameter)

    def forward(self, trunk: TrunkOutput, notes: Tensor) -> Tensor:
        """Map note indices (batch, step, k) to timbre vectors (batch, step, k, dimension)."""
        return self.to_ddsp(self.filter(trunk.cells(notes))).float()
