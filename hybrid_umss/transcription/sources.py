"""This package's entry point: from a recording to sources with notes."""

import math
from dataclasses import replace

import numpy as np

from hybrid_umss.audio import Recording
from hybrid_umss.controls import SILENCE_DB, Analysis, Controls, Source, join_lines, lower_name
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.transcription.assignment import Assignment, SourceRequest, assign_sources
from hybrid_umss.transcription.confidence import note_confidences
from hybrid_umss.transcription.following.timeline import followed_score

LOWER_NUMBERS = 1000


def transcribe_recording(
    network: MsiNetwork, recording: Recording, request: SourceRequest, progress: Progress = no_progress
) -> Analysis:
    """Notes alone, from the network and the tracker."""
    signal = Signal.of(recording, next(network.parameters()).device)
    assignment = assign_sources(network, signal, request, progress)
    return analysis_of(assignment, request, transcribed_sources(assignment, signal))


def analysis_of(assignment: Assignment, request: SourceRequest, sources: tuple[Source, ...]) -> Analysis:
    """The analysis with the sources of these lines, and with any score laid against their notes."""
    sources = join_lines([_numbered_apart(line, sources) for line in sources])
    score = followed_score(assignment.route, request.score, request.bars, sources)
    return Analysis(sources, assignment.tuning_hz, warnings=tuple(assignment.warnings), score=score)


def _numbered_apart(line: Source, lines: tuple[Source, ...]) -> Source:
    """A lower line's notes start at a round number, far beyond any that edits will give the upper line."""
    upper = next((other for other in lines if lower_name(other.name) == line.name), None)
    if upper is None:
        return line
    offset = LOWER_NUMBERS * (1 + 4 * len(upper.notes) // LOWER_NUMBERS)
    fitted, heard = (
        own and replace(own, note=own.note + offset * (own.note > 0).astype(own.note.dtype))
        for own in (line.fitted, line.heard)
    )
    notes = tuple(replace(note, number=note.number + offset) for note in line.notes)
    return replace(line, notes=notes, fitted=fitted, heard=heard)


def transcribed_sources(assignment: Assignment, signal: Signal) -> tuple[Source, ...]:
    """The assigned sources, with notes and unfitted controls."""
    starts = assignment.starting_controls(signal)
    controls = [at_scale(start, signal.rms) for start in starts]
    sources = with_notes(assignment, controls)
    return tuple(replace(source, heard=own) for source, own in zip(sources, controls, strict=True))


def at_scale(controls: Controls, rms: float) -> Controls:
    """Controls for the normalised analysis signal, brought back to the level of the recording."""
    loudness = np.maximum(controls.loudness_db + np.float32(20 * math.log10(rms or 1)), SILENCE_DB)
    return replace(controls, loudness_db=np.where(controls.note > 0, loudness, np.float32(SILENCE_DB)))


def with_notes(assignment: Assignment, controls: list[Controls]) -> tuple[Source, ...]:
    """The assigned sources, each with the notes of its controls."""
    names = [source.name for source in assignment.sources]
    uppers = [index for index, name in enumerate(names) if not name.startswith(lower_name(""))]
    confidences = _confidences(assignment, controls, uppers)
    for lower in range(len(uppers), len(names)):  # each is judged in the place of its own upper line
        place = [lower_name(name) for name in names].index(names[lower])
        confidences.append(
            _confidences(assignment, controls, [lower if i == place else i for i in uppers])[place]
        )
    lines = [
        Source(source.name, source.program, find_notes(own, assignment.tuning_hz, confidence))
        for source, own, confidence in zip(assignment.sources, controls, confidences, strict=True)
    ]
    return tuple(lines)


def _confidences(
    assignment: Assignment, controls: list[Controls], lines: list[int]
) -> list[dict[int, float]]:
    some = replace(assignment, sources=[assignment.sources[index] for index in lines])
    return note_confidences(some, [controls[index] for index in lines])
