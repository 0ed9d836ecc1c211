"""A leak is not an accompanist."""

import numpy as np
import pytest

from hybrid_umss.progress import no_progress
from hybrid_umss.separation import accompanists

PIANO = [[0.6, 0.14, 0, 0], [0.35, 0.02, 0, 0]]  # The guitar has a share, but hardly a sure one.
DUO = [[0.35, 0.35, 0, 0], [0.2, 0.2, 0, 0]]
BAND = [[0.01, 0.25, 0.25, 0.25], [0, 0.17, 0.17, 0.17]]
SILENCE = [[0, 0, 0, 0]] * 2


@pytest.mark.parametrize(
    ("chunks", "playing"),
    [
        ([PIANO], ["piano"]),
        ([PIANO] * 100, ["piano"]),
        ([DUO], ["piano", "guitar"]),
        ([BAND], ["guitar", "bass", "drums"]),
        ([PIANO] * 9 + [BAND], ["piano", "guitar", "bass", "drums"]),
        ([SILENCE], ["piano"]),
        ([PIANO, SILENCE], ["piano"]),
    ],
)
def test_those_play_who_have_a_sure_share_somewhere(monkeypatch, chunks, playing):
    totals = np.array([float(chunk != SILENCE) for chunk in chunks])
    monkeypatch.setattr(accompanists, "measure", lambda *_: (np.array(chunks), totals))
    assert accompanists.heard(None, None, False, no_progress) == playing
