"""Each source's share of the channels, from which the stems' spatial filter starts."""

import numpy as np

from hybrid_umss.controls import Melody
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.transcription.activations import Activations, Query, query_from_clip, timbre_similarity
from hybrid_umss.transcription.positions import channel_shares

MOSTLY_ALONE = 0.4  # of a line's frames: with fewer of its own, its notes do not show where it is
OWN_SHARE = 0.9


def own_channel_shares(
    network: MsiNetwork, signal: Signal, activations: Activations, lines: list[Melody], sounds: list[Query]
) -> np.ndarray:
    """(source, channel), measured on the notes that a source has alone.

    Players who double each other have hardly any. Each of those is given the channel that sounds most like
    it, which is right if they have a microphone each. If not, the filter soon finds that out.
    """
    shares = np.full((len(lines), signal.channels), 1 / signal.channels, np.float32)
    if signal.channels == 1:
        return shares
    pitches = np.full((len(lines), len(activations.salience)), -1)
    for row, line in zip(pitches, lines, strict=True):
        for note in line:
            row[note.span] = note.pitch
    doubling = []
    for index, (row, line) in enumerate(zip(pitches, lines, strict=True)):
        alone = [note for note in line if (pitches[:, note.span] == note.pitch).sum() < 1.5 * note.frames]
        measured = [channel_shares(activations.along(activations.positions, note)) for note in alone]
        if sum(note.frames for note in alone) < MOSTLY_ALONE * np.count_nonzero(row >= 0):
            doubling.append(index)
        elif sum(map(len, measured)):
            shares[index] = np.concatenate(measured).mean(axis=0, dtype=np.float32)
    if 1 < len(doubling) <= signal.channels:
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        solos = [query_from_clip(network, signal.channel(channel)) for channel in range(signal.channels)]
        likeness = [
            [
                timbre_similarity(sounds[index], solo, activations.instruments) if solo else -1
                for solo in solos
            ]
            for index in doubling
        ]
        for index, channel in zip(doubling, linear_sum_assignment(likeness, maximize=True)[1], strict=True):
            shares[index] = (1 - OWN_SHARE) / (signal.channels - 1)
            shares[index, channel] = OWN_SHARE
    return shares
