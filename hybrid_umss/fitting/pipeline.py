"""This package's entry point: assign the notes, then fit the synthesizers to them a chunk at a time."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Allocate, Recording, Samples, in_memory
from hybrid_umss.chunking import Chunk, add_at, chunk_bytes, longest_chunk, plan_chunks
from hybrid_umss.controls import Analysis, Controls, Detail, Room
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.partials import band_count, harmonic_count
from hybrid_umss.ddsp.synth import hop_at, synthesis_rate
from hybrid_umss.dsp.resample import centred, excerpt, resample
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.fitting.chunk_fit import (
    ChunkFit,
    Descended,
    Excerpt,
    Surroundings,
    descend_batch,
    descend_chunk,
    finish_chunk,
)
from hybrid_umss.fitting.rescoring import rescore
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import RATE, frame_count
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.checkpoints import remembered
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.networks.refiner import Refiner
from hybrid_umss.parallel import Report, share_out
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.separation.accompaniment import Accompaniment
from hybrid_umss.transcription.assignment import SourceRequest, assign_sources
from hybrid_umss.transcription.sources import analysis_of, at_scale, with_notes

# Of what one chunk's fit changed in the timbres of players in unison, the share that the next starts with.
# Without it they can trade places at a seam. Other players do better with a fresh start.
CARRIED = 0.5
DESCENT_SHARE = 0.5  # of the time, for the progress that is shown
BATCH_FRAMES = 2**14  # over all sources, in one descent on a GPU: five chunks of a duet


def fit_recording(
    network: MsiNetwork,
    decoder: Decoder,
    recording: Recording,
    request: SourceRequest,
    settings: FitSettings,
    progress: Progress = no_progress,
    allocate: Allocate = in_memory,
    checkpoints: Path | None = None,
    accompaniment: Accompaniment | None = None,
    refiner: Refiner | None = None,
) -> Analysis:
    """Notes, controls, detail and a stem for each source. What the stems leave is the rest.

    A recording of several chunks keeps each finished step in the folder `checkpoints`, and takes from there
    any step that an earlier run finished with the same input.
    """
    signal = Signal.of(recording, next(network.parameters()).device)
    checkpoints = checkpoints if len(_plan(recording)) > 1 else None
    trial_fits = (
        partial(rescore, decoder, signal, progress, accompaniment=accompaniment)
        if settings.rescores()
        else None
    )
    assign = partial(assign_sources, network, signal, request, progress, trial_fits)
    told = (accompaniment.plays, accompaniment.named) if accompaniment else None
    inputs = network, signal.samples, request, decoder if trial_fits else None, told
    assignment = remembered(checkpoints, "assignment", inputs, assign)
    if accompaniment:
        accompaniment.find(assignment.activations)
    starts = assignment.starting_controls(signal, settings.constant_timbre)
    stems = [allocate(*recording.samples.shape) for _ in starts]
    known = [
        Surroundings(channel_shares=shares, sings=is_voice(source.program))
        for source, shares in zip(assignment.sources, assignment.channel_shares, strict=True)
    ]
    controls, details, rooms = refine(
        decoder,
        recording,
        signal,
        starts,
        known,
        stems,
        settings,
        progress,
        checkpoints,
        accompaniment,
        refiner,
    )
    sources = tuple(
        replace(source, stem=stem, fitted=fitted, detail=detail, room=room)
        for source, stem, fitted, detail, room in zip(
            with_notes(assignment, controls), stems, controls, details, rooms, strict=True
        )
    )
    analysis = replace(analysis_of(assignment, request, sources), room=Room.median(rooms))
    return accompaniment.joined_to(analysis, allocate) if accompaniment else analysis


def refine(
    decoder: Decoder,
    recording: Recording,
    signal: Signal,
    starts: list[Controls],
    known: list[Surroundings],
    stems: list[Samples],
    settings: FitSettings,
    progress: Progress = no_progress,
    checkpoints: Path | None = None,
    accompaniment: Accompaniment | None = None,
    refiner: Refiner | None = None,
) -> tuple[list[Controls], list[Detail], list[Room]]:
    """Fit the chunks side by side, adding to the silent `stems`.

    Every chunk fits its own rooms. A source keeps the one from the first chunk in which it plays, and all
    of its controls are made relative to that.

    Args:
        starts: With loudness on the scale of `signal`. What comes back is on the recording's own.
    """
    rate, rms, device = synthesis_rate(recording.rate), signal.rms, signal.device
    plan, level = _plan(recording), centred(recording)
    frames = plan[0].context.stop

    def share_in(chunk: Chunk) -> Tensor | None:
        return accompaniment.share(chunk.context.start, chunk.context.stop) if accompaniment else None

    def descend(runs: list[list[Chunk]], report: Report) -> list[Descended]:
        """The runs' first chunks together, then their second ones, and so on."""
        found: dict[int, Descended] = {}
        learned = np.zeros((len(runs), len(starts), starts[0].timbre.shape[1]), np.float32)
        turns = max(map(len, runs))
        for turn in range(turns):
            due = {index: run[turn] for index, run in enumerate(runs) if turn < len(run)}
            chunks = list(due.values())
            initial = [[start.rows(chunk.context) for start in starts] for chunk in chunks]
            local = [_carried(own, learned[index]) for index, own in zip(due, initial, strict=True)]
            sounds = [
                Excerpt(signal.clip(c.context.start, c.context.stop), RATE, share_in(c)) for c in chunks
            ]
            on_step = partial(lambda turn, done: report((turn + done) / turns), turn)
            ends = _descents(decoder, chunks, local, sounds, settings, on_step, checkpoints)
            for index, before, end in zip(due, initial, ends, strict=True):
                found[due[index].first], learned[index] = end, _timbre_changes(before, end.controls)
        return [found[first] for first in sorted(found)]

    runs, longest = _runs(plan, starts), max(chunk.context.stop - chunk.context.start for chunk in plan)
    batched = device.type != "cpu" and settings.method == "spectrum"
    size = max(1, BATCH_FRAMES // (longest * len(starts))) if batched else 1
    descents: list[Descended] = []
    share_out(
        descend,
        [runs[first : first + size] for first in range(0, len(runs), size)],
        descents.extend,
        lambda done: progress("Fitting", DESCENT_SHARE * done),
        device,
        chunk_bytes(frames, RATE, 1, len(starts)),
    )
    rooms = [around.room or _first_room(descents, index) for index, around in enumerate(known)]
    known = [replace(around, room=room) for around, room in zip(known, rooms, strict=True)]
    controls = [start.rows(slice(None)) for start in starts]
    details = [_blank_detail(start, rate) for start in starts]

    def finish(index: int, report: Report) -> tuple[int, list[np.ndarray]]:
        chunk = plan[index]
        samples = excerpt(level, chunk.context.start * hop_at(rate), chunk.context.stop * hop_at(rate), rate)
        sound = Excerpt(
            torch.from_numpy(samples.T / (rms or 1)).contiguous().to(device), rate, share_in(chunk)
        )
        inputs = decoder, descents[index], known, sound, settings, refiner
        fit = remembered(checkpoints, f"chunk-{index}", inputs, partial(finish_chunk, *inputs))
        _keep(fit, chunk, controls, details)  # no two chunks have a frame in common
        return _faded(fit.stems.cpu().numpy(), rms, chunk, rate, recording.rate)

    def add_to_stems(faded: tuple[int, list[np.ndarray]]) -> None:
        for stem, part in zip(stems, faded[1], strict=True):
            add_at(stem, faded[0], part)

    share_out(
        finish,
        range(len(plan)),
        add_to_stems,
        lambda done: progress("Fitting", DESCENT_SHARE + (1 - DESCENT_SHARE) * done),
        device,
        chunk_bytes(frames, rate, signal.channels, len(starts)),
    )
    return [at_scale(fitted, rms) for fitted in controls], details, rooms


def _descents(
    decoder: Decoder,
    chunks: list[Chunk],
    starts: list[list[Controls]],
    sounds: list[Excerpt],
    settings: FitSettings,
    on_step: Report,
    checkpoints: Path | None,
) -> list[Descended]:
    """Where the descents of some chunks end. They are run together, unless all have a checkpoint."""

    @cache
    def ends() -> list[Descended]:
        if len(chunks) == 1:
            return [descend_chunk(decoder, starts[0], sounds[0], settings, on_step)]
        return descend_batch(decoder, starts, sounds, settings.step_count(), on_step)

    def kept(index: int) -> Descended:
        inputs = decoder, starts[index], sounds[index], settings
        return remembered(checkpoints, f"descent-{chunks[index].first}", inputs, lambda: ends()[index])

    return [kept(index) for index in range(len(chunks))]


def _carried(starts: list[Controls], learned: np.ndarray) -> list[Controls]:
    return [replace(c, timbre=c.timbre + CARRIED * more) for c, more in zip(starts, learned, strict=True)]


def _runs(plan: list[Chunk], starts: list[Controls]) -> list[list[Chunk]]:
    """The chunks in groups whose descents need nothing of each other. One goes on while a unison does."""
    runs: list[list[Chunk]] = [[]]
    for chunk in plan:
        runs[-1].append(chunk)
        initial = [start.rows(chunk.context) for start in starts]
        if not any(_mostly_doubled(own, initial) for own in initial):
            runs.append([])
    return [run for run in runs if run]


def _first_room(descents: list[Descended], source: int) -> Room:
    played = (found for found in descents if found.controls[source].note.any())
    return next(played, descents[-1]).reverberations[source].room()


def _timbre_changes(starts: list[Controls], fitted: list[Controls]) -> np.ndarray:
    """(source, dimension): the mean change in timbre of each source that is mostly in unison, or else 0."""
    changes = np.zeros((len(starts), starts[0].timbre.shape[1]), np.float32)
    for change, before, after in zip(changes, starts, fitted, strict=True):
        if _mostly_doubled(before, starts):
            change[:] = (after.timbre - before.timbre)[before.note > 0].mean(axis=0)
    return changes


def _mostly_doubled(own: Controls, everyone: list[Controls]) -> bool:
    together = sum(np.abs(12 * np.log2(other.f0_hz / own.f0_hz)) < 0.5 for other in everyone)
    return bool(2 * np.count_nonzero(np.greater(together, 1)) > np.count_nonzero(own.note))


def _plan(recording: Recording) -> list[Chunk]:
    length, channels = recording.samples.shape
    longest = longest_chunk(synthesis_rate(recording.rate), channels)
    return plan_chunks(frame_count(length, recording.rate), longest)


def _blank_detail(start: Controls, rate: int) -> Detail:
    lowest = float(np.nan_to_num(start.f0_hz, nan=RATE).min())
    return Detail(
        harmonics_db=np.zeros((len(start.note), harmonic_count(lowest, rate)), np.float16),
        noise_db=np.zeros((len(start.note), band_count(rate)), np.float16),
    )


def _keep(fit: ChunkFit, chunk: Chunk, controls: list[Controls], details: list[Detail]) -> None:
    """Copy a chunk's own frames into the whole recording's arrays."""
    for whole, part in zip(controls, fit.controls, strict=True):
        for name, values in vars(part).items():
            chunk.store(getattr(whole, name), values)
    for detail, found in zip(details, fit.details, strict=True):
        for name, values in vars(found).items():
            target = getattr(detail, name)
            chunk.store(target, values[:, np.minimum(np.arange(target.shape[1]), values.shape[1] - 1)])


def _faded(
    parts: np.ndarray, gain: float, chunk: Chunk, rate: int, own_rate: int
) -> tuple[int, list[np.ndarray]]:
    """A chunk's (source, channel, sample), faded in and out: a first sample, and the stems from there on."""
    fade = chunk.fade(parts.shape[-1], hop_at(rate)) * gain
    second, lead = divmod(chunk.context.start * hop_at(rate), rate)  # both rates have a sample on each second
    led = (np.pad(part * fade, ((0, 0), (lead, 0))) for part in parts)
    return second * own_rate, [np.stack([resample(row, rate, own_rate) for row in part], 1) for part in led]
