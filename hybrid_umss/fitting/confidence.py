"""How far each note can be trusted."""

from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.fitting.casting import Casting, Role


def note_confidence(casting: Casting, role: Role, controls: Controls) -> dict[int, float]:
    """By note number."""
    return {int(controls.note[first]): 1.0 for first, _ in note_spans(controls.note)}
