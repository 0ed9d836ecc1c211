"""Measure the built-in instruments' timbres for `edit --timbre`, from folders of single notes.

python scripts/dev/measure_instruments.py DATA/notes DATA/philharmonia

The second folder gives the instruments that the first lacks.
The outcome is stored as spectra, not as vectors, so it stays right when the decoder is trained again.
"""

import argparse
from collections import defaultdict
from itertools import chain
from pathlib import Path

import numpy as np
import torch

from hybrid_umss.ddsp.autoencoder import Autoencoder
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import bin_frequencies, power, stft
from hybrid_umss.editing.edits.timbres import BUILT_IN, HARMONICS
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import INSTRUMENTS, LEARNED
from hybrid_umss.io.tensors import write_arrays
from hybrid_umss.models import load_autoencoder
from hybrid_umss.training.data.sources.samples import NoteRecording, read_notes
from hybrid_umss.training.data.sources.techniques import PLAIN_VARIANT

MOST_NOTES = 48  # for each instrument, spread over its range
WINDOW = 2048


def measure(model: Autoencoder, note: NoteRecording) -> Partials:
    """Return one frame with the harmonics of the note's loud part, and the noise that the model estimates."""
    audio = torch.from_numpy(note.audio[: 2 * RATE])
    audio, f0_hz = audio / audio.std(), midi_to_hz(torch.tensor(note.midi))
    level = loudness_db(audio)
    loud = level > level.max() - 9
    decoded = model.decoder(f0_hz, model.encoder(audio[None])[0, loud].mean(0), HARMONICS)
    multiple = bin_frequencies(WINDOW, RATE) / f0_hz
    near = (multiple - torch.arange(1, HARMONICS + 1)[:, None]).abs() < 0.25
    amplitudes = (near * power(stft(audio, WINDOW))[loud].mean(0)).sum(1).sqrt()
    return Partials(f0_hz, amplitudes / amplitudes.norm(), decoded.noise / decoded.amplitudes.norm())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("notes", type=Path)
    parser.add_argument("library", type=Path)
    arguments = parser.parse_args()
    model, notes, arrays = load_autoencoder("ddsp", torch.device("cpu")), defaultdict(list), {}
    others = read_notes(arguments.library, INSTRUMENTS.keys() - set(LEARNED), PLAIN_VARIANT)
    for note in chain(read_notes(arguments.notes), others):
        if INSTRUMENTS[note.instrument].lowest <= round(note.midi) <= INSTRUMENTS[note.instrument].highest:
            notes[note.instrument].append(note)
    for name in INSTRUMENTS:
        rising = sorted(notes[name], key=lambda note: note.midi)
        places = np.unique(np.linspace(0, len(rising) - 1, MOST_NOTES).round().astype(int))
        sounds = [vars(measure(model, rising[place])) for place in places]
        arrays |= {
            f"{name}.{field}": np.array([sound[field].numpy() for sound in sounds], np.float16)
            for field in sounds[0]
        }
        print(f"{name}: {len(sounds)} of {len(rising)} notes")
    write_arrays(BUILT_IN, arrays)


if __name__ == "__main__":
    main()
