"""Finding further notes that went to the wrong one of two sources, from some that the user corrected.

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

NEAR_S = 6.0  # Other notes may be moved if they are this near to the chosen ones.
CONTEXT_S = 10.0  # The sources' timbres are measured this far either side of the chosen notes.


@dataclass(frozen=True)
class Costs:
    """The search's costs, in rough nats. `python -m benchmarks similar` measures them."""

    timbre: float = 6.0  # the weight of the difference between a note's cosines to the two sources
    exemplar: float = 0.5  # the share of the corrected notes in their new source's timbre
    leap: float = 0.12  # the cost of each semitone of a leap, up to an octave
    memory_s: float = 2.0  # the time constant with which a rest makes a leap free
    overlap: float = 20.0  # the cost of each second in which a source has two notes
    free_overlap_s: float = 0.1  # the overlap that costs nothing
    move: float = 0.3  # the cost of moving a note
    run: float = 1.0  # the cost of starting or ending a run of moved notes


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
    """Return the numbers of the giver's and the taker's notes that change sides along with `numbers`."""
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
    """Return the notes of two sources around a passage, in order of time."""
    first_s, stop_s = max(0, int(start_s - CONTEXT_S)), end_s + CONTEXT_S
    passage = recording.samples[first_s * recording.rate : round(stop_s * recording.rate)]
    signal = Signal.of(Recording(passage, recording.rate), next(network.parameters()).device)
    activations, found = MsiNoteModel.of(network).analyse(signal), []
    offset, origin = round(12 * np.log2(tuning_hz / 440)), round(first_s / FRAME_S)
    for side, notes in enumerate(sides):
        for note in (note for note in notes if first_s <= note.start_s < stop_s):
            first, stop, pitch = FrameNote.from_note(note, offset)
            local = FrameNote(max(0, first - origin), stop - origin, pitch)
            embedding = activations.along(activations.embeddings, local).sum(0)
            found.append(Candidate(note, side, _unit(embedding)))
    return sorted(found, key=lambda candidate: candidate.note.start_s)


def like_errors(notes: Sequence[Candidate], chosen: np.ndarray, costs: Costs = COSTS) -> np.ndarray:
    """Mark the notes that change sides, besides the `chosen` and those that sound with them."""
    starts, ends = np.array([(c.note.start_s, c.note.end_s) for c in notes]).T
    sides, keys = np.array([(c.side, c.note.midi) for c in notes]).T
    shared_s = np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts)
    together = (shared_s > (ends - starts)[:, None] / 2) & (sides[:, None] != sides)
    doubled = (together & (keys[:, None] == keys)).any(axis=1)  # A unison suits either side.
    near = (starts < ends[chosen].max() + NEAR_S) & (ends > starts[chosen].min() - NEAR_S)
    embeddings = np.array([c.embedding for c in notes])
    trust = np.sqrt(np.minimum(ends - starts, 1)) * ~doubled
    # The user has assigned the chosen notes, and thereby those that they change places with.
    displaced = (shared_s[:, chosen] > 0.5 * np.minimum.outer(ends - starts, (ends - starts)[chosen])).any(1)
    exemplars = displaced & (sides == 1) & ~doubled, chosen
    moved = chosen
    for _ in range(2):
        giver, taker = (
            _unit(
                (1 - costs.exemplar) * _unit((trust * ((sides ^ moved) == side)) @ embeddings)
                + costs.exemplar * _unit(embeddings[assigned].sum(axis=0))
            )
            for side, assigned in enumerate(exemplars)
        )
        for_taker = costs.timbre * trust * (embeddings @ (taker - giver))
        moving = np.where(near, costs.move + np.where(sides, for_taker, -for_taker), np.inf)
        moved = _search(notes, np.where(chosen, -1e6, moving), costs)
    return moved & ~chosen & ~doubled & ~together[:, chosen].any(axis=1)


def _search(notes: Sequence[Candidate], moving: np.ndarray, costs: Costs) -> np.ndarray:
    """Mark the notes to move, by a Viterbi search. `moving` is the cost of moving each one."""
    # A state is each side's last note and whether the latest was moved. It holds a cost and the notes moved.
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
