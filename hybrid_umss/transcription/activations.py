"""The network's activations for a recording, and the queries that it makes of solo clips."""

import itertools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import spans
from hybrid_umss.controls import FrameNote
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.dsp.tuning import tuning_curve
from hybrid_umss.frames import HOP, LOWEST_NOTE, NOTES
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io.results.checkpoints import cached
from hybrid_umss.networks.harmonic_stack import DIVISIONS, FURTHEST_SHIFT, SUBFRAMES
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.parallel import Report, share_out
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.transcription.positions import measure_positions

KEPT, MARGIN = 160, 24  # frames that the network takes at once, and its context either side of them
GPU_WINDOWS = 16  # in a batch
QUERY_FRAMES = 3750  # only the first minute of a query is used
REGISTER = 50.0  # semitones that cost as much as a wholly unlike sound


@dataclass(frozen=True, eq=False)
class Activations:
    """The network's outputs for a recording. Notes are indices from `LOWEST_NOTE`.

    Attributes:
        salience, onset, unison: (frame, note) logits, as in `TrunkOutput`.
        detuning: (frame, note), semitones from that note at A = 440 Hz.
        candidates: (step, k), the most salient notes.
        embeddings: (step, k, embedding), the candidates' by QueryNet.
        timbres: (step, k, dimension), the candidates' timbre vectors for the DDSP decoder.
        positions: (step, k, dimension), the candidates' by `measure_positions`.
        transcriptions: (frame, query, class), log probabilities from the transcriptor.
        instruments: (instrument, embedding), the network's built-in queries.
    """

    salience: np.ndarray
    onset: np.ndarray
    unison: np.ndarray
    detuning: np.ndarray
    candidates: np.ndarray
    embeddings: np.ndarray
    timbres: np.ndarray
    positions: np.ndarray
    transcriptions: np.ndarray
    instruments: np.ndarray

    def polyphony(self) -> np.ndarray:
        """(frame,): how many notes clearly sound."""
        return (self.salience > 0.5).sum(axis=1)

    def during(self, frames: slice) -> "Activations":
        """The activations of some frames, of which the first must be even."""
        steps = _steps(frames)
        by_frame = ("salience", "onset", "unison", "detuning", "transcriptions")
        return replace(
            self,
            **{name: getattr(self, name)[frames] for name in by_frame},
            **{
                name: getattr(self, name)[steps]
                for name in ("candidates", "embeddings", "timbres", "positions")
            },
        )

    def along(self, values: np.ndarray, note: FrameNote) -> np.ndarray:
        """A note's rows of `embeddings`, `timbres` or `positions`, in the steps where it is a candidate."""
        steps = _steps(note.span)
        return values[steps][self.candidates[steps] == note.pitch]


