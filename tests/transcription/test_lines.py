"""A source may have any number of lines."""

import torch
from scene import ideal_activations, line, query, signal_of

from hybrid_umss.frames import HOP, LOWEST_NOTE
from hybrid_umss.transcription.assignment import Assignment
from hybrid_umss.transcription.draft import AssignedSource
from hybrid_umss.transcription.following.route import Route
from hybrid_umss.transcription.sources import transcribed_sources


def test_three_lines_make_one_source_whose_notes_are_numbered_apart():
    chords, tune = [line([55, 57]), line([48, 50]), line([41])], line([60, 62])
    sources = [
        AssignedSource("violin", 40, chords[0], query(0), lines=chords),
        AssignedSource("flute", 73, tune, query(1), lines=[tune]),
    ]
    activations = ideal_activations([*chords, tune], 80, embeddings=[0, 0, 0, 1])
    noise = torch.randn(80 * HOP - 1, generator=torch.Generator().manual_seed(0))
    violin, flute = transcribed_sources(Assignment(activations, sources, 440, Route(), []), signal_of(noise))
    keys = {note.number: note.midi - LOWEST_NOTE for note in violin.notes}
    assert keys == {1: 55, 2: 57, 1001: 48, 1002: 50, 2001: 41}
    assert [int(part.heard.note.max()) for part in violin.lines] == [2, 1002, 2001]
    assert (len(flute.lines), [note.number for note in flute.notes]) == (1, [1, 2])
