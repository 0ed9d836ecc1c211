"""The three methods of Kawamura et al. (2022), section 4.1. All use the true score, and no note network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.controls import SILENCE_DB, Analysis, Controls, Room, ScorePart, Source
from hybrid_umss.ddsp.autoencoder import Autoencoder
from hybrid_umss.ddsp.encoding import encode_solo
from hybrid_umss.dsp.loudness import loudness_db
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.evaluation.estimates import Estimate, estimates_of, plain_synthesis
from hybrid_umss.evaluation.nmf import LEAD_S, TAIL_S, separate_by_score
from hybrid_umss.evaluation.pitch_cache import Crepe, cached_pitch
from hybrid_umss.fitting.chunk_fit import SourceContext
from hybrid_umss.fitting.job import FitJob, Workspace
from hybrid_umss.fitting.lines import fit_lines
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.io.results.record import Origin
from hybrid_umss.progress import Progress
from hybrid_umss.result import Result

TUNING_HZ = 440.0  # as in their equation 6


def nmf_ddsp(
    autoencoder: Autoencoder, mix: np.ndarray, score: Sequence[ScorePart], crepe: Crepe
) -> dict[str, Estimate]:
    """Run SISS+DDSP: separate by score-informed NMF, and encode each stem as if it were a solo."""
    device, estimates = next(autoencoder.parameters()).device, {}
    for part, stem in zip(score, separate_by_score(torch.from_numpy(mix), score), strict=True):
        controls = encode_solo(autoencoder, stem.to(device), crepe.hop_frames, crepe.capacity, cached_pitch)
        sound = plain_synthesis(autoencoder.decoder, controls, len(mix))
        estimates[part.name] = Estimate(stem=stem.numpy(), controls=controls, synthesis=sound)
    return estimates


def score_starts(
    autoencoder: Autoencoder, mix: np.ndarray, score: Sequence[ScorePart]
) -> dict[str, Controls]:
    """Return SI-Proposed's starting controls (section 3.3): the score's pitches, a loudness and a timbre.

    That loudness is an equal share of the mix's, and that timbre is the centre of the decoder's space.
    """
    loudness = loudness_db(torch.from_numpy(mix))
    share_db = 10 * float(torch.log10((10 ** (loudness / 10)).mean() / len(score)))
    starts = {}
    for part in score:
        f0_hz, number = _score_pitch(part, len(loudness))
        level = np.where(number > 0, share_db, SILENCE_DB).astype(np.float32)
        timbre = np.zeros((len(number), autoencoder.decoder.size), np.float32)
        starts[part.name] = Controls(f0_hz=f0_hz, loudness_db=level, timbre=timbre, note=number)
    return starts


def _score_pitch(part: ScorePart, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return F0 and note numbers. Notes reach as far into rests as in the NMF, since our rests are silent."""
    f0_hz, number = np.full(frames, np.nan, np.float32), np.zeros(frames, np.int32)
    for lead_s, tail_s in ((0, TAIL_S), (LEAD_S, 0), (0, 0)):  # Each pass overwrites the one before.
        for index, note in enumerate(part.notes, 1):
            from_s, to_s = max(0, note.start_s - lead_s), note.end_s + tail_s
            span = slice(round(from_s / FRAME_S), round(to_s / FRAME_S))
            f0_hz[span], number[span] = midi_to_hz(float(note.midi)), index
    return f0_hz, number


def fit_from(
    autoencoder: Autoencoder,
    mix: np.ndarray,
    starts: dict[str, Controls],
    settings: FitSettings,
    progress: Progress,
) -> dict[str, Estimate]:
    """Fit the mixture model from controls whose loudness is on the scale of the mix."""
    decoder, recording = autoencoder.decoder, Recording(mix[:, None], RATE)
    signal = Signal.of(recording, next(decoder.parameters()).device)
    gain_db = 20 * np.log10(signal.rms or 1)
    scaled = [replace(c, loudness_db=c.loudness_db - np.float32(gain_db)) for c in starts.values()]
    job = FitJob(decoder, recording, signal, settings, Workspace(progress))
    lines = fit_lines(job, scaled, [SourceContext() for _ in starts])
    sources = tuple(
        Source.of_lines(name, 0, [replace(line, notes=find_notes(line.fitted, TUNING_HZ, {}))])
        for name, line in zip(starts, lines, strict=True)
        if line.fitted
    )
    rooms = [line.room for line in lines if line.room]
    result = Result.of(Analysis(sources, TUNING_HZ, Room.median(rooms)), recording, Origin("fit"), decoder)
    return estimates_of(result, with_notes=False)
