"""Solo recordings without notes, model-labelled by CREPE."""

from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy.ndimage import median_filter

from hybrid_umss.controls import Note, fill_rests, note_spans
from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.resample import for_analysis, resample
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io.results.checkpoints import cached
from hybrid_umss.training.data.folder import existing
from hybrid_umss.training.data.sources.files import read_recording
from hybrid_umss.training.data.sources.recording import SoloRecording

HOP_FRAMES = 3
VOICED = 0.5  # CREPE's confidence
RANGE_DB = 25.0  # Anything this far under the loud passages is a rest, or another player's bleed.
SMOOTHING = 5  # CREPE's frames: 240 ms, more than a cycle of vibrato
SHORTEST = 2  # CREPE's frames in a note


def read_unlabelled(folder: Path) -> list[SoloRecording]:
    """Label the recordings at `folder/INSTRUMENT/NAME.*` that have no `NAME.csv`. Each forms one group."""
    suffixes = {f".{name.lower()}" for name in (*soundfile.available_formats(), "opus", "aif")}
    paths = [path for path in sorted(existing(folder).glob("*/[!.]*")) if path.suffix.lower() in suffixes]
    recordings = [label_solo(p, p.parent.name) for p in paths if not p.with_suffix(".csv").exists()]
    return [recording for recording in recordings if recording.notes]


def label_solo(path: Path, instrument: str) -> SoloRecording:
    """Return one recording with the notes that CREPE finds in it, resampled to A = 440 Hz."""
    if instrument not in INSTRUMENTS:
        raise InputError(
            f"{path} is filed under {instrument!r}, which is not named after an instrument; "
            f"choose from {', '.join(INSTRUMENTS)}"
        )
    audio, _ = for_analysis(read_recording(path))
    curves = cached("solos", audio, lambda: torch.stack(crepe_pitch(torch.from_numpy(audio), HOP_FRAMES)))
    f0_hz, confidence = curves.numpy()
    loudness = loudness_db(torch.from_numpy(audio))[::HOP_FRAMES].numpy()
    sounding = (confidence > VOICED) & (loudness > np.quantile(loudness, 0.9) - RANGE_DB)
    pitch = median_filter(hz_to_midi(fill_rests(f0_hz, sounding)), SMOOTHING)
    tuning = float(np.angle(np.exp(2j * np.pi * pitch[sounding]).sum()) / (2 * np.pi))
    keys = (pitch - tuning).round().astype(int) * sounding
    speed = 2 ** (-tuning / 12)  # At this speed, the recording is at A = 440 Hz.
    step_s = HOP_FRAMES * FRAME_S / speed
    spans = [(a, b) for a, b in note_spans(keys) if b - a >= SHORTEST]
    notes = [Note((a - 0.5) * step_s, (b - 0.5) * step_s, int(keys[a])) for a, b in spans]
    return SoloRecording(instrument, path.stem, resample(audio, round(RATE * speed), RATE), notes)
