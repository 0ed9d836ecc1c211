"""Whether the U-Net's decoder plays the notes that it is given."""

from collections import defaultdict

import click
import numpy as np
import torch

from benchmarks.cases import read_suite
from benchmarks.options import cases_option
from hybrid_umss.controls import Note
from hybrid_umss.devices import choose_device
from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE, NOTES, RATE
from hybrid_umss.inputs import read_ensemble, read_recording
from hybrid_umss.models import load_any_network
from hybrid_umss.progress import no_progress
from hybrid_umss.separation.unet_decoding import Separator, make_separator, runs
from hybrid_umss.separation.unet_synthesis import Loan, borrow, perform

SHIFTS = (-4, -3, -2, -1, 1, 2, 3, 4)


def moved_notes(separator: Separator, source: int, rng: np.random.Generator) -> list[Loan]:
    loans = []
    for first, stop, key in runs(separator.classes[source]):
        new = rng.choice([key + shift for shift in SHIFTS if 0 <= key + shift < NOTES])
        loans.append(Loan(Note(first * FRAME_S, stop * FRAME_S, LOWEST_NOTE + int(new)), first, stop))
    return loans


def hits(separator: Separator, source: int, loans: list[Loan], hop_frames: int) -> list[bool]:
    audio = np.zeros(len(separator.audio) + RATE, np.float32)
    for start_s, sound in perform(separator, source, loans, seed=0):
        audio[start_s * RATE :][: len(sound)] += sound
    pitch = hz_to_midi(crepe_pitch(torch.from_numpy(audio), hop_frames)[0]).numpy()
    times = np.arange(len(pitch)) * hop_frames * FRAME_S
    spans = [((times >= loan.note.start_s) & (times < loan.note.end_s), loan.note.midi) for loan in loans]
    return [bool(hit) for inside, midi in spans for hit in np.abs(pitch[inside] - midi) <= 0.5]


@click.command()
@click.argument("suite")
@click.argument("models", nargs=-1, required=True)
@cases_option
@click.option("--seconds", default=10.0, help="The length of each case.")
@click.option("--hop-frames", default=12, help="CREPE's hop, in frames of 16 ms.")
@torch.no_grad()
def main(suite: str, models: tuple[str, ...], pattern: str, seconds: float, hop_frames: int) -> None:
    """Replace every note in SUITE by one 1 to 4 semitones away, and have each of MODELS play it.

    The figures are shares of the frames inside new notes that CREPE finds within 50 cents, whatever its
    confidence. Passing the recording through scores nothing.

    \b
    aligned  each new note has the timbre of the note that it replaces, as in Lin et al.
    play     `separate --play` chooses the timbres, and may find a played note of that very pitch
    """
    cases = read_suite(suite, pattern)
    for model in models:
        network, found = load_any_network(model, choose_device("auto")), defaultdict(list)
        rng = np.random.default_rng(0)
        for case in cases:
            ensemble = read_ensemble(sorted(case.queries.values()))
            recording = read_recording(case.mix_file, end_s=seconds)
            separator = make_separator(network, recording, ensemble, False, no_progress)
            for source in range(len(separator.sources)):
                if loans := moved_notes(separator, source, rng):
                    chosen = borrow(separator, source, [loan.note for loan in loans])
                    found["aligned"] += hits(separator, source, loans, hop_frames)
                    found["play"] += hits(separator, source, chosen, hop_frames)
        shares = (f"{name} {np.mean(frames):.1%} of {len(frames)} frames" for name, frames in found.items())
        print(model, *shares, sep="  ")
