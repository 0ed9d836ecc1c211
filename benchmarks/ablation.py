"""An ablation study: the fit with one part of the method removed at a time."""

import copy
import math
from dataclasses import replace

import click
import torch
from torch import Tensor

from benchmarks import scoring
from benchmarks.cases import read_suite
from benchmarks.options import cases_option
from benchmarks.tables import header, row
from benchmarks.variants import COLUMNS, Variant, compare
from hybrid_umss.ddsp.autoencoder import LOW_HARMONICS, Decoder
from hybrid_umss.ddsp.partials import BANDS, band_centres
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.networks.msi import MsiNetwork


class NoDescent(FitSettings):
    """Takes no steps, but keeps the trial fits, the coherence step and the refiner, unlike `steps=0`."""

    def step_count(self) -> int:
        return 0

    def coherence_rounds(self) -> int:
        return FitSettings(quality=self.quality).coherence_rounds()

    def rescores(self) -> bool:
        return FitSettings(quality=self.quality).rescores()

    def refines(self) -> bool:
        return FitSettings(quality=self.quality).refines()


class NoTrialFits(FitSettings):
    def rescores(self) -> bool:
        return False


class NoCoherence(FitSettings):
    def coherence_rounds(self) -> int:
        return 0


class NoRefiner(FitSettings):
    def refines(self) -> bool:
        return False


class SlopeDecoder(Decoder):
    """Harmonics that fall by 6 dB an octave over white noise 40 dB down, whatever the pitch and timbre."""

    def raw(self, f0_hz: Tensor, timbre: Tensor) -> Tensor:
        """Return the output that `read` turns into that sound. The loss calls this, and not `forward`."""
        f0_hz, device = f0_hz.detach()[..., None], f0_hz.device
        # The envelope is flat under the last low harmonic, and the low harmonics' gains give the slope there.
        envelope = -(band_centres(device) / f0_hz).clamp(min=LOW_HARMONICS).log()
        low = (LOW_HARMONICS / torch.arange(1, LOW_HARMONICS + 1, device=device)).log()
        noise = torch.full_like(envelope, math.log(0.01))
        tilt = torch.arange(BANDS, device=device) * (-4 / BANDS)  # `read` adds this, and takes 2 from noise.
        return torch.cat([envelope - tilt, noise - tilt + 2, low.expand(*f0_hz.shape[:-1], -1)], -1) / 2


def with_constant_timbre(network: MsiNetwork) -> MsiNetwork:
    """Return a copy whose timbre vectors are all zero. `constant_timbre` does not affect the trial fits."""
    network = copy.deepcopy(network)
    for parameter in network.timbre_filter.to_ddsp.parameters():
        torch.nn.init.zeros_(parameter)
    return network


def ablations(model: str, steps: int | None) -> dict[str, Variant]:
    """Return the variant of each of the table's rows, by label."""
    full = Variant.load(model, FitSettings(steps=steps))
    slope = SlopeDecoder(full.decoder.size, full.decoder.width).requires_grad_(False)
    return {
        "The full fit": full,
        "No descent": replace(full, settings=NoDescent()),
        "No trial fits": replace(full, settings=NoTrialFits(steps=steps)),
        "No coherence step": replace(full, settings=NoCoherence(steps=steps)),
        "No refiner": replace(full, settings=NoRefiner(steps=steps)),
        "Constant timbre vectors": replace(full, network=with_constant_timbre(full.network)),
        "A fixed slope for the decoder": replace(full, decoder=slope),
    }


@click.command()
@click.argument("suites", nargs=-1)
@cases_option
@click.option("--model", default="msi-dis")
@click.option("--steps", type=click.IntRange(1), help="The steps of the descent, for a quick try.")
@click.option("--seconds", type=float, help="The length of each case, for a quick try.")
def main(suites: tuple[str, ...], pattern: str, model: str, steps: int | None, seconds: float | None) -> None:
    """Fit SUITES, by default duets and rooms, with a query for each part and one change in each row."""
    cases = {suite: read_suite(suite, pattern, seconds) for suite in suites or ("duets", "rooms")}
    variants = ablations(model, steps)
    print(header("Suite", "Change", *scoring.headings(COLUMNS)))
    for suite, suite_cases in cases.items():
        for label, summary in compare(suite_cases, variants).items():
            print(row(f"`{suite}`", label, *scoring.cells(summary, COLUMNS)))
