"""The weights that decide which instruments accompany, fitted to generated bands."""

from dataclasses import replace

import click
import numpy as np
import torch

from benchmarks.confidence import best_weights, held_out_logits
from benchmarks.options import ROOT
from benchmarks.tables import header, row
from hybrid_umss.audio import Recording
from hybrid_umss.dsp.stft import istft, power
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import SUSTAINED
from hybrid_umss.models import load_cerberus
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.separation import accompanists
from hybrid_umss.training.data.bands import Band, BandMixtures, load_bands
from hybrid_umss.training.data.variety import Variety
from hybrid_umss.training.recipe import read_recipe

FRAMES = 400
LINE_UPS = {  # how common each is taken to be
    "piano": 0.45,
    "guitar": 0.15,
    "piano+guitar": 0.05,
    "piano+bass": 0.03,
    "guitar+bass": 0.03,
    "piano+drums": 0.02,
    "guitar+drums": 0.02,
    "piano+bass+drums": 0.08,
    "guitar+bass+drums": 0.09,
    "piano+guitar+bass+drums": 0.08,
}
SOLOIST_CHANCE = 0.75
OVERLOOKED_CHANCE = 0.2  # that the fit has not heard a melody player, whose sound is then mostly left over
VARIETY = Variety(
    measured_room_chance=0.6, release_s=0.7, doubling_chance=0.25, singers_chance=0.25, words_chance=0.7
)


def material() -> Band:
    """Return the sampled instruments of Cerberus's recipe, with those that it keeps out of training."""
    *_, recipe = read_recipe(ROOT / "configs" / "cerberus.yaml").by_stage().values()
    data = replace(recipe.data, solos=None, unlabelled=None, more_unlabelled={}, validation_soundfonts=[])
    seen, unseen = load_bands(data)
    return replace(seen, keyboards=seen.keyboards + unseen.keyboards, rooms=seen.rooms + unseen.rooms)


def left_over(
    network: Cerberus, mix: torch.Tensor, solo: torch.Tensor, rng: np.random.Generator
) -> Recording:
    """Return the mix less the soloist's stem, by a Wiener filter that is about as wrong as a fit's."""
    whole, soloist = network.spectrum(mix), network.spectrum(solo)
    errors_db = rng.normal(0, 4) + rng.normal(0, 5, whole.shape[-1]) - 20 * (rng.random() < OVERLOOKED_CHANCE)
    claimed, others = (
        power(soloist) * torch.from_numpy(10 ** (errors_db / 10)).float(),
        power(whole - soloist),
    )
    left = istft(whole * others / (claimed + others + 1e-12), network.window, network.hop, len(mix))
    return Recording(left.numpy()[:, None], RATE)


def examples(network: Cerberus, count: int) -> np.ndarray:
    """Return (source, band, measure): the evidence for each source, and then whether it plays."""
    bands = {name: chance * (1 - SOLOIST_CHANCE) for name, chance in LINE_UPS.items()}
    bands |= {f"{name}+{SUSTAINED}": chance * SOLOIST_CHANCE for name, chance in LINE_UPS.items()}
    mixtures = BandMixtures(material(), network.sources, bands, FRAMES, network.hop, VARIETY)
    rng, slots, rows = np.random.default_rng(23), list(map(network.sources.index, accompanists.WEIGHTS)), []
    for _ in range(count):
        batch = mixtures.batch(1, rng)
        left = left_over(network, batch.mix[0], batch.sources[0, network.sources.index(SUSTAINED)], rng)
        amounts, totals = accompanists.measure(network, left)
        rows.append(np.c_[accompanists.evidence(amounts.sum(axis=0) / totals.sum()), batch.playing[0, slots]])
    return np.stack(rows, axis=1)


def report(sources: np.ndarray) -> None:
    """Print the errors of weights that are fitted to the other half of the bands, and the weights for all."""
    weights = {}
    print(header("Instrument", "Plays", "Missed", "Does not play", "Invented"))
    for name, rows in zip(accompanists.WEIGHTS, sources, strict=True):
        found = held_out_logits(rows) > 0
        plays, weights[name] = rows[:, -1] > 0, tuple(best_weights(rows).round(2).tolist())
        print(row(name, plays.sum(), (plays & ~found).sum(), (~plays).sum(), (found & ~plays).sum()))
    print(weights)


@click.command()
@click.option("--count", default=400, help="How many accompaniments of 6 s to generate.")
@click.option("--model", default="cerberus")
def main(count: int, model: str) -> None:
    """Print the WEIGHTS of separation/accompanists.py that suit the model, from generated bands alone."""
    report(examples(load_cerberus(model, torch.device("cpu")), count))
