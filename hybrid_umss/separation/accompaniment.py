"""An accompaniment in a fit: whether there is one, its share of the spectrogram, and its stems and notes.

Cerberus is told the notes that the melody network hears. What it does not give to those players is a term of
the mixture model, against which they are fitted. What their stems then leave, Cerberus shares out among
piano, guitar, bass and drums.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Allocate, Recording, spans, summed
from hybrid_umss.chunking import FIXED_BYTES, Chunk, fixed_chunks
from hybrid_umss.controls import Analysis, Source
from hybrid_umss.dsp.resample import centred, downmix, excerpt, for_analysis
from hybrid_umss.frames import RATE
from hybrid_umss.instruments import SUSTAINED
from hybrid_umss.io.names import distinct_names
from hybrid_umss.networks.cerberus import NOT_MELODY, Cerberus
from hybrid_umss.networks.harmonic_stack import DIVISIONS, FURTHEST_SHIFT, SUBFRAMES
from hybrid_umss.parallel import mapped
from hybrid_umss.progress import Progress
from hybrid_umss.separation.cerberus import audible_magnitudes, separate_band
from hybrid_umss.separation.cerberus_activations import QUIETEST_RMS, BandActivations
from hybrid_umss.separation.cerberus_notes import FULL
from hybrid_umss.transcription.activations import Activations

MUCH_LEFT = 0.25  # of the energy, in the rest stem
PRESENT = 0.22  # by `probed_share`: a cello and a tuba in a room reach 0.18, and a real band at least 0.29
PROBES, PROBE_STEPS = 4, 56  # windows of 1.8 s in which Cerberus looks for an accompaniment
PROBE_EVERY_S = 20  # a long recording gets more of them


class Accompaniment:
    """The piano, guitar, bass and drums of one recording, if it has any.

    Attributes:
        plays: Whether it has. If None, `find` decides.
        named: Those of them that play. If empty, they are detected.
    """

    def __init__(
        self,
        network: Cerberus,
        recording: Recording,
        plays: bool | None,
        named: Sequence[str],
        progress: Progress,
    ) -> None:
        self.network, self.recording, self.progress = network, recording, progress
        self.plays, self.named = plays, list(named)
        self._shares: np.ndarray | None = None

    @torch.no_grad()
    def find(self, activations: Activations) -> None:
        """Decide whether it plays, and if so measure its share. A second call does nothing."""
        if self.plays is False or self._shares is not None:
            return
        sounding = activations.salience[::SUBFRAMES] > 0
        if self.plays is None:
            detuning = activations.detuning[::SUBFRAMES][sounding]
            shift = float(np.median(detuning).clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)) if len(detuning) else 0
            self.plays = (
                probed_share(self.network, self.recording, sounding, round(shift * DIVISIONS)) > PRESENT
            )
        if self.plays:
            self._shares = self._measure(sounding)

    def share(self, first: int, stop: int) -> Tensor | None:
        """(row, bin): its share of the power in every other frame from `first`, or None if it is absent."""
        if self._shares is None:
            return None
        frames = np.arange(first, stop, SUBFRAMES)
        either_side = np.minimum([frames // SUBFRAMES, -(-frames // SUBFRAMES)], len(self._shares) - 1)
        bands = torch.from_numpy(self._shares[either_side].mean(axis=0, dtype=np.float32) / FULL)
        return self.network.to_bins(bands.to(self.network.body.band_of_bin.device))

    def joined_to(self, fitted: Analysis, allocate: Allocate) -> Analysis:
        """A fit, with the accompaniment after its players, who keep their names."""
        if not self.plays:
            return _with_warning(fitted, self.recording)
        left = without(self.recording, fitted.sources)
        band = separate_band(
            self.network, left, self.named, fitted.tuning_hz, self.progress, allocate, absent=[SUSTAINED]
        )
        names = distinct_names(source.name for source in (*fitted.sources, *band.sources))
        added = [replace(s, name=n) for s, n in zip(band.sources, names[len(fitted.sources) :], strict=True)]
        return replace(fitted, sources=(*fitted.sources, *added))

    def _measure(self, sounding: np.ndarray) -> np.ndarray:
        """(step, band), up to `FULL`."""
        audio = torch.from_numpy(for_analysis(self.recording)[0]).to(self.network.body.band_of_bin.device)
        activations = BandActivations(self.network, audio, sounding)
        if self.named:
            activations.restrict_to([*self.named, SUSTAINED])
        shares = np.zeros((activations.steps, self.network.body.bands), np.uint8)

        def measure(chunk: Chunk) -> None:
            steps = chunk.scaled(RATE / self.network.hop)
            first, stop = steps.first, min(steps.stop, len(shares))
            melody = activations.during(first, stop)["mask"][activations.playing.index(SUSTAINED)]
            shares[first:stop] = ((1 - melody) * FULL).round().cpu().numpy()

        shown = partial(self.progress, "Finding the accompaniment")
        mapped(measure, fixed_chunks(len(audio) / RATE), audio.device, shown, FIXED_BYTES)
        return shares


def probed_share(network: Cerberus, recording: Recording, sounding: np.ndarray, shift: int) -> float:
    """The share of the magnitudes that is surely no melody player's, in a few windows spread evenly.

    Args:
        sounding: (step, note), true where the melody network hears a note.
    """
    steps, weights = len(sounding), downmix(recording)
    count = min(max(PROBES, steps * network.hop // (RATE * PROBE_EVERY_S)), -(-steps // PROBE_STEPS))
    starts = [max(0, round((i + 0.5) * steps / count) - PROBE_STEPS // 2) for i in range(count)]
    edges = [(first * network.hop, (first + PROBE_STEPS) * network.hop - 1) for first in starts]
    windows = np.stack([excerpt(recording, *edge, RATE) @ weights for edge in edges])
    windows -= windows.mean(1, keepdims=True)
    levels = np.maximum(windows.std(1), QUIETEST_RMS * windows.std() + 1e-9)
    rolls = np.pad(sounding, ((0, PROBE_STEPS), (0, 0)))[np.add.outer(starts, np.arange(PROBE_STEPS))]
    device = network.body.band_of_bin.device

    def probe(index: int) -> tuple[float, float]:
        level = float(levels[index])
        audio = torch.from_numpy(windows[index] / level).to(device)[None]
        melody = torch.where(torch.from_numpy(rolls[index]).to(device), 1, NOT_MELODY)[None]
        masks = network(audio, None, ["mask"], shift, melody).mask.softmax(1)
        magnitudes = level * audible_magnitudes(network, network.spectrum(audio))
        others = 1 - masks[:, network.sources.index(SUSTAINED)]
        return float((others**2 * magnitudes).sum()), float(magnitudes.sum())

    amounts = np.sum(mapped(probe, range(count), device), axis=0)
    return float(amounts[0] / (amounts[1] + 1e-20))


def without(recording: Recording, sources: Sequence[Source]) -> Recording:
    """The recording less these sources' stems, worked out as it is read."""
    stems = [source.stem for source in sources if source.stem is not None]
    return Recording(summed([recording.samples], stems), recording.rate) if stems else recording


def _with_warning(analysis: Analysis, recording: Recording) -> Analysis:
    """A plain fit, with a line for the user if much of the recording is not what its sources explain."""
    if (left := unexplained_share(recording, analysis)) <= MUCH_LEFT:
        return analysis
    line = (
        f"{left:.0%} of the recording is left unexplained, in the rest stem; "
        "raise --sources if more play, or add --accompanied if chords or drums do"
    )
    return replace(analysis, warnings=(*analysis.warnings, line))


def unexplained_share(recording: Recording, analysis: Analysis) -> float:
    """The share of the recording's energy that is in no source's stem."""
    level, energies = centred(recording), np.zeros(2)
    stems = [source.stem for source in analysis.sources if source.stem is not None]
    for span in spans(len(level.samples)):
        whole = level.samples[span]
        rest = whole - sum(stem[span] for stem in stems)
        energies += [float(np.vdot(part, part)) for part in (rest, whole)]
    return float(energies[0] / energies[1]) if energies[1] else 0.0
