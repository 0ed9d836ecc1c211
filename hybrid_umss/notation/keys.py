"""Keys, and the spelling of notes. A spelling is a place on the line of fifths: F is -1, C 0 and F♯ 6."""

import re
from collections.abc import Iterable

import numpy as np

from hybrid_umss.bars import Key
from hybrid_umss.controls import Note
from hybrid_umss.errors import InputError

LETTERS = "FCGDAEB"
# These key profiles give the share of time for each semitone above the tonic. The triad has the most.
MAJOR = np.array([20, 0.4, 12, 0.5, 15, 10, 1.5, 20, 0.6, 10, 1, 9])
MINOR = np.array([20, 0.6, 11, 13, 1, 11, 1, 20, 6, 2.5, 7, 5])
ACCIDENTAL_COST = 0.15  # for each sharp or flat in the signature, against the notes' log likelihood
ENDS_ON_TONIC = 2.0
OPENING_S, OPENING_WEIGHT = 8.0, 3.0  # The opening counts for more, since a piece seldom modulates at once.


def parse_key(text: str) -> Key:
    """Parse a name such as Bb, F#m, "g minor" or "E flat major"."""
    name = r"([a-g])[ -]?(#|♯|sharp|b|♭|flat)?[ -]?(m|min|minor|maj|major)?"
    if found := re.fullmatch(name, str(text).strip().lower()):
        minor = found[3] in ("m", "min", "minor") and not str(text).endswith("M")
        alter = 0 if not found[2] else 1 if found[2] in ("#", "♯", "sharp") else -1
        fifths = LETTERS.index(found[1].upper()) - 1 + 7 * alter - 3 * minor
        if abs(fifths) <= 7:
            return Key(fifths, minor)
    raise InputError(f"the key is {text}; give one with at most seven sharps or flats, such as Bb or F#m")


def letter_and_alter(spelling: int) -> tuple[str, int]:
    alter, letter = divmod(spelling + 1, 7)
    return LETTERS[letter], alter


def estimate_key(notes: Iterable[Note]) -> Key:
    """Return the key whose profile best explains the notes, each weighted by its length."""
    notes, weights = list(notes), np.zeros(12)
    if not notes:
        return Key()
    first_s = min(note.start_s for note in notes)
    for note in notes:
        early = np.exp((first_s - note.start_s) / OPENING_S)
        weights[note.midi % 12] += min(note.end_s - note.start_s, 1.0) * (1 + OPENING_WEIGHT * early)
    weights *= min(len(notes), 60) / max(weights.sum(), 1e-9)
    end_s = max(note.start_s for note in notes)
    bass = min(note.midi for note in notes if note.end_s >= end_s)

    def score(key: Key) -> float:
        profile, root = MINOR if key.minor else MAJOR, 7 * (key.fifths + 3 * key.minor) % 12
        fit = float(weights @ np.log(np.roll(profile / profile.sum(), root)))
        return fit + ENDS_ON_TONIC * (bass % 12 == root) - ACCIDENTAL_COST * abs(key.fifths)

    return max((Key(fifths, minor) for minor in (False, True) for fifths in range(-6, 7)), key=score)


def spell(midi: int, key: Key, following: int | None = None) -> int:
    """Return the spelling nearest to the key. A chromatic note is spelt to lead to a `following` semitone."""
    lowest = key.fifths - 3 + key.minor
    plain = lowest + (7 * midi - lowest) % 12
    if -1 <= plain - key.fifths <= 5 or (key.minor and plain - key.fifths in (6, 8)):  # It is in the scale.
        return plain
    if following is not None and abs(following - midi) == 1:
        leading = spell(following, key) + 5 * (following - midi)
        if -4 <= leading - key.fifths <= 10 and -8 <= leading <= 12:
            return leading
    return plain if -8 <= plain <= 12 else plain - 12 * int(np.sign(plain))
