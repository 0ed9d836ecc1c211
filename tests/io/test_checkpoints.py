"""A checkpoint is reused only for the same inputs."""

import numpy as np

from hybrid_umss.audio import BLOCK, LazySamples
from hybrid_umss.io.results.checkpoints import checkpointed


def test_a_long_recording_is_recognised_without_being_held_whole(tmp_path):
    read = []

    def recording(last):
        def samples(first, stop):
            read.append(stop - first)
            return np.full((stop - first, 2), last if stop == 3 * BLOCK else 0, np.float32)

        return LazySamples(3 * BLOCK, 2, samples)

    outcomes = [
        checkpointed(tmp_path, "step", (recording(last),), lambda run=run: run)
        for run, last in enumerate((1, 1, 2))
    ]
    assert outcomes == [0, 0, 2] and max(read) == BLOCK
