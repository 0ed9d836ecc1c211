"""The U-Net path: each source's magnitudes from the decoder, with the mixture's phase."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Allocate, Samples
from hybrid_umss.chunking import Chunk, fixed_chunks
from hybrid_umss.controls import Analysis
from hybrid_umss.dsp.resample import resample
from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.frames import RATE
from hybrid_umss.networks.unet import BINS, WINDOW
from hybrid_umss.separation.unet_decoding import Separator


@torch.no_grad()
def separate_recording(separator: Separator, allocate: Allocate) -> Analysis:
    """Return each source's notes and stem."""
    network, recording = separator.network, separator.recording
    sources, warnings = separator.sources, separator.warnings
    if not network.variant.transcribes and not any(source.notes for source in sources):
        warnings.append("this model has no transcriptor, so the result has stems and no notes")
    if network.variant.separates:
        stems = [allocate(*recording.samples.shape) for _ in sources]
        plan = fixed_chunks(len(recording.samples) / recording.rate) if separator.rms else []
        for done, chunk in enumerate(plan, 1):
            _fill(stems, separator, chunk)
            separator.progress("Separating", done / len(plan))
        sources = tuple(replace(source, stem=stem) for source, stem in zip(sources, stems, strict=True))
    else:
        warnings.append("this model has no decoder, so the result has notes and no stems")
    return Analysis(sources, separator.tuning_hz, None, tuple(warnings))


def _fill(stems: list[Samples], separator: Separator, chunk: Chunk) -> None:
    """Write one chunk of every stem."""
    rate, hop, rms = separator.recording.rate, separator.hop, separator.rms
    whole = separator.recording.samples[chunk.scaled(rate).context]
    whole = whole - whole.mean(axis=0)
    low = resample(whole, rate, RATE)
    high = whole - resample(low, RATE, rate, len(whole)) if rate > RATE else None
    spectrum = stft(torch.from_numpy(low.T / np.float32(rms)).to(separator.audio.device), WINDOW, hop)
    mixture, phase = spectrum[..., :BINS].abs(), spectrum.sgn()
    for stem, magnitudes in zip(stems, separator.separate(mixture, chunk), strict=True):
        sound = istft(torch.nn.functional.pad(magnitudes, (0, 1)) * phase, WINDOW, hop, len(low))
        part = resample(sound.T.cpu().numpy() * np.float32(rms), RATE, rate, len(whole))
        if high is not None:
            part += high * _treble_share(magnitudes, mixture, np.arange(len(whole)) * (RATE / rate / hop))
        chunk.scaled(rate).store(stem, part)


def _treble_share(magnitudes: Tensor, mixture: Tensor, times: np.ndarray) -> np.ndarray:
    """Return (sample, channel): the source's share of the network's top octave, at fractional frames.

    The source is given the same share of everything above that octave.
    """
    source, whole = (x[..., BINS // 2 :].square().sum(-1) for x in (magnitudes, mixture))
    shares = (source / whole.clamp(min=1e-12)).clamp(max=1).cpu().numpy()
    return np.stack([np.interp(times, np.arange(len(row)), row).astype(np.float32) for row in shares], 1)
