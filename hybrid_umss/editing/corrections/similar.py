"""The other notes that have gone to the wrong one of two sources, given some that have.

Wrong notes come in runs, which begin and end where the two lines meet. A Viterbi search gives each note
nearby to one source or the other, by its timbre and by the leaps that result, and pays for each note that
it moves and for each run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.controls import FrameNote, Note
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import FRAME_S
from hybrid_umss.models import load_network
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.transcription.note_model import MsiNoteModel

NEAR_S = 6.0  # either side of the chosen notes, in which others may be moved
CONTEXT_S = 10.0  # either side of them, in which the sources' timbres are measured


@dataclass(frozen=True)
class Costs:
    """In rough nats. `python -m benchmarks similar` measures them."""

    timbre: float = 6.0  # on the difference of a note's cosines to the two sources
    exemplar: float = 0.5  # the share of the corrected notes in their new source's timbre
    leap: float = 0.12  # for each semitone, up to an octave
    memory_s: float = 2.0  # of rest, over which the last note is forgotten
    overlap: float = 20.0  # for each second in which a source has two notes,
    free_overlap_s: float = 0.1  # beyond this
    move: float = 0.3
    run: float = 1.0  # at either end of one


COSTS = Costs()


@dataclass(frozen=True, eq=False)
class Candidate:
    """A note of the giver (`side` 0) or of the taker (1). `embedding` has length 1, or 0 if unheard."""

    note: Note
    side: int
    embedding: np.ndarray


def like_errors_near(
    recording: Recording, tuning_hz: float, sides: Sequence[Sequence[Note]], numbers: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The giver's and the taker's notes, by number, that change sides along with the giver's `numbers`."""
    given = [note for note in sides[0] if note.number in numbers]
    network = load_network("msi-dis", torch.device("cpu"))
    notes = candidates(network, recording, tuning_hz, sides, given[0].start_s, given[-1].end_s)
    moved = like_errors(notes, np.array([c.side == 0 and c.note.number in numbers for c in notes]))
    ours, theirs = ([c.note.number for c in compress(notes, moved) if c.side == side] for side in (0, 1))
    return ours, theirs


def candidates(
    network: MsiNetwork,
    recording: Recording,
    tuning_hz: float,
    sides: Sequence[Sequence[Note]],
    start_s: float,
    end_s: float,
) -> list[Candidate]:
    """The notes of two sources around a passage, in order of time."""
    first_s, stop_s = max(0, int(start_s - CONTEXT_S)), end_s + CONTEXT_S
    passage = recording.samples[first_s * recording.rate : round(stop_s * recording.rate)]
    signal = Signal.of(Recording(passage, recording.rate), next(network.parameters()).device)
    activations, found = MsiNoteModel.of(network).analyse(signal), []
    offset = round(12 * np.log2(tuning_hz / 440))
    for side, notes in enumerate(sides):
        for note in (note for note in notes if first_s <= note.start_s < stop_s):
            first, stop, pitch = FrameNote.from_note(note, offset)
            origin = round(first_s / FRAME_S)
            own = FrameNote(max(0, first - origin), stop - origin, pitch)
            found.append(Candidate(note, side, _unit(activations.along(activations.embeddings, own).sum(0))))
    return sorted(found, key=lambda candidate: candidate.note.start_s)


def like_errors(notes: Sequence[Candidate], chosen: np.ndarray, costs: Costs = COSTS) -> np.ndarray:
    """(note,): which notes change sides, besides the `chosen` and those that sound with them."""
    starts, ends = np.array([(c.note.start_s, c.note.end_s) for c in notes]).T
    sides, keys = np.array([(c.side, c.note.midi) for c in notes]).T
    shared_s = np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts)
    together = (shared_s > (ends - starts)[:, None] / 2) & (sides[:, None] != sides)
    doubled = (together & (keys[:, None] == keys)).any(axis=1)  # either side will do, and has a mixed timbre
    near = (starts < ends[chosen].max() + NEAR_S) & (ends > starts[chosen].min() - NEAR_S)
    embeddings = np.array([c.embedding for c in notes])
    trust = np.sqrt(np.minimum(ends - starts, 1)) * ~doubled
    # The user has spoken for the chosen notes, and so for those that they change places with.
    displaced = (shared_s[:, chosen] > 0.5 * np.minimum.outer(ends - starts, (ends - starts)[chosen])).any(1)
    exemplars = displaced & (sides == 1) & ~doubled, chosen
    moved = chosen
    for _ in range(2):
        giver, taker = (
            _unit(
                (1 - costs.exemplar) * _unit((trust * ((sides ^ moved) == side)) @ embeddings)
                + costs.exemplar * _unit(embeddings[own].sum(axis=0))
            )
            for side, own in enumerate(exemplars)
        )
        for_taker = costs.timbre * trust * (embeddings @ (taker - giver))
        moving = np.where(near, costs.move + np.where(sides, for_taker, -for_taker), np.inf)
        moved = _search(notes, np.where(chosen, -1e6, moving), costs)
    return moved & ~chosen & ~doubled & ~together[:, chosen].any(axis=1)


def _search(notes: Sequence[Candidate], moving: np.ndarray, costs: Costs) -> np.ndarray:
    """(note,): which to move, where `moving` is each one's own cost."""
    # By each side's last note and whether the latest was moved: the least cost, and the notes moved.
    paths: dict[tuple[int, int, bool], tuple[float, tuple[int, ...]]] = {(-1, -1, False): (0.0, ())}
    for index, candidate in enumerate(notes):
        before, paths = paths, {}
        for (*last, was_moved), (cost, path) in before.items():
            for moved in (False, True) if np.isfinite(moving[index]) else (False,):
                side = candidate.side ^ moved
                total = cost + (moving[index] if moved else 0) + costs.run * (moved != was_moved)
                if last[side] >= 0:
                    total += _step(notes[last[side]].note, candidate.note, costs)
                state = (last[0], index, moved) if side else (index, last[1], moved)
                if state not in paths or total < paths[state][0]:
                    paths[state] = total, (*path, index) if moved else path
    return np.isin(np.arange(len(notes)), min(paths.values())[1])


def _step(last: Note, note: Note, costs: Costs) -> float:
    gap_s = note.start_s - last.end_s
    leap = min(abs(note.midi - last.midi), 12) * np.exp(-max(gap_s, 0) / costs.memory_s)
    return float(costs.leap * leap + costs.overlap * max(0, -gap_s - costs.free_overlap_s))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) + 1e-9)
