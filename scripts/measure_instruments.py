#!/usr/bin/env python3
"""Measure the built-in instruments' timbres for `edit --timbre`, from a folder of single notes.

    scripts/measure_instruments.py ../shared/training/notes

The outcome is stored as spectra, not as vectors, so it stays right when the decoder is trained again.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch

from hybrid_umss.controls import Recording
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.editing.timbres import BUILT_IN, encode_clip, spectra
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io.tensors import write_arrays
from hybrid_umss.models import load_autoencoder
from hybrid_umss.training.data.samples import read_notes

PITCHES = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("notes", type=Path)
    model, vectors = load_autoencoder("ddsp", torch.device("cpu")), defaultdict(list)
    for note in read_notes(parser.parse_args().notes):
        usual = INSTRUMENTS[note.instrument]
        vector = encode_clip(model, Recording(note.audio[:RATE, None], RATE))
        if vector is not None and usual.lowest <= note.midi <= usual.highest:
            vectors[note.instrument].append(vector)
    arrays = {}
    for name, usual in INSTRUMENTS.items():
        pitches = midi_to_hz(torch.linspace(usual.lowest, usual.highest, PITCHES))
        sound = spectra(model.decoder, torch.stack(vectors[name]).mean(0), pitches)
        arrays |= {f"{name}.{field}": np.ascontiguousarray(values) for field, values in vars(sound).items()}
        print(f"{name}: {len(vectors[name])} notes")
    write_arrays(BUILT_IN, arrays)


if __name__ == "__main__":
    main()
