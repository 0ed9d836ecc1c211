"""A method's estimate of one part, and its scores against the true part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Controls, Note
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.decoding import decode_controls
from hybrid_umss.ddsp.synth import synthesize
from hybrid_umss.evaluation import measures
from hybrid_umss.evaluation.cases import as_measured
from hybrid_umss.evaluation.pitch_cache import Crepe
from hybrid_umss.frames import RATE
from hybrid_umss.result import Result


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field is None if the method does not give it. Audio is as from `as_measured`."""

    stem: np.ndarray | None = None
    notes: tuple[Note, ...] | None = None
    controls: Controls | None = None
    synthesis: np.ndarray | None = None  # from F0, loudness and timbre alone, as in Kawamura et al.
    resynthesis: np.ndarray | None = None  # with the detail and the room too, as in a result's `resynth/`


def estimates_of(result: Result, with_notes: bool = True) -> dict[str, Estimate]:
    """Return each source's estimate by name. Without notes, it gets no note scores, rather than zeros."""
    estimates = {}
    for source in result.sources:
        stem = None if source.stem is None else as_measured(Recording(source.stem, result.rate))
        estimate = Estimate(stem=stem, notes=result.notes(source.name) if with_notes else None)
        if stem is not None and source.fitted is not None:
            synthesis = plain_synthesis(result.decoder, source.fitted, len(stem))
            resynthesis = as_measured(Recording(result.render(source.name, resynthesize=True), result.rate))
            estimate = replace(estimate, controls=source.fitted, synthesis=synthesis, resynthesis=resynthesis)
        estimates[source.name] = estimate
    return estimates


@torch.no_grad()
def plain_synthesis(decoder: Decoder, controls: Controls, length: int) -> np.ndarray:
    sound = synthesize(decode_controls(decoder, controls, None, RATE), torch.Generator().manual_seed(0))
    return sound[:length].cpu().numpy()


def pair_by_sound(references: Mapping[str, np.ndarray], stems: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Pair references with stems by name, for the best total SI-SDR. If stems are too few, some get none."""
    fits = [measures.si_sdr(reference, stem) for reference in references.values() for stem in stems.values()]
    rows, columns = linear_sum_assignment(np.reshape(fits, (len(references), len(stems))), maximize=True)
    return {list(references)[row]: list(stems)[column] for row, column in zip(rows, columns, strict=True)}


def score_estimate(
    reference: np.ndarray, notes: tuple[Note, ...] | None, estimate: Estimate, crepe: Crepe | None
) -> dict[str, float]:
    """Return every measure that the reference and the estimate allow. Without `crepe`, F0 is left out."""
    figures = {}
    if estimate.stem is not None:
        figures["sdr"] = measures.sdr(reference, estimate.stem)
        figures["si_sdr"] = measures.si_sdr(reference, estimate.stem)
    if notes is not None and estimate.notes is not None:
        rolls = [measures.note_roll(part, len(reference) / RATE) for part in (notes, estimate.notes)]
        figures["precision"] = measures.precision(*rolls)
        figures["frame_accuracy"] = measures.frame_accuracy(*rolls)
        figures["note_f1"] = measures.note_f1(notes, estimate.notes)
    if estimate.controls is not None:
        if crepe is not None:
            errors = measures.f0_errors_cents(*crepe(reference), estimate.controls.f0_hz, crepe.hop_frames)
            if len(errors):
                figures["f0_error_cents"] = float(errors.mean())
                figures["f0_median_cents"] = float(np.median(errors))
        figures["loudness_error_db"] = measures.loudness_error_db(reference, estimate.controls.loudness_db)
    for name, sound in (("mfcc_error", estimate.synthesis), ("resynth_mfcc_error", estimate.resynthesis)):
        if sound is not None:
            figures[name] = measures.mfcc_error(reference, sound)
    return figures
