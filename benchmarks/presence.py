"""The weights that decide whether a track is a query's instrument, fitted to generated mixtures."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import click
import numpy as np
import torch
from scipy.special import expit

from benchmarks.confidence import area_under_curve, best_weights, held_out_logits
from benchmarks.options import ROOT
from benchmarks.tables import header, row
from hybrid_umss.audio import Recording
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import LEARNED
from hybrid_umss.models import load_network
from hybrid_umss.training.data.material import Material, read_folder
from hybrid_umss.training.data.mixtures import ABSENT, Mixtures
from hybrid_umss.training.data.players import load_players, sections
from hybrid_umss.training.data.variety import Variety
from hybrid_umss.training.recipe import read_recipe
from hybrid_umss.transcription import sameness
from hybrid_umss.transcription.activations import NoteModel, Query
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.queries import built_in_query, query_from_clip
from hybrid_umss.transcription.tracking import Tracker, count_sources

MIX_FRAMES, QUERY_FRAMES = 400, 250
CLIPS = 3  # queries of each instrument, by each half of the players
ASKED_ABSENT = 3  # queries for each mixture whose instruments it lacks
BUILT_IN_CHANCE = 0.25
PARTS = (0.2, 0.5, 0.2, 0.1)  # the chances of one to four players
VARIETY = Variety(
    lead_in=48,
    measured_room_chance=0.4,
    soft_chance=0.7,
    tilt_db=2.0,
    fall_db=1.0,
    family_chance=0.3,
    phone_chance=0.08,
    words_chance=0.7,
)


def halves() -> list[Material]:
    """Return the shipped recipe's sampled players in two halves: one for mixtures, and one for queries."""
    *_, recipe = read_recipe(ROOT / "configs" / "msi-dis.yaml").by_stage().values()
    data = replace(recipe.data, solos=None, unlabelled=None, more_unlabelled={}, validation_soundfonts=[])
    training, validation = load_players(data)
    rooms, rosters = read_folder(data.rooms, [], "rooms")[0], sections(training + validation).values()
    return [Material([entry for roster in rosters for entry in roster[half::2]], rooms) for half in (0, 1)]


def _signal(audio: torch.Tensor, model: NoteModel) -> Signal:
    return Signal.of(Recording(audio.numpy()[:, None], RATE), model.device)


def clip_queries(model: NoteModel, material: Material, rng: np.random.Generator) -> dict[str, list[Query]]:
    queries = {}
    for name, roster in sections(material.players).items():
        solos = Mixtures(replace(material, players=roster), QUERY_FRAMES, (1.0,), variety=VARIETY)
        found = (query_from_clip(model, _signal(solos.batch(1, rng).mix[0], model)) for _ in range(CLIPS))
        queries[name] = [query for query in found if query] or [built_in_query(model, name)]
    return queries


def questions(model: NoteModel, count: int) -> Iterator[tuple[dict[str, float], bool]]:
    """Ask so many mixtures for one instrument at a time. Yield the evidence, and whether that plays."""
    rng, materials = np.random.default_rng(23), halves()
    for players, others in (materials, materials[::-1]):
        clips, mixtures = (
            clip_queries(model, others, rng),
            Mixtures(players, MIX_FRAMES, PARTS, variety=VARIETY),
        )
        for _ in range(count // 2):
            batch = mixtures.batch(1, rng)
            playing = {LEARNED[index] for index in batch.instrument[0].tolist() if index != ABSENT}
            absent = rng.permutation(sorted(clips.keys() - playing))[:ASKED_ABSENT].tolist()
            names = [*sorted(playing & clips.keys()), *absent]
            queries = [
                built_in_query(model, name)
                if rng.random() < BUILT_IN_CHANCE
                else clips[name][rng.integers(len(clips[name]))]
                for name in names
            ]
            activations = model.analyse(_signal(batch.mix[0], model), queries)
            for index, (name, query) in enumerate(zip(names, queries, strict=True)):
                track = Tracker(activations, {index: query}, count_sources(activations)).tracks()[0]
                if track.notes:
                    yield sameness.evidence(track.sound, query, activations.instruments), name in playing


def report(rows: np.ndarray) -> None:
    """Print the weights for rows of evidence that end in the answer, and how well they are calibrated."""
    logits = held_out_logits(rows)
    print(header("Chance, as fitted to the other half", "Queries", "Their instrument plays"))
    for low, high in pairwise((0, 0.1, 0.5, 0.9, 1)):
        if (inside := (expit(logits) > low) & (expit(logits) <= high)).any():
            print(row(f"{low:.0%} to {high:.0%}", inside.sum(), f"{rows[inside, -1].mean():.0%}"))
    print(f"\nAUC {area_under_curve(np.c_[logits, rows[:, -1]], np.ones(1)):.3f}")
    print(dict(zip(sameness.WEIGHTS, best_weights(rows).round(2).tolist(), strict=True)))


@click.command()
@click.option("--count", default=160, help="How many mixtures of 6 s to generate.")
@click.option("--model", default="msi-dis")
def main(count: int, model: str) -> None:
    """Print the WEIGHTS of transcription/sameness.py that suit the model, from generated mixtures alone."""
    asked = questions(MsiNoteModel.of(load_network(model, torch.device("cpu"))), count)
    report(np.array([[*(found[name] for name in sameness.WEIGHTS), plays] for found, plays in asked]))
