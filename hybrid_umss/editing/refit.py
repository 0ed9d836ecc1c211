"""Fit a few seconds again, after the user has said what was really played there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hybrid_umss.audio import LazySamples, Patched, Recording, Samples, may_differ
from hybrid_umss.controls import (
    SILENCE_DB,
    Controls,
    Detail,
    Room,
    Source,
    join_lines,
    lower_name,
    note_spans,
)
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.dsp.resample import downmix
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.editing.changes import TAIL, differs, gain_change_db, reshaped, spread
from hybrid_umss.editing.covering import without_stale_records
from hybrid_umss.editing.edits import overlay
from hybrid_umss.editing.notes import audible, played_frames, renumbered
from hybrid_umss.fitting.chunk_fit import SourceContext
from hybrid_umss.fitting.job import FitJob, Workspace
from hybrid_umss.fitting.lines import fit_lines
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.frames import FRAME_S, HOP, RATE, frame_count
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.audio.scratch import allocate
from hybrid_umss.progress import Progress

CONTEXT = 110  # frames either side that are fitted too: their notes show each source's timbre
BEFORE = 8  # frames before a correction that the stems' window reaches
SEAM = 4  # frames over which old stems fade into new
Rows = TypeVar("Rows", Controls, Detail)


def refit(
    decoder: Decoder,
    recording: Recording,
    sources: tuple[Source, ...],
    corrected: Mapping[str, Controls],
    frames: np.ndarray,
    tuning_hz: float,
    room: Room | None,
    progress: Progress,
) -> tuple[Source, ...]:
    """Sources whose controls, detail and stems around the chosen `frames` are fitted from `corrected`.

    The old stems are not written to: the new ones lie over them.
    """
    for first, stop in note_spans((spread(frames, CONTEXT, CONTEXT) > 0).astype(int)):
        chosen = first + np.flatnonzero(frames[first:stop])
        passage = slice(int(chosen[0]), int(chosen[-1]) + 1)
        sources = _refit_passage(decoder, recording, sources, corrected, passage, tuning_hz, room, progress)
    return sources


def with_lines(source: Source, old: tuple[Source, ...], new: tuple[Source, ...]) -> Source:
    """`source` with its refitted lines. Outside their passages, its stem is exactly as it was."""
    names = source.name, lower_name(source.name)
    before, after = ([line for line in lines if line.name in names] for lines in (old, new))
    joined = join_lines(after)[0]
    if source.lower is None or (stem := source.stem) is None:
        return joined
    pairs = [
        (a.stem, b.stem)
        for a, b in zip(before, after, strict=True)
        if a.stem is not None and b.stem is not None
    ]

    def read(first: int, stop: int) -> np.ndarray:
        return stem[first:stop] + sum(now[first:stop] - was[first:stop] for was, now in pairs)

    return replace(joined, stem=Patched(stem, [p for pair in pairs for p in may_differ(*pair)], read))


def _refit_passage(
    decoder: Decoder,
    recording: Recording,
    sources: tuple[Source, ...],
    corrected: Mapping[str, Controls],
    frames: slice,
    tuning_hz: float,
    room: Room | None,
    progress: Progress,
) -> tuple[Source, ...]:
    total, rate = len(next(iter(corrected.values())).note), recording.rate
    kept = slice(max(0, frames.start - BEFORE), min(total, frames.stop + TAIL))
    step = RATE // math.gcd(RATE, HOP * rate)  # every so many frames, one falls on a sample
    first = max(0, kept.start - CONTEXT) // step * step
    begin = first * HOP * rate // RATE
    end = min(len(recording.samples), (kept.stop + CONTEXT) * HOP * rate // RATE)
    channels = recording.samples.shape[1]
    samples = LazySamples(end - begin, channels, lambda a, b: recording.samples[begin + a : begin + b])
    passage = Recording(samples, rate)
    signal = Signal.of(passage, next(decoder.parameters()).device)
    context = slice(first, first + frame_count(end - begin, rate))
    starts = [_start(corrected[source.name].rows(context), signal.rms) for source in sources]
    known = [_surroundings(source, room, passage, slice(begin, end)) for source in sources]
    job = FitJob(decoder, passage, signal, FitSettings(), Workspace(progress, allocate))
    lines = fit_lines(job, starts, known)

    local = slice(kept.start - first, kept.stop - first)
    renewed = []
    for source, line in zip(sources, lines, strict=True):
        fit, detail, stem = line.fitted, line.detail, line.stem
        assert fit is not None and detail is not None and stem is not None
        assert source.fitted is not None and source.detail is not None and source.stem is not None
        fitted = _spliced(source.fitted, kept, fit, local)
        confidence = {note.number: note.confidence for note in source.notes}
        renewed.append(
            replace(
                source,
                notes=find_notes(fitted, tuning_hz, confidence),
                stem=_patched(source.stem, stem, begin, kept, total, rate),
                fitted=fitted,
                detail=_spliced(source.detail, kept, detail, local),
            )
        )
    return tuple(renewed)


def _surroundings(source: Source, room: Room | None, passage: Recording, span: slice) -> SourceContext:
    """What the first fit found. A source of format 1 has the result's room, and controls for the downmix."""
    assert source.stem is not None
    power = np.square(source.stem[span]).mean(axis=0) + 1e-20
    summed = None if source.room else downmix(passage)
    return SourceContext(source.room or room, power / power.sum(), summed, is_voice(source.program))


