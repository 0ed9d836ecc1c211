"""Render the piano and the drums that the tests mix.

python -m scripts.dev.make_band_fixture /usr/share/sounds/sf2/FluidR3_GM.sf2 tests/fixtures/band

That SoundFont is Frank Wen's, under the MIT licence.
"""

import sys
from pathlib import Path

import soundfile

from benchmarks.rendered_bands import play
from hybrid_umss.controls import Note
from hybrid_umss.dsp.resample import resample
from hybrid_umss.frames import RATE
from hybrid_umss.training.data.sources.arranger import CLOSED_HAT, KICK, SNARE

CHORDS = [(48, 55, 64), (43, 55, 62), (45, 57, 60), (41, 53, 60)] * 2
EXAMPLES_RATE, SECONDS = 22_050, 4

if __name__ == "__main__":
    soundfont, folder = map(Path, sys.argv[1:])
    piano = [Note(i / 2, i / 2 + 0.45, key, 90) for i, chord in enumerate(CHORDS) for key in chord]
    drums = [Note(i / 4, i / 4 + 0.1, (KICK, CLOSED_HAT, SNARE, CLOSED_HAT)[i % 4], 100) for i in range(16)]
    folder.mkdir(exist_ok=True)
    for name, notes in {"piano": piano, "drums": drums}.items():
        [audio] = play(soundfont, 0, name == "drums", [notes], SECONDS)
        soundfile.write(folder / f"{name}.flac", resample(0.03 * audio, RATE, EXAMPLES_RATE), EXAMPLES_RATE)