def _steps(frames: slice) -> slice:
    return slice(frames.start // SUBFRAMES, -(-frames.stop // SUBFRAMES))


@dataclass(frozen=True, eq=False)
class Query:
    """A source's sound: a unit embedding, and the middle of its register as a note index."""

    embedding: np.ndarray
    register: float
    timbre: np.ndarray | None = None  # in the DDSP decoder's coordinates, if a clip gave it


def timbre_similarity(one: Query, other: Query, instruments: np.ndarray) -> float:
    """How far two sounds resemble the same built-in `instruments` (instrument, embedding), up to 1.

    Unlike the embeddings' own cosine, it does not tell two players of one instrument apart.
    """
    likeness = np.stack([one.embedding, other.embedding]) @ instruments.T
    profiles = np.maximum(likeness - likeness.mean(axis=1, keepdims=True), 0)
    cosine = profiles[0] @ profiles[1] / (np.linalg.norm(profiles, axis=1).prod() + 1e-9)
    return float(cosine) - ((one.register - other.register) / REGISTER) ** 2


@torch.inference_mode()
def analyse(
    network: MsiNetwork, signal: Signal, queries: list[Query], progress: Progress = no_progress
) -> Activations:
    """The activations of a signal, on a grid of notes that follows its tuning as it drifts."""
    shifts = (tuning_curve(signal).clip(-FURTHEST_SHIFT, FURTHEST_SHIFT) * DIVISIONS).round()
    vectors = [torch.from_numpy(query.embedding).to(signal.device) for query in queries]
    starts = range(0, signal.frames, KEPT)
    windows = [(first, int(np.median(shifts[first : first + KEPT]))) for first in starts]
    at_once = 1 if signal.device.type == "cpu" else GPU_WINDOWS  # one fits a core's cache
    alike = [list(group) for _, group in itertools.groupby(windows, key=lambda window: window[1])]
    batches = [group[i : i + at_once] for group in alike for i in range(0, len(group), at_once)]
    whole: dict[str, np.ndarray] = {}

    @torch.inference_mode()
    def run(batch: list[tuple[int, int]], report: Report) -> tuple[int, dict[str, Tensor]]:
        audio = torch.stack([signal.clip(first - MARGIN, first + KEPT + MARGIN) for first, _ in batch])
        return batch[0][0] // KEPT, _outputs(network, audio, vectors, batch[0][1])

    def keep(outcome: tuple[int, dict[str, Tensor]]) -> None:
        index, outputs = outcome
        for name, values in outputs.items():
            margin = MARGIN * values.shape[1] // (KEPT + 2 * MARGIN)
            rows = values[:, margin:-margin].cpu().numpy()
            if name not in whole:
                whole[name] = np.empty((len(windows), *rows.shape[1:]), rows.dtype)
            whole[name][index : index + len(rows)] = rows

    share_out(run, batches, keep, partial(progress, "Transcribing"), signal.device)
    joined = {name: rows.reshape(len(rows) * rows.shape[1], *rows.shape[2:]) for name, rows in whole.items()}
    return Activations(**joined, instruments=_built_in_embeddings(network)).during(slice(0, signal.frames))


def _outputs(network: MsiNetwork, audio: Tensor, queries: list[Tensor], shift: int) -> dict[str, Tensor]:
    """The fields of `Activations` for (window, channel, sample), each as (window, frame or step, ...)."""
    analysis = network.analysis
    trunk = analysis.trunk(audio, shift)
    candidates, detuning = trunk.candidates(), trunk.detuning + shift / DIVISIONS
    embeddings = analysis.query_net(trunk, candidates)
    transcriptions = detuning.new_zeros(*detuning.shape[:2], len(queries), NOTES + 1)
    for index, query in enumerate(queries):
        encoded = analysis.encode(trunk, query.expand(len(audio), -1), embeddings)
        transcriptions[:, :, index] = analysis.transcriptor(encoded, trunk.salience).log_softmax(-1)
    midi = LOWEST_NOTE + candidates + detuning[:, ::SUBFRAMES].gather(2, candidates)
    return {
        "salience": trunk.salience,
        "onset": trunk.onset,
        "unison": trunk.unison,
        "detuning": detuning,
        "candidates": candidates,
        "embeddings": embeddings,
        "timbres": network.timbre_filter(trunk, candidates),
        "positions": torch.stack([measure_positions(*own) for own in zip(audio, midi, strict=True)]).half(),
        "transcriptions": transcriptions,
    }


def query_excerpt(signal: Signal) -> Signal:
    """As much of a solo as a query uses, from its first loud sound."""
    loud = (
        span.start + np.flatnonzero(np.abs(signal.samples[span]).max(axis=1) > signal.rms / 2)
        for span in spans(len(signal.samples))
    )
    first = max(0, next((int(samples[0]) for samples in loud if len(samples)), 0) // HOP - MARGIN)
    return signal.during(first, first + QUERY_FRAMES)


def query_from_clip(network: MsiNetwork, signal: Signal) -> Query | None:
    """The query for a solo, or None if it has no note. It is kept in the cache folder for the next time."""
    clip = query_excerpt(signal)
    inputs = network, clip.samples, clip.rms, clip.device.type
    return cached("queries", inputs, partial(_query_of, network, clip))


def _query_of(network: MsiNetwork, clip: Signal) -> Query | None:
    activations = analyse(network, clip, [])
    salience = activations.salience[::SUBFRAMES].max(axis=1)
    sounding = np.flatnonzero(salience > 0)
    if len(sounding) < 2:
        return None
    mean = activations.embeddings[sounding, 0].mean(axis=0)
    register = float(activations.candidates[sounding, 0].mean())
    return Query(mean / np.linalg.norm(mean), register, activations.timbres[sounding, 0].mean(axis=0))


def _built_in_embeddings(network: MsiNetwork) -> np.ndarray:
    """(instrument, embedding), in the order of `INSTRUMENTS`."""
    return network.analysis.query_net.instruments().detach().cpu().numpy()


def built_in_query(network: MsiNetwork, instrument: str) -> Query:
    """The query that training learned for one of `INSTRUMENTS`."""
    embedding = _built_in_embeddings(network)[list(INSTRUMENTS).index(instrument)]
    return Query(embedding, INSTRUMENTS[instrument].register - LOWEST_NOTE)


def instrument_distances(network: MsiNetwork, query: Query) -> dict[str, float]:
    """How far a query is from each built-in instrument, by sound and by register, nearest first."""

    def distance(name: str) -> float:
        other = built_in_query(network, name)
        return (
            float(
                np.sum((other.embedding - query.embedding) ** 2)
                + 2 * ((other.register - query.register) / 30) ** 2
            )
            ** 0.5
        )

    return {name: distance(name) for name in sorted(INSTRUMENTS, key=distance)}


def nearest_instrument(network: MsiNetwork, query: Query) -> str:
    """The built-in instrument most like a query."""
    return next(iter(instrument_distances(network, query)))
