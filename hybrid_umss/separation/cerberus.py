"""The Cerberus path: a stem and polyphonic notes for each source of a band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Allocate, Recording, Samples, in_memory
from hybrid_umss.chunking import FIXED_BYTES, Chunk, fixed_chunks
from hybrid_umss.controls import Analysis, Source, Texture
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.dsp.resample import centred, for_analysis, resample
from hybrid_umss.dsp.stft import bin_frequencies, istft, power
from hybrid_umss.errors import InputError
from hybrid_umss.frames import NOTES, RATE
from hybrid_umss.instruments import BAND, DRUMS
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.parallel import mapped, share_out
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.separation.cerberus_activations import BandActivations
from hybrid_umss.separation.cerberus_notes import FULL, roll_notes

# A source plays if it has this share of some chunk. Masks are squared, as leaks mostly have uncertain masks.
PRESENT = 0.02
LEAK = 0.2  # the least ratio to the largest pitched source. A piano leaks up to a sixth into the guitar.
RUMBLE_HZ = 40
QUIET_CHUNK = 0.3  # A chunk counts as at least this share of the mean level, so that noise is not a source.


@dataclass(frozen=True, eq=False)
class Band:
    """A band's analysis, and what its notes were read from.

    Attributes:
        rolls: (source, step, note) from 0 to `FULL`, for each of the heads `roll` and `onset`.
        level_db: (source, step).
        detuning: Semitones from A = 440 Hz to the grid of the rolls' notes.
        transpose: Semitones from a key on that grid to its name under the analysis's tuning.
    """

    analysis: Analysis
    rolls: dict[str, np.ndarray]
    level_db: np.ndarray
    detuning: float
    transpose: int


@torch.no_grad()
def separate_band(
    network: Cerberus,
    recording: Recording,
    playing: Sequence[str] = (),
    tuning_hz: float | None = None,
    progress: Progress = no_progress,
    allocate: Allocate = in_memory,
) -> Band:
    """Separate a recording into sources whose stems sum to it, less its DC offset.

    Args:
        playing: The network's sources that play. If empty, they are detected.
    """
    if unknown := set(playing) - set(network.sources):
        raise InputError(f"this model has no {min(unknown)}; choose from {', '.join(network.sources)}")
    mono, rms = for_analysis(recording)
    audio = torch.from_numpy(mono).to(next(network.parameters()).device)
    activations = BandActivations(network, audio)
    plan = fixed_chunks(len(recording.samples) / recording.rate)
    activations.restrict_to(playing or _present(activations, plan, progress))
    names, per_second = activations.playing, RATE / network.hop

    stems = [allocate(*recording.samples.shape) for _ in names if activations.separates]
    rolls: dict[str, np.ndarray] = {}
    level_db, level = np.zeros((len(names), activations.steps), np.float32), centred(recording)

    def keep(outcome: tuple[Chunk, dict[str, Tensor], Tensor]) -> None:
        chunk, outputs, spectrum = outcome
        mask = outputs.pop("mask", None)
        if mask is not None:
            _fill(stems, network, mask, level, chunk)
        # A Hann window's bins hold three times a signal's power.
        power_mask = 1 if mask is None or "mask" not in network.heads else mask**2
        band_power = network.to_bands(power(spectrum)) * power_mask
        levels = 10 * torch.log10(band_power.sum(-1).expand(len(names), -1) * rms**2 / 3 + 1e-14)
        _keep(level_db, levels, chunk, per_second)
        for head, values in outputs.items():
            whole = rolls.setdefault(head, np.zeros((*level_db.shape, NOTES), np.uint8))
            _keep(whole, (values * FULL * bool(rms)).round(), chunk, per_second)

    shown = partial(progress, "Separating")
    share_out(
        lambda chunk, _: (chunk, *_outputs(activations, chunk)), plan, keep, shown, audio.device, FIXED_BYTES
    )

    found_hz = round(float(midi_to_hz(69 + activations.detuning)), 1)
    transpose = round(hz_to_midi(found_hz) - hz_to_midi(tuning_hz or found_hz))
    sources = [
        _source(name, {head: whole[i] for head, whole in rolls.items()}, level_db[i], per_second, transpose)
        for i, name in enumerate(names)
    ]
    sources, warnings = _with_stems(network, sources, stems)
    analysis = Analysis(tuple(sources), tuning_hz or found_hz, None, warnings)
    return Band(analysis, rolls, level_db, activations.detuning, transpose)


def _outputs(activations: BandActivations, chunk: Chunk) -> tuple[dict[str, Tensor], Tensor]:
    """Return the activations over a chunk's context, and its spectrum (step, bin)."""
    spectrum = activations.network.spectrum(activations.audio[chunk.scaled(RATE).context])
    first = chunk.context.start * RATE // activations.network.hop
    return activations.during(first, first + len(spectrum)), spectrum


