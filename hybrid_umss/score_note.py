"""A note as a score gives it, with the freedom that its signs leave to the player."""

from dataclasses import dataclass

from hybrid_umss.controls import Note


@dataclass(frozen=True)
class ScoreNote(Note):
    """A note of a score, at sounding pitch, timed without swing. Intervals are in semitones from `midi`.

    Attributes:
        elements: The MusicXML `<note>`s that write it, as positions in `document.iter("note")`. A tie or a
            harmonic has several, and the strokes of a tremolo share one. A MIDI note has none.
        beat, quarters: Where it is written in its bar, with the downbeat as 1, and its length in quarter
            notes. Both are None for a MIDI note.
        optional: Whether it may be left out, as a grace note may.
        free: Whether the player chooses when it starts, as in a cadenza or a rolled chord.
        fermata: Whether the player chooses how long it lasts.
        alternatives: The intervals of the keys that are right in its place, as an ossia's are.
        ornament: The intervals of the keys that may be played any number of times while it lasts, as in a
            trill. If there are any, 0 is among them.
        rings_s: How long a pedal or an open tie lets it sound after its end.
    """

    elements: tuple[int, ...] = ()
    beat: float | None = None
    quarters: float | None = None
    optional: bool = False
    free: bool = False
    fermata: bool = False
    alternatives: tuple[int, ...] = ()
    ornament: tuple[int, ...] = ()
    rings_s: float = 0.0


def score_note(note: Note) -> ScoreNote:
    """Return a score's note as it is, or any other note as one with no signs."""
    return note if isinstance(note, ScoreNote) else ScoreNote(**vars(note))
