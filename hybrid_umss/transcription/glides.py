"""Notes as a musician counts them: the keys that a slide or a wide vibrato passes are no new notes."""

import itertools

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.transcription.activations import Activations

LONGEST_GAP = 4  # frames between two keys of a glide. A key that is passed quickly is not tracked.
STRUCK = -1.0  # A key with an onset logit above this is struck anew.
LARGEST_JUMP = 0.7  # If the pitch jumps by more than this share of the interval, it is a step.
HELD_FRAMES = 13  # This is longer than half a cycle of vibrato, or than a slow slide stays on one key.


def note_numbers(activations: Activations, line: Melody) -> list[int]:
    """Return for each entry of a line the number of the note that it belongs to, from 1.

    Entries that glide into each other form one note for each key that is held among them. The keys
    that are passed on the way go to the nearer held one.
    """
    chains: list[Melody] = []
    for note in line:
        if not (chains and _glides(activations, chains[-1][-1], note)):
            chains.append([])
        chains[-1].append(note)
    numbers: list[int] = []
    for chain in chains:
        held = [note for note in chain if note.frames >= HELD_FRAMES] or chain[:1]
        keys = (min(held, key=lambda h: max(h.first - n.stop, n.first - h.stop)).pitch for n in chain)
        for _, run in itertools.groupby(keys):
            numbers += [numbers[-1] + 1 if numbers else 1] * len(list(run))
    return numbers


def _glides(activations: Activations, before: FrameNote, after: FrameNote) -> bool:
    interval = after.pitch - before.pitch
    if after.first - before.stop > LONGEST_GAP or not 1 <= abs(interval) <= 2:
        return False
    detuning = activations.detuning
    jump = interval + detuning[after.first, after.pitch] - detuning[before.stop - 1, before.pitch]
    onset = activations.onset[max(0, after.first - 2) : after.first + 3, after.pitch].max()
    return bool(onset < STRUCK and np.abs(jump) < LARGEST_JUMP * abs(interval))
