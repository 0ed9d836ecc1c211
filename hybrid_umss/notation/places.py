"""A place in a bar, as a musician says it."""

import math

from hybrid_umss.bars import Metre

NEAR = 0.021  # beats within which a place is on a division. Stored beats are rounded.
ORDINALS = ("second", "third", "fourth", "fifth", "sixth")
VALUES = {1: "whole note", 2: "half note", 4: "quarter", 8: "eighth", 16: "sixteenth", 32: "thirty-second"}


def beat_name(beat: float, metre: Metre) -> str:
    """Name a place such as 2.5, where the downbeat is 1: `the "and" of beat 2`."""
    whole = math.floor(beat + NEAR)
    share = beat - whole
    if share < NEAR:
        return f"beat {whole}"
    # The parts of a beat, with the note value that each has.
    if metre.compound:
        divisions = {3: VALUES.get(metre.lower), 6: VALUES.get(2 * metre.lower)}
    else:
        if abs(share - 0.5) < NEAR:
            return f'the "and" of beat {whole}'
        divisions = {3: "triplet", 4: VALUES.get(4 * metre.lower), 6: "sextuplet"}
    for parts, value in divisions.items():
        if value and abs(share - (step := round(share * parts)) / parts) < NEAR and 0 < step < parts:
            return f"{ORDINALS[step - 1]} {value} of beat {whole}"
    if share < 0.25:
        return f"just after beat {whole}"
    if whole >= metre.quarters / metre.beat:
        return f"end of beat {whole}" if share > 0.75 else f"middle of beat {whole}"
    return f"just before beat {whole + 1}" if share > 0.75 else f"between beats {whole} and {whole + 1}"
