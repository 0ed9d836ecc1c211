"""Spectrogram pictures on a pitch axis, so that a piano roll can lie on top of them."""

import io
from functools import lru_cache, reduce

import numpy as np
import torch
from PIL import Image, ImageColor

from hybrid_umss.audio import Recording, padded
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.stft import power
from hybrid_umss.report.colours import BACKGROUND_COLOUR, NEUTRAL_COLOUR

BOTTOM_MIDI, TOP_MIDI = 20.5, 119.5
"""The picture's edges, with A at 440 Hz: from under the piano's lowest key to 8 kHz."""

ROWS_PER_SEMITONE = 3
ROWS = round((TOP_MIDI - BOTTOM_MIDI) * ROWS_PER_SEMITONE)
WINDOW_S = 0.128
RANGE_DB = 70.0
BLOCK = 2**20  # samples of one channel in memory at a time, as audio or as windows


def pitch_spectrogram(
    recording: Recording, columns: int, start_s: float = 0.0, end_s: float | None = None
) -> np.ndarray:
    """Return levels (row, column) in dB, highest pitch first. A full-scale sinusoid reads 0 dB.

    The columns divide `start_s` to `end_s` (by default the end) evenly, and each is analysed at its middle.
    Memory does not grow with the length of the recording.
    """
    rate = recording.rate
    end_s = len(recording.samples) / rate if end_s is None else end_s
    window, hop = 256 * round(WINDOW_S * rate / 256), (end_s - start_s) * rate / columns
    firsts = np.round(start_s * rate + (np.arange(columns) + 0.5) * hop).astype(int) - window // 2
    hann, bank = torch.hann_window(window) * (4 / window), _pitch_bank(window, rate)
    at_once = max(1, int(BLOCK / max(hop, window)))
    blocks = []
    for block in np.split(firsts, range(at_once, columns, at_once)):
        audio = padded(recording.samples, int(block[0]), int(block[-1]) + window)
        channels = torch.from_numpy(audio).T.contiguous()
        # Powers are averaged, not waveforms, so that channels out of phase do not cancel.
        frames = torch.from_numpy(block - block[0])
        windowed = (x.unfold(0, window, 1).index_select(0, frames).mul_(hann) for x in channels)
        spectra = map(torch.fft.rfft, windowed)
        blocks.append(reduce(torch.add, (power(spectrum[:, : len(bank)]) for spectrum in spectra)) @ bank)
    return (10 * torch.log10(torch.cat(blocks) / recording.samples.shape[1] + 1e-20)).T.numpy()


def spectrogram_jpeg(levels_db: np.ndarray, peak_db: float, colour: str = NEUTRAL_COLOUR) -> bytes:
    """Paint a `pitch_spectrogram`: white at `peak_db`, then `colour`, and dark from `RANGE_DB` below."""
    shade = np.clip(255 * (1 + (levels_db - peak_db) / RANGE_DB), 0, 255).astype(np.uint8)
    stops = np.array([ImageColor.getrgb(name) for name in (BACKGROUND_COLOUR, colour, "white")])
    brightness = np.linspace(0, 1, 256) ** 1.7  # The exponent keeps the room's noise faint.
    palette = np.stack([np.interp(brightness, [0, 0.68, 1], channel) for channel in stops.T], axis=1)
    picture, file = Image.fromarray(np.ascontiguousarray(shade)), io.BytesIO()
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.convert("RGB").save(file, "JPEG", quality=85)
    return file.getvalue()


@lru_cache(maxsize=2)
def _pitch_bank(window: int, rate: int) -> torch.Tensor:
    """Return triangles (bin, row) that interpolate where rows are finer than bins, and otherwise sum bins."""
    centres = midi_to_hz(TOP_MIDI - (torch.arange(ROWS) + 0.5) / ROWS_PER_SEMITONE) * (window / rate)
    widths = (centres * (2 ** (1 / 12 / ROWS_PER_SEMITONE) - 1)).clamp(min=1)
    bins = torch.arange(min(window // 2 + 1, int(centres[0] + widths[0]) + 1))
    return (1 - (bins[:, None] - centres).abs() / widths).clamp(min=0)