def masked_amounts(
    activations: BandActivations, plan: list[Chunk], powers: Sequence[int], progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean magnitude under each power of each mask (chunk, power, source), and in all (chunk,)."""

    def measure(chunk: Chunk) -> tuple[np.ndarray, float]:
        outputs, spectrum = _outputs(activations, chunk)
        magnitudes = audible_magnitudes(activations.network, spectrum)
        amounts = torch.stack([(outputs["mask"] ** n * magnitudes).sum(2).mean(1) for n in powers])
        return amounts.cpu().numpy(), float(magnitudes.sum(1).mean())

    shown = partial(progress, "Finding the sources")
    amounts, totals = zip(*mapped(measure, plan, activations.audio.device, shown, FIXED_BYTES), strict=True)
    return np.array(amounts), np.array(totals)


def _present(activations: BandActivations, plan: list[Chunk], progress: Progress) -> list[str]:
    """Return the sources whose share of some chunk is at least `PRESENT`, and is more than a leak."""
    if "mask" not in activations.network.heads:
        return activations.playing
    amounts, totals = masked_amounts(activations, plan, [2], progress)
    shares = amounts[:, 0] / np.maximum(totals, QUIET_CHUNK * totals.mean() + 1e-9)[:, None]
    pitched = np.array(activations.playing) != DRUMS
    leaks = LEAK * (shares * pitched).max(1, keepdims=True) * pitched
    clear = np.where(shares >= leaks, shares, 0).max(0)
    least = min(PRESENT, max(clear, default=0))
    return [name for name, share in zip(activations.playing, clear, strict=True) if share >= least]


def audible_magnitudes(network: Cerberus, spectrum: Tensor) -> Tensor:
    """Return the magnitudes (..., step, band), without the rumble that would pass for a bass drum."""
    audible = bin_frequencies(network.window, RATE, spectrum.device) >= RUMBLE_HZ
    return network.to_bands(spectrum.abs() * audible)


def _keep(whole: np.ndarray, values: Tensor, chunk: Chunk, per_second: float) -> None:
    """Copy a chunk's steps, without its context, into (source, step, ...)."""
    chunk.scaled(per_second).store(whole.swapaxes(0, 1), values.cpu().numpy().swapaxes(0, 1))


def _fill(stems: list[Samples], network: Cerberus, masks: Tensor, recording: Recording, chunk: Chunk) -> None:
    """Write one chunk of every stem. Above 8 kHz, each has the share that it has of the octave below."""
    rate, whole = recording.rate, recording.samples[chunk.scaled(recording.rate).context]
    low = resample(whole, rate, RATE)
    high = whole - resample(low, RATE, rate, len(whole))
    spectrum = network.spectrum(torch.from_numpy(low.T).to(masks.device))
    steps = torch.arange(spectrum.shape[1], device=masks.device).clamp(max=masks.shape[1] - 1)
    treble = power(spectrum[..., network.window // 4 :]).sum(0) + 1e-20
    times = np.arange(len(whole)) * (RATE / rate / network.hop)
    for stem, bands in zip(stems, masks, strict=True):
        mask = network.to_bins(bands[steps])
        sound = istft(spectrum * mask, network.window, network.hop, len(low))
        part = resample(sound.T.cpu().numpy(), RATE, rate, len(whole))
        if rate != RATE:
            share = (mask[:, network.window // 4 :] * treble).sum(1) / treble.sum(1)
            part += high * np.interp(times, np.arange(len(share)), share.cpu().numpy())[:, None]
        chunk.scaled(rate).store(stem, part)


def _source(
    name: str, rolls: dict[str, np.ndarray], level_db: np.ndarray, per_second: float, transpose: int
) -> Source:
    drums = name == DRUMS
    found = roll_notes(rolls["roll"], rolls.get("onset"), level_db, 1 / per_second, name) if rolls else []
    semitones = 0 if drums else transpose
    notes = (replace(note, midi=note.midi + semitones, number=i) for i, note in enumerate(found, 1))
    texture: Texture = "drums" if drums else "chords"
    return Source(name, BAND[name], tuple(notes), texture=texture)


def _with_stems(
    network: Cerberus, sources: list[Source], stems: list[Samples]
) -> tuple[list[Source], tuple[str, ...]]:
    """Return the sources with their stems, and warnings about any head that the model lacks."""
    transcribes = "roll" in network.heads
    warnings = () if transcribes else ("this model has no roll head, so the result has stems and no notes",)
    if "mask" in network.heads:
        return [replace(source, stem=stem) for source, stem in zip(sources, stems, strict=True)], warnings
    if not stems:
        return sources, ("this model has only a roll head, so the result has notes and no stems",)
    clusters = [Source(f"source-{i}", 0, (), stem, texture="chords") for i, stem in enumerate(stems, 1)]
    unnamed = "this model has no mask head, so its stems are clusters, which have no instrument's name"
    return clusters + sources * transcribes, (*warnings, unnamed)
