"""One interface to both layouts of MSI-DIS: a recording's sources, their notes and their magnitudes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hybrid_umss.audio import Recording
from hybrid_umss.chunking import Chunk, fixed_chunks
from hybrid_umss.controls import FrameNote, Melody, Note, Source, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.dsp.stft import pad_samples
from hybrid_umss.dsp.transpose import shift_magnitudes
from hybrid_umss.dsp.tuning import estimate_tuning
from hybrid_umss.errors import InputError
from hybrid_umss.frames import FRAME_S, HOP, NOTES, RATE, frame_count
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.networks import published, unet
from hybrid_umss.networks.analysis import TrunkOutput
from hybrid_umss.networks.harmonic_stack import DIVISIONS
from hybrid_umss.networks.msi import MsiNetwork, with_silence
from hybrid_umss.networks.published import PublishedNetwork
from hybrid_umss.progress import Progress
from hybrid_umss.transcription.assignment import assign_sources, listen
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.melodies import SHORTEST, pitch_rows
from hybrid_umss.transcription.note_model import MsiNoteModel
from hybrid_umss.transcription.sources import transcribed_sources

IN_TUNE = 0.15  # The U-Net follows a detuning of this many semitones by itself.
QUERY_S = 30

Network = MsiNetwork | PublishedNetwork


class Separator(ABC):
    """What `separate` needs of a network. Magnitudes are (..., time, bin), a frame every `hop` samples.

    Chunks are in seconds, from `fixed_chunks`.

    Attributes:
        audio, rms: The recording as (sample,) and its level, from `for_analysis`.
        classes: (source, frame), each source's note index, or `NOTES` in a rest.
        sources: The sources, with their notes and no stems.
    """

    hop: int
    network: Network
    classes: np.ndarray
    sources: tuple[Source, ...]
    tuning_hz: float
    warnings: list[str]

    def __init__(self, recording: Recording, device: torch.device, progress: Progress) -> None:
        audio, self.rms = for_analysis(recording)
        self.recording, self.audio, self.progress = recording, torch.from_numpy(audio).to(device), progress
        self.detuning = estimate_tuning(self.audio)

    @abstractmethod
    def separate(self, mixture: Tensor, chunk: Chunk) -> Iterator[Tensor]:
        """Yield each source's magnitudes, given those of a chunk's context. All are (channel, time, bin)."""

    @abstractmethod
    def play(self, mixture: Tensor, frames: np.ndarray, source: int, classes: np.ndarray) -> Tensor:
        """Return (time, bin): the notes `classes`, in the timbre that a source has in `mixture`.

        `mixture` is (time, bin) too, and `frames` says where in the recording each of its rows was taken.
        """

    @abstractmethod
    def _logits(self, chunk: Chunk) -> Tensor:
        """Return the transcriptor's logits (source, frame, 89) over a chunk's context."""

    def _transcribe(self, shortest: int) -> None:
        """Set `classes` and the sources' notes from the transcriptor's best class in each frame."""
        plan = fixed_chunks(len(self.audio) / RATE)
        for done, chunk in enumerate(plan, 1):
            best = self._logits(chunk).argmax(-1).T.cpu().numpy()
            chunk.scaled(1 / FRAME_S).store(self.classes.T, best)
            self.progress("Transcribing", done / len(plan))
        transpose = round(hz_to_midi(self.tuning_hz) - 69 - self.detuning)
        rows = zip(self.sources, self.classes, strict=True)
        self.sources = tuple(replace(source, notes=_notes(row, shortest, transpose)) for source, row in rows)

    def _excerpt(self, chunk: Chunk) -> Tensor:
        """Return a chunk's context as (1, sample), with silence after it to fill the last step."""
        audio = self.audio[chunk.scaled(RATE).context]
        return pad_samples(audio, 0, unet.STEP - len(audio) % unet.STEP)[None]

    def _rolls(self, classes: np.ndarray) -> Tensor:
        index = torch.from_numpy(classes).to(self.audio.device, torch.long)
        return functional.one_hot(index, NOTES + 1)[..., :NOTES].float()