def carried_over(controls: Controls, old: Controls, new: Controls) -> Controls:
    """Apply to the `new` fit the edits that `controls` makes to the `old`."""
    silenced = audible(old) & (controls.envelope_db <= SILENCE_DB)  # as in a spreadsheet
    gained_db = np.where(new.note > 0, controls.gained_db, np.float32(0))
    louder = np.where(silenced, SILENCE_DB, new.loudness_db + gain_change_db(controls, old))
    louder = np.where(new.note > 0, np.maximum(louder, SILENCE_DB + gained_db), new.loudness_db)
    base = replace(new, loudness_db=louder, gained_db=gained_db)
    origin = played_frames(controls, old)
    then, now = old.rows(origin), new.rows(origin)
    played = (origin >= 0) & (now.note > 0)
    edited = replace(
        controls,
        note=np.where(played & (controls.note == then.note), now.note, controls.note),
        timbre=np.where((played & ~differs(controls, then, "timbre"))[:, None], now.timbre, controls.timbre),
    )
    carried = replace(overlay(base, reshaped(controls, old), edited), covered_by=controls.covered_by)
    return renumbered(without_stale_records(carried, new), new)


def _start(controls: Controls, rms: float) -> Controls:
    """Controls to start a fit from: at the analysis level, with muted notes as rests, and no edit fields."""
    sounding = audible(controls)
    loudness = np.where(sounding, controls.loudness_db - np.float32(20 * math.log10(rms or 1)), SILENCE_DB)
    return Controls(
        np.where(sounding, controls.f0_hz, np.nan), loudness, controls.timbre, controls.note * sounding
    )


def _spliced(whole: Rows, frames: slice, part: Rows, local: slice) -> Rows:
    """A copy with some rows replaced. The narrower of two tables is widened by its last column."""
    fields = {}
    for name, values in vars(whole).items():
        new = getattr(part, name)[local]
        if values.ndim > 1:
            width = max(values.shape[1], new.shape[1])
            values, new = (
                np.pad(rows, ((0, 0), (0, width - rows.shape[1])), "edge") for rows in (values, new)
            )
        fields[name] = values.copy()
        fields[name][frames] = new
    return type(whole)(**fields)


def _patched(stem: Samples, patch: Samples, begin: int, frames: slice, total: int, rate: int) -> Samples:
    """`stem`, with `patch`, which starts at sample `begin`, faded in for some frames."""
    rise = frames.start - SEAM / 2 if frames.start else -math.inf
    fall = frames.stop + SEAM / 2 if frames.stop < total else math.inf

    def read(first: int, stop: int) -> np.ndarray:
        audio, a, b = stem[first:stop].copy(), max(first, begin), min(stop, begin + len(patch))
        if a < b:
            position = np.arange(a, b) / (rate * FRAME_S)
            share = np.clip(np.minimum(position - rise, fall - position) / SEAM, 0, 1)[:, None]
            own = audio[a - first : b - first]
            own += share * (patch[a - begin : b - begin] - own)
        return audio

    return Patched(stem, [(begin, begin + len(patch))], read)
