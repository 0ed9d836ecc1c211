"""Two singers told apart by their voices. QueryNet cannot: to it, two vowels differ more than two singers."""

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Melody
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import LOWEST_NOTE
from hybrid_umss.models import load_singer_net
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.networks.singer import singer_features
from hybrid_umss.transcription.activations import Activations, analyse, query_excerpt
from hybrid_umss.transcription.tracking import Tracker
from hybrid_umss.transcription.turns import Duet

BLOCK, MARGIN = 1024, 2  # frames that are measured at once, and half a window either side of them
POSITION = 8.0  # scales a note's position to the network's distances
# The `Duet.gain` from which one line is two singers'. Real soloists reach 0.9, and must not be cut in two.
ANOTHER_SINGER = 1.0


def lines_by_singer(
    network: MsiNetwork,
    signal: Signal,
    activations: Activations,
    lines: list[Melody],
    queries: list[Recording | str | None],
    players: int | None,
) -> list[Melody]:
    """The lines of one or two singers, with each passage given to the right one. One line may become two.

    Args:
        queries: For each line. A built-in one asks for whoever sings, so it keeps its line.
        players: Their number, if the user has stated it.
    """
    anyone = sum(isinstance(query, str) for query in queries) == 1 and not players
    if anyone or not any(lines) or len(lines) > 2 or (len(lines) == 1 and players):
        return lines
    prints = [
        _print_of(network, Signal.of(query, signal.device)) if isinstance(query, Recording) else None
        for query in queries
    ]
    if len(lines) == 1:
        return _with_partner(signal, activations, lines[0], prints[0]) or lines
    duet, asked = _duet(signal, activations, lines, prints)
    parted = duet.lines(duet.part(asked))
    if not any(queries):
        parted.sort(key=lambda line: -np.mean([note.pitch for note in line] or [0]))
    return parted


def _print_of(network: MsiNetwork, clip: Signal) -> np.ndarray | None:
    """The print of the singer in a query, if it has a note."""
    clip = query_excerpt(clip)
    activations = analyse(network, clip, [])
    points, weights = _heard(clip, activations, [Tracker(activations, {}, 1).tracks()[0].notes, []])
    return np.average(points[0], 0, weights[0]) if weights.any() else None


def _with_partner(
    signal: Signal, activations: Activations, line: Melody, known: np.ndarray | None
) -> list[Melody] | None:
    """Two lines if this one is clearly of two singers in turn. The first is the query's, if it is `known`."""
    duet, asked = _duet(signal, activations, [line, []], [known, None])
    singer = duet.part([None, None])
    if duet.gain(singer) < ANOTHER_SINGER:
        return None
    parted = duet.lines(singer ^ singer[0] if known is None else duet.part(asked))
    return parted if all(parted) else None


def _duet(
    signal: Signal, activations: Activations, lines: list[Melody], prints: list[np.ndarray | None]
) -> tuple[Duet, list[np.ndarray | None]]:
    """The notes by their voices and positions, and the prints with NaN for a position."""
    points, weights = _heard(signal, activations, lines)
    places = np.zeros((*weights.shape, activations.positions.shape[-1]), np.float32)
    for index, line in enumerate(lines):
        for note in line:
            rows = activations.along(activations.positions, note)
            weights[index, note.span] *= len(rows) > 0  # never a candidate, so hardly heard
            places[index, note.span] = POSITION * rows.sum(0, dtype=np.float32) / max(1, len(rows))
    nowhere = np.full(places.shape[-1], np.nan)
    asked = [None if known is None else np.r_[known, nowhere] for known in prints]
    return Duet(lines, np.concatenate([points, places], -1), weights), asked


@torch.inference_mode()
def _heard(signal: Signal, activations: Activations, lines: list[Melody]) -> tuple[np.ndarray, np.ndarray]:
    """The singer network's points (line, frame, dimension) and weights (line, frame), for two lines."""
    network = load_singer_net("singer", signal.device)
    midi = np.full((2, len(activations.salience)), np.nan, np.float32)
    for row, line in zip(midi, lines, strict=True):
        for note in line:
            row[note.span] = LOWEST_NOTE + note.pitch + activations.detuning[note.span, note.pitch]
    outputs = []
    for first in range(0, midi.shape[1], BLOCK):
        block = np.pad(midi[:, first : first + BLOCK], ((0, 0), (MARGIN, MARGIN)), constant_values=np.nan)
        audio = signal.clip(first - MARGIN, first - MARGIN + block.shape[1])
        one, other = torch.from_numpy(block).to(signal.device)
        features = torch.stack([singer_features(audio, one, other), singer_features(audio, other, one)])
        outputs.append(network(features[:, MARGIN:-MARGIN]))
    points, weights = (torch.cat(parts, 1).cpu().numpy() for parts in zip(*outputs, strict=True))
    return points, weights