def runs(classes: np.ndarray) -> Melody:
    """Return the notes in one source's classes (frame,)."""
    spans = note_spans(np.where(classes < NOTES, classes + 1, 0))
    return [FrameNote(first, stop, int(classes[first])) for first, stop in spans]


def _notes(classes: np.ndarray, shortest: int, transpose: int) -> tuple[Note, ...]:
    found = [note for note in runs(classes) if note.frames >= shortest]
    return tuple(note.to_note(number, -transpose) for number, note in enumerate(found, 1))


class CompactSeparator(Separator):
    """Finds the players as `fit` does. Unless `raw`, a decoder that takes notes is given the tracked ones."""

    hop = unet.STEP
    network: MsiNetwork

    def __init__(
        self, network: MsiNetwork, recording: Recording, ensemble: Ensemble, raw: bool, progress: Progress
    ) -> None:
        if raw and ensemble.score:
            raise InputError("--raw takes the notes from the network, and --score gives them; leave one out")
        self.network, model = network, MsiNoteModel.of(network)
        super().__init__(recording, model.device, progress)
        self.tracked = network.variant.disentangles and not raw
        signal = Signal.of(recording, model.device)
        assignment = assign_sources(listen(model, signal, ensemble, progress), double_stops=False)
        self.queries = [self.audio.new_tensor(source.query.embedding)[None] for source in assignment.sources]
        self.sources = transcribed_sources(assignment, signal)
        self.tuning_hz, self.warnings = assignment.tuning_hz, list(assignment.warnings)
        pitches = pitch_rows([[] if raw else s.melody for s in assignment.sources], signal.frames)
        self.classes = np.nan_to_num(pitches, nan=NOTES).astype(np.int8)
        if raw and network.variant.transcribes:
            self._transcribe(1)
        elif raw:
            self.sources = tuple(replace(source, notes=()) for source in self.sources)

    def separate(self, mixture: Tensor, chunk: Chunk) -> Iterator[Tensor]:
        assert self.network.unet is not None
        steps, mixture = mixture.shape[1], self._retuned(mixture, -self.detuning)
        if self.tracked:
            frames = chunk.scaled(1 / FRAME_S).context.start + np.arange(steps) * (self.hop // HOP)
            guides = (self._guides(frames, source) for source in range(len(self.sources)))
        else:
            trunk, encoded = self._encode(chunk)
            guides = (self.network.guides(trunk, source) for source in encoded)
        for pair in guides:
            notes, others = (functional.pad(roll, (0, 0, 0, steps - roll.shape[1])) for roll in pair)
            channels = [self.network.unet(x[None], notes, others, with_silence(notes)) for x in mixture]
            yield self._retuned(torch.cat(channels), self.detuning)

    def play(self, mixture: Tensor, frames: np.ndarray, source: int, classes: np.ndarray) -> Tensor:
        assert self.network.unet is not None
        mixture, posterior = self._retuned(mixture[None], -self.detuning), with_silence(self._rolls(classes))
        return self.network.unet(mixture, *self._guides(frames, source), posterior[None])[0]

    def _guides(self, frames: np.ndarray, source: int) -> tuple[Tensor, Tensor]:
        rolls = self._rolls(self.classes[:, frames.clip(0, self.classes.shape[1] - 1)])
        return rolls[source][None], (rolls.sum(0) - rolls[source]).clamp(max=1)[None]

    def _retuned(self, magnitudes: Tensor, semitones: float) -> Tensor:
        """Transpose magnitudes to or from the U-Net's tuning, which is A = 440 Hz."""
        if abs(semitones) < IN_TUNE:
            return magnitudes
        return shift_magnitudes(magnitudes, magnitudes.new_tensor([semitones]))

    def _encode(self, chunk: Chunk) -> tuple[TrunkOutput, list[Tensor]]:
        trunk = self.network.analysis.trunk(self._excerpt(chunk), round(self.detuning * DIVISIONS))
        return trunk, [self.network.analysis.encode(trunk, query) for query in self.queries]

    def _logits(self, chunk: Chunk) -> Tensor:
        trunk, encoded = self._encode(chunk)
        return torch.cat([self.network.analysis.transcriptor(source, trunk.salience) for source in encoded])


class PublishedSeparator(Separator):
    """Runs once for each query, as Lin et al. do."""

    hop = published.HOP
    network: PublishedNetwork

    def __init__(
        self,
        network: PublishedNetwork,
        recording: Recording,
        ensemble: Ensemble,
        raw: bool,
        progress: Progress,
    ) -> None:
        super().__init__(recording, next(network.parameters()).device, progress)
        clips = {name: clip for name, clip in ensemble.queries.items() if not isinstance(clip, str)}
        only_clips = clips and not ensemble.score and len(clips) == len(ensemble.queries)
        if not only_clips or ensemble.sources not in (None, len(clips)):
            raise InputError(
                "a model in the published layout knows players only by their sound; "
                "give a --query for each, and no --instrument, --ensemble, --score or --sources"
            )
        self.network, self.queries, audio = network, [], self.audio
        for name, clip in clips.items():
            solo, rms = for_analysis(clip)
            if not rms or len(solo) < published.WINDOW:
                raise InputError(
                    f"the query for {name} is silent or too short; give a few seconds of playing"
                )
            sound = torch.from_numpy(solo[np.argmax(np.abs(solo) > 0.5) :][: QUERY_S * RATE]).to(audio.device)
            sound = pad_samples(sound, 0, max(0, published.WINDOW - len(sound)))
            self.queries.append(network.query_net(published.magnitudes(sound)[None]))
        known = (INSTRUMENTS.get(name.lower().replace(" ", "_")) for name in clips)
        self.sources = tuple(Source(n, k.program if k else 0, ()) for n, k in zip(clips, known, strict=True))
        self.tuning_hz = ensemble.tuning_hz or round(midi_to_hz(69 + self.detuning), 1)
        self.warnings, self.classes = [], np.full((len(clips), frame_count(len(audio))), NOTES, np.int8)
        if network.variant.transcribes and audio.any():
            self._transcribe(1 if raw else SHORTEST)

    def separate(self, mixture: Tensor, chunk: Chunk) -> Iterator[Tensor]:
        # Every channel is scaled to the level of the whole recording's downmix.
        level = published.magnitudes(self._excerpt(chunk)).norm().clamp(min=1e-9)
        gains = mixture.flatten(1).norm(dim=1) / level
        for query in self.queries:
            channels = []
            for channel, gain in zip(mixture, gains, strict=True):
                skips = self.network.encoder(channel[None] / gain.clamp(min=1e-9), query)
                disentangles = self.network.variant.disentangles
                posterior = self.network.transcribe(skips).softmax(-1) if disentangles else None
                channels.append(gain * self.network.decode(skips, posterior))
            yield torch.cat(channels)

    def play(self, mixture: Tensor, frames: np.ndarray, source: int, classes: np.ndarray) -> Tensor:
        skips = self.network.encoder(mixture[None], self.queries[source])
        return self.network.decode(skips, with_silence(self._rolls(classes))[None])[0]

    def _logits(self, chunk: Chunk) -> Tensor:
        audio = self._excerpt(chunk)
        mixture = published.magnitudes(audio)
        logits = torch.cat([self.network.transcribe(self.network.encoder(mixture, q)) for q in self.queries])
        centres = torch.arange(0, audio.shape[1], HOP, device=audio.device)
        return logits[:, (centres + self.hop // 2) // self.hop]


@torch.no_grad()
def make_separator(
    network: Network, recording: Recording, ensemble: Ensemble, raw: bool, progress: Progress
) -> Separator:
    """Find the sources and their notes. With `raw`, the notes are the transcriptor's, untracked."""
    if isinstance(network, PublishedNetwork):
        return PublishedSeparator(network, recording, ensemble, raw, progress)
    return CompactSeparator(network, recording, ensemble, raw, progress)
