"""A whole score, played by the fitted sources."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hybrid_umss.audio import Samples, summed
from hybrid_umss.controls import Note, Source
from hybrid_umss.editing.rendering.phrasing import RELEASE_FRAMES, perform
from hybrid_umss.editing.rendering.resynthesis import resynthesize
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.frames import FRAME_S, frame_count
from hybrid_umss.io.scores.midi_performance import PlayedPart
from hybrid_umss.transcription.matching import find_name, match_parts

OVERLAP_S = 0.04  # A note that overlaps the next by this little is legato, and needs no second line.
OCTAVE_APART = 12  # Registers this many semitones apart cost as much as a different instrument.


def assign(
    parts: Sequence[PlayedPart], sources: Sequence[Source], only: str | None
) -> list[tuple[PlayedPart, str]]:
    """Pair each part with the source of its name, or else with a free one of like program and register.

    If `only` names a source, it plays the parts of its name, or all parts if none has its name.
    """
    if only is not None:
        named = [part for part in parts if find_name(part.name, [only]) is not None]
        return [(part, only) for part in named or parts]

    def cost(part_index: int, source_index: int, load: int) -> tuple[float, ...]:
        part, source = parts[part_index], sources[source_index]
        registers = [np.mean([note.midi for note in notes] or [0]) for notes in (part.notes, source.notes)]
        unlike = abs(registers[0] - registers[1]) / OCTAVE_APART + (part.program != source.program)
        return not source.notes, load, float(unlike)

    matched = match_parts([part.name for part in parts], [source.name for source in sources], cost)
    return [(part, sources[index].name) for part, index in zip(parts, matched, strict=True)]


def play(
    assigned: Sequence[tuple[PlayedPart, str]], synthesizers: Mapping[str, Synthesizer], tuning_hz: float
) -> Samples:
    """Return the score's audio until it has died away. The recording's own score keeps its length."""
    some = synthesizers[assigned[0][1]]
    rate, recorded = some.recording.rate, len(some.recording.samples)
    end_s = max(note.end_s for part, _ in assigned for note in part.notes)
    length = math.ceil((end_s + RELEASE_FRAMES * FRAME_S + some.room.longest_decay_s) * rate)
    if all(part.name == name for part, name in assigned) and end_s <= recorded / rate + 2 * FRAME_S:
        length = recorded
    sounds = []
    for part, name in assigned:
        for line in lines(part.notes):
            statistics, frames = synthesizers[name].statistics, frame_count(length, rate)
            controls = perform(line, statistics, frames, tuning_hz, part.bend, part.swell_db)
            sounds.append(resynthesize(synthesizers[name], controls, length))
    return summed(sounds)


def lines(notes: Sequence[Note]) -> list[list[Note]]:
    """Split chords into monophonic lines. Each note goes to the free line that is nearest in pitch."""
    found: list[list[Note]] = []
    for note in sorted(notes, key=lambda note: (note.start_s, -note.midi)):
        free_from_s = [max(line[-1].end_s - OVERLAP_S, line[-1].start_s + FRAME_S) for line in found]
        free = [line for line, from_s in zip(found, free_from_s, strict=True) if from_s <= note.start_s]
        if free:
            min(free, key=lambda line: abs(line[-1].midi - note.midi)).append(note)
        else:
            found.append([note])
    return found
