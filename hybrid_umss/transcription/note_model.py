"""MSI-DIS as a `NoteModel`. No other module of the transcription or the fit knows its parts or its scale."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.dsp.signal import Signal
from hybrid_umss.dsp.tuning import tuning_curve
from hybrid_umss.frames import LOWEST_NOTE, NOTES
from hybrid_umss.networks.harmonic_stack import DIVISIONS, FURTHEST_SHIFT, SUBFRAMES
from hybrid_umss.networks.msi import Calibration, MsiNetwork
from hybrid_umss.parallel import Report, share_out
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.transcription.activations import BY_FRAME, BY_STEP, Activations, Query
from hybrid_umss.transcription.positions import measure_positions

KEPT, MARGIN = 160, 24  # frames that the network takes at once, and its context either side of them
GPU_WINDOWS = 16  # windows in a batch. A CPU takes one, which fits a core's cache.


@dataclass(frozen=True, eq=False)
class MsiNoteModel:
    """A network and its calibration. Both are fields, so that caches and checkpoints depend on both."""

    network: MsiNetwork
    calibration: Calibration

    @staticmethod
    def of(network: MsiNetwork) -> "MsiNoteModel":
        return MsiNoteModel(network, network.calibration)

    @property
    def device(self) -> torch.device:
        return next(self.network.parameters()).device

    @property
    def instruments(self) -> np.ndarray:
        return self.network.analysis.query_net.instruments().detach().cpu().numpy()

    @torch.inference_mode()
    def analyse(
        self, signal: Signal, queries: Sequence[Query] = (), progress: Progress = no_progress
    ) -> Activations:
        """Return the activations of a signal, on a grid of notes that follows its tuning as that drifts."""
        shifts = (tuning_curve(signal).clip(-FURTHEST_SHIFT, FURTHEST_SHIFT) * DIVISIONS).round()
        vectors = [torch.from_numpy(query.embedding).to(signal.device) for query in queries]
        starts = range(0, signal.frames, KEPT)
        windows = [(first, int(np.median(shifts[first : first + KEPT]))) for first in starts]
        at_once = 1 if signal.device.type == "cpu" else GPU_WINDOWS
        alike = [list(group) for _, group in itertools.groupby(windows, key=lambda window: window[1])]
        batches = [group[i : i + at_once] for group in alike for i in range(0, len(group), at_once)]
        whole: dict[str, np.ndarray] = {}

        @torch.inference_mode()
        def run(batch: list[tuple[int, int]], report: Report) -> tuple[int, tuple[Tensor, ...]]:
            audio = torch.stack([signal.clip(first - MARGIN, first + KEPT + MARGIN) for first, _ in batch])
            return batch[0][0] // KEPT, self._outputs(audio, vectors, batch[0][1])

        def keep(outcome: tuple[int, tuple[Tensor, ...]]) -> None:
            index, outputs = outcome
            for name, values in zip(BY_FRAME + BY_STEP, outputs, strict=True):
                margin = MARGIN if name in BY_FRAME else MARGIN // SUBFRAMES
                rows = values[:, margin:-margin].cpu().numpy()
                if name not in whole:
                    whole[name] = np.empty((len(windows), *rows.shape[1:]), rows.dtype)
                whole[name][index : index + len(rows)] = rows

        share_out(run, batches, keep, partial(progress, "Transcribing"), signal.device)
        joined = {name: x.reshape(len(x) * x.shape[1], *x.shape[2:]) for name, x in whole.items()}
        for head, (a, b) in self.calibration.items():  # The network's later layers take the raw logits.
            joined[head] = a * joined[head] + b
        return Activations(**joined, instruments=self.instruments).during(slice(0, signal.frames))

    def _outputs(self, audio: Tensor, queries: list[Tensor], shift: int) -> tuple[Tensor, ...]:
        """Return the fields `BY_FRAME` and `BY_STEP` for each window of (window, channel, sample)."""
        analysis, trunk = self.network.analysis, self.network.analysis.trunk(audio, shift)
        candidates, detuning = trunk.candidates(), trunk.detuning + shift / DIVISIONS
        embeddings = analysis.query_net(trunk, candidates)
        transcriptions = detuning.new_zeros(*detuning.shape[:2], len(queries), NOTES + 1)
        for index, query in enumerate(queries):
            encoded = analysis.encode(trunk, query.expand(len(audio), -1), embeddings)
            transcriptions[:, :, index] = analysis.transcriptor(encoded, trunk.salience).log_softmax(-1)
        midi = LOWEST_NOTE + candidates + detuning[:, ::SUBFRAMES].gather(2, candidates)
        positions = torch.stack(list(map(measure_positions, audio, midi))).half()
        by_frame = trunk.salience, trunk.onset, trunk.unison, detuning, transcriptions
        return *by_frame, candidates, embeddings, self.network.timbre_filter(trunk, candidates), positions
