"""From a recording to its sources: the way in to this package."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from hybrid_umss.controls import SILENCE_DB, Analysis, Controls, Detail, Recording, Room, Samples, Source
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.partials import band_count, harmonic_count
from hybrid_umss.ddsp.synth import hop_at, synthesis_rate
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.dsp.resample import centred, downmix, excerpt, for_analysis, resample
from hybrid_umss.fitting.casting import Cast, Casting, cast_roles
from hybrid_umss.fitting.confidence import note_confidences
from hybrid_umss.fitting.passage_fit import Excerpt, PassageFit, fit_passage
from hybrid_umss.fitting.passages import Passage, longest_passage, passages
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.start import start_controls
from hybrid_umss.frames import HOP, RATE, frame_count
from hybrid_umss.io.checkpoints import remembered
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.progress import Progress, no_progress

Allocate = Callable[[int, int], Samples]
"""Makes silent audio of so many samples and channels, for a stem to be written into."""

# Of what one passage's fit changed in the timbres of players in unison, the share that the next starts with.
# Without it they can trade places at a seam. Other players do better with a fresh start.
CARRIED = 0.5
SEAM_FRAMES = 8  # stems cross-fade over this many frames either side of a passage's edge


def in_memory(samples: int, channels: int) -> Samples:
    return np.zeros((samples, channels), np.float32)


def transcribe_recording(
    network: MsiNetwork, recording: Recording, cast: Cast, progress: Progress = no_progress
) -> Analysis:
    """Notes alone, from the network and the tracker."""
    audio, rms = _signal(network, recording)
    casting = cast_roles(network, audio, cast, progress)
    return Analysis(
        transcribed_sources(casting, audio, rms), casting.tuning_hz, None, tuple(casting.warnings)
    )


def transcribed_sources(casting: Casting, audio: torch.Tensor, rms: float) -> tuple[Source, ...]:
    """The roles as sources with notes and nothing else. `audio` and `rms` are from `for_analysis`."""
    starts = start_controls(casting.heard, [role.line for role in casting.roles], audio)
    heard = [_at_scale(start, rms) for start in starts]
    return tuple(replace(s, heard=own) for s, own in zip(_sources(casting, heard), heard, strict=True))


def fit_recording(
    network: MsiNetwork,
    decoder: Decoder,
    recording: Recording,
    cast: Cast,
    settings: FitSettings,
    progress: Progress = no_progress,
    allocate: Allocate = in_memory,
    checkpoints: Path | None = None,
) -> Analysis:
    """Notes, controls, detail and a stem for each source. What the stems leave is the rest.

    A recording of several passages keeps each finished step in the folder `checkpoints`, and takes from there
    any step that an earlier run finished with the same input.
    """
    audio, rms = _signal(network, recording)
    checkpoints = checkpoints if len(_plan(recording)) > 1 else None
    judge = decoder if settings.mends() else None
    cast_them = partial(cast_roles, network, audio, cast, progress, judge)
    casting = remembered(checkpoints, "casting", (network, audio, cast, judge), cast_them)
    starts = start_controls(
        casting.heard, [role.line for role in casting.roles], audio, settings.constant_timbre
    )
    stems = [allocate(*recording.samples.shape) for _ in starts]
    controls, details, room = refine(
        decoder, recording, (audio, rms), starts, stems, settings, progress, checkpoints
    )
    sources = tuple(
        replace(source, stem=stem, fitted=fitted, detail=detail)
        for source, stem, fitted, detail in zip(
            _sources(casting, controls), stems, controls, details, strict=True
        )
    )
    return Analysis(sources, casting.tuning_hz, room, tuple(casting.warnings))


def refine(
    decoder: Decoder,
    recording: Recording,
    signal: tuple[torch.Tensor, float],
    starts: list[Controls],
    stems: list[Samples],
    settings: FitSettings,
    progress: Progress = no_progress,
    checkpoints: Path | None = None,
) -> tuple[list[Controls], list[Detail], Room]:
    """Fit passage by passage, adding to the silent `stems`.

    Args:
        signal: The audio and RMS from `for_analysis`.
        starts: With loudness on the scale of that audio. What comes back is on the recording's own.
    """
    audio, rms = signal
    rate, frames = synthesis_rate(recording.rate), len(starts[0].note)
    weights = torch.from_numpy(downmix(recording)).to(audio.device)
    controls = [Controls(*(values.copy() for values in vars(start).values())) for start in starts]
    details = [_blank_detail(start, rate) for start in starts]
    plan, rooms, level = _plan(recording), [], centred(recording)
    learned = np.zeros((len(starts), starts[0].timbre.shape[1]), np.float32)
    for index, passage in enumerate(plan):
        first, stop = passage.context.start, passage.context.stop
        channels = excerpt(level, first * hop_at(rate), stop * hop_at(rate), rate).T / (rms or 1)
        mono = audio[first * HOP : stop * HOP - 1]
        mono = torch.nn.functional.pad(mono, (0, (stop - first) * HOP - 1 - len(mono)))
        sound = Excerpt(mono, torch.from_numpy(channels).to(audio.device), rate, weights)
        heard = [Controls(*(values[passage.context] for values in vars(start).values())) for start in starts]
        local = [replace(c, timbre=c.timbre + CARRIED * more) for c, more in zip(heard, learned, strict=True)]

        def on_step(done: float, index: int = index) -> None:
            progress("Fitting", (index + 0.9 * done) / len(plan))

        inputs = decoder, local, sound, settings
        fit = remembered(checkpoints, f"passage-{index}", inputs, partial(fit_passage, *inputs, on_step))
        for more, before, after in zip(learned, heard, fit.controls, strict=True):
            more[:] = 0
            if _mostly_doubled(before, heard):
                more[:] = (after.timbre - before.timbre)[before.note > 0].mean(axis=0)
        _keep(fit, passage, controls, details)
        _add_stems(fit.stems.cpu().numpy() * rms, passage, frames, rate, stems, recording.rate)
        rooms.append((fit.room.level_db, fit.room.decay_s))
        progress("Fitting", (index + 1) / len(plan))
    return [_at_scale(fitted, rms) for fitted in controls], details, Room(*np.median(rooms, axis=0).tolist())


def _mostly_doubled(own: Controls, everyone: list[Controls]) -> bool:
    together = sum(np.abs(12 * np.log2(other.f0_hz / own.f0_hz)) < 0.5 for other in everyone)
    return bool(2 * np.count_nonzero(np.greater(together, 1)) > np.count_nonzero(own.note))


def _plan(recording: Recording) -> list[Passage]:
    length, channels = recording.samples.shape
    longest = longest_passage(synthesis_rate(recording.rate), channels)
    return passages(frame_count(length, recording.rate), longest)


def _signal(network: MsiNetwork, recording: Recording) -> tuple[torch.Tensor, float]:
    audio, rms = for_analysis(recording)
    return torch.from_numpy(audio).to(next(network.parameters()).device), rms


def _at_scale(controls: Controls, rms: float) -> Controls:
    loudness = np.maximum(controls.loudness_db + np.float32(20 * math.log10(rms or 1)), SILENCE_DB)
    return replace(controls, loudness_db=np.where(controls.note > 0, loudness, np.float32(SILENCE_DB)))


def _sources(casting: Casting, controls: list[Controls]) -> tuple[Source, ...]:
    return tuple(
        Source(role.name, role.program, find_notes(own, casting.tuning_hz, confidence))
        for role, own, confidence in zip(casting.roles, controls, note_confidences(casting), strict=True)
    )


def _blank_detail(start: Controls, rate: int) -> Detail:
    lowest = float(np.nan_to_num(start.f0_hz, nan=RATE).min())
    widths = harmonic_count(lowest, rate), band_count(rate)
    return Detail(*(np.zeros((len(start.note), width), np.float16) for width in widths))


def _keep(fit: PassageFit, passage: Passage, controls: list[Controls], details: list[Detail]) -> None:
    """Copy a passage's own frames into the whole recording's arrays."""
    frames = slice(passage.first, passage.stop)
    for whole, part in zip(controls, fit.controls, strict=True):
        for name, values in vars(part).items():
            getattr(whole, name)[frames] = values[passage.kept]
    for detail, found in zip(details, fit.details, strict=True):
        for name, values in vars(found).items():
            target = getattr(detail, name)
            target[frames] = values[passage.kept][
                :, np.minimum(np.arange(target.shape[1]), values.shape[1] - 1)
            ]


def _add_stems(
    parts: np.ndarray, passage: Passage, frames: int, rate: int, stems: list[Samples], own_rate: int
) -> None:
    """Fade a passage's (source, channel, sample) in and out, and add it to the stems at their own rate."""
    position = passage.context.start + np.arange(parts.shape[-1]) / hop_at(rate)
    fade = np.ones(len(position), np.float32)
    if passage.first > 0:
        fade *= np.clip(0.5 + (position - passage.first) / (2 * SEAM_FRAMES), 0, 1)
    if passage.stop < frames:
        fade *= np.clip(0.5 - (position - passage.stop) / (2 * SEAM_FRAMES), 0, 1)
    second, lead = divmod(
        passage.context.start * hop_at(rate), rate
    )  # both rates have a sample on each second
    for part, stem in zip(parts, stems, strict=True):
        audio = resample(np.pad((part * fade).T, ((lead, 0), (0, 0))), rate, own_rate)
        span = slice(second * own_rate, min(len(stem), second * own_rate + len(audio)))
        stem[span] = stem[span] + audio[: span.stop - span.start]
