"""Whether a piano or a guitar is known to play alone, and the weights that decide it."""

import click
import numpy as np
import torch

from benchmarks.confidence import best_weights
from benchmarks.recitals import Recitals
from benchmarks.tables import header, row
from hybrid_umss.audio import Recording
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import RATE
from hybrid_umss.models import load_cerberus, load_network
from hybrid_umss.separation import soloist
from hybrid_umss.transcription.note_model import MsiNoteModel

RESTING = 0.1  # A window with less than this share of the soloist's mean power is not learned from.


@click.command()
@click.option("--count", default=120, help="How many recitals of 12 s to generate.")
def main(count: int) -> None:
    """Fit the weights of separation/soloist.py to generated recitals, and count what they decide.

    A third have a soloist, from 15 dB under the piano or guitar to 5 dB over it.
    """
    cpu, recitals = torch.device("cpu"), Recitals()
    notes, cerberus = MsiNoteModel.of(load_network("msi-dis", cpu)), load_cerberus("cerberus", cpu)
    examples, kinds = [], dict[str, list[list[dict[str, float] | None]]]()
    for index in range(count):
        rng, instrument = np.random.default_rng([21, index]), "piano" if index % 4 else "guitar"
        solo_db = None if index % 3 else rng.uniform(-15, 5)
        recital = recitals.draw(instrument, solo_db, rng)
        recording = Recording((recital.chords + recital.solo)[:, None], RATE)
        windows = list(soloist.evidence(cerberus, recording, notes.analyse(Signal.of(recording, cpu))))
        kind = f"A {instrument} alone" if solo_db is None else f"A {'quiet ' * (solo_db < -5)}soloist"
        kinds.setdefault(kind, []).append(windows)
        for window, solo in zip(windows, np.array_split(recital.solo, len(windows)), strict=True):
            if window and solo.var() >= RESTING * recital.solo.var():
                examples.append([*(window[name] for name in soloist.WEIGHTS), solo_db is not None])
    soloist.WEIGHTS.update(
        zip(soloist.WEIGHTS, best_weights(np.array(examples)).round(2).tolist(), strict=True)
    )
    print(soloist.WEIGHTS)
    print(header("Recitals", "Count", "A soloist is found"))
    for kind, cases in sorted(kinds.items()):
        print(row(kind, len(cases), sum(soloist.is_convincing(case, len(case)) for case in cases)))
