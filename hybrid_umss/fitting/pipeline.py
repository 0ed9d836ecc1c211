"""This package's entry point: the stages of a fit, from a recording to its analysis."""

from dataclasses import replace
from functools import partial

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis, Room
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.fitting.chunk_fit import SourceContext
from hybrid_umss.fitting.job import FitJob, FitModels, Workspace, chunks_of
from hybrid_umss.fitting.lines import descend_lines, finish_lines
from hybrid_umss.fitting.rescoring import rescore
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.checkpoints import checkpointed
from hybrid_umss.separation import accompaniment
from hybrid_umss.transcription.assignment import Assignment, assign_sources, listen
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.sources import analysis_of, sources_of, starting_controls


def fit_recording(
    models: FitModels, recording: Recording, ensemble: Ensemble, settings: FitSettings, workspace: Workspace
) -> Analysis:
    """Find each source's notes, controls, detail and stem. What the stems leave is the rest."""
    if len(chunks_of(recording)) == 1:  # A short fit is not worth saving in steps.
        workspace = replace(workspace, checkpoints=None)
    signal, progress = Signal.of(recording, models.notes.device), workspace.progress
    job = FitJob(models.decoder, recording, signal, settings, workspace, models.refiner)

    def find_notes() -> tuple[Assignment, accompaniment.Accompaniment | None]:
        draft = listen(models.notes, signal, ensemble, progress)
        band = accompaniment.find(models.cerberus, recording, draft)
        trial_fits = partial(rescore, replace(job, accompaniment=band)) if settings.rescores() else None
        return assign_sources(replace(draft, chords=band and band.chords), trial_fits), band

    inputs = models.notes, signal.samples, ensemble, settings.rescores() and models.decoder
    assignment, band = checkpointed(workspace.checkpoints, "assignment", inputs, find_notes)

    job = replace(job, accompaniment=band)
    starts = starting_controls(assignment, signal, settings.constant_timbre)
    descents = descend_lines(job, starts)
    lines = finish_lines(job, starts, descents, _contexts(assignment))
    players = sources_of(assignment, lines)

    room = Room.median([line.room for line in lines if line.room])
    analysis = replace(analysis_of(assignment, ensemble, players), room=room)
    if band is None:
        return replace(analysis, warnings=analysis.warnings + accompaniment.rest_warnings(recording, players))
    cerberus, allocate = models.cerberus, workspace.allocate
    others = accompaniment.separate(cerberus, recording, ensemble, analysis, progress, allocate)
    return replace(analysis, sources=players + others)


def _contexts(assignment: Assignment) -> list[SourceContext]:
    sources = (assignment.sources[index] for index, _ in assignment.lines())
    return [SourceContext(channel_shares=s.channel_shares, sings=is_voice(s.program)) for s in sources]
