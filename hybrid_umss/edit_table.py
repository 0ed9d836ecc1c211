"""The one declaration of each edit.

The keywords of `Result.edit`, the options of `hybrid-umss edit`, the studio's messages and sliders, and the
list of a note's edits all come from `EDITS`. This module imports no NumPy, so that `--help` is quick.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

RendererKind = Literal["lines", "struck", "stem"]
"""How a source is modelled: as fitted lines, as the struck notes of a piano or guitar, or as a bare stem."""

NOTES: tuple[RendererKind, ...] = ("lines", "struck")
EVERY: tuple[RendererKind, ...] = (*NOTES, "stem")
Curve = Literal["pitch", "loudness"]


class Unit(NamedTuple):
    """How `--help` names an amount, and how the studio shows it: times `scale`, to so many decimals."""

    metavar: str
    symbol: str = ""
    scale: int = 1
    decimals: int = 0


class Slider(NamedTuple):
    """A slider's title and place in the studio, and its range and step in the unit that is shown."""

    title: str
    panel: Literal["Pitch and time", "Sound", "Timbre"]
    row: int
    lowest: float
    highest: float
    step: float


@dataclass(frozen=True)
class Edit:
    """One keyword of `Result.edit`.

    Attributes:
        unit: None for a switch.
        limits: The lowest and the highest amount, or None if the value is no number.
        default: The value that changes nothing.
        function: The name of its function for lines, in `editing/edits/functions.py`. It has none if it only
            qualifies another edit, or if it removes or moves notes, which `edit` does itself to record what
            they cover. `editing/edits/stems.py` makes the edits of the other kinds of source.
        renderers: The kinds of renderer that take it. It is refused for a source of any other.
        shapes: The curve whose shape it changes within a note. Such an amount cannot be read from the
            controls afterwards, so it is recorded in `Controls.applied`.
        listed: The format of its amount in the list of a note's edits.
    """

    name: str
    help: str
    unit: Unit | None = None
    limits: tuple[float, float] | None = None
    default: float | None = 0.0
    function: str | None = None
    renderers: tuple[RendererKind, ...] = ("lines",)
    shapes: Curve | None = None
    listed: str | None = None
    slider: Slider | None = None

    @property
    def word(self) -> str:
        """The name without its unit, as options and messages have it."""
        return self.name.removesuffix("_db").removesuffix("_s")


DB, SHARE, FACTOR = Unit("DB", "dB", decimals=1), Unit("AMOUNT", "%", 100), Unit("FACTOR", "%", 100)

EDITS = (
    Edit(
        "reset",
        "Take back edits, but no correction. Without --source, everyone's.",
        default=False,
        renderers=EVERY,
    ),
    Edit(
        "tune",
        "Pull towards true pitch, from 0 to 1. Vibrato stays.",
        SHARE,
        limits=(0, 1),
        function="tune",
        slider=Slider("Pull in tune", "Pitch and time", row=2, lowest=0, highest=100, step=5),
    ),
    Edit(
        "vibrato",
        "Scale the vibrato: 0 removes it and 2 doubles it.",
        FACTOR,
        limits=(0, 8),
        default=1.0,
        function="scale_vibrato",
        shapes="pitch",
        listed="vibrato {:g}%",
        slider=Slider("Vibrato", "Sound", row=2, lowest=0, highest=300, step=5),
    ),
    Edit(
        "transpose",
        "Raise or lower the pitch, also by fractions.",
        Unit("SEMITONES", "st"),
        limits=(-48, 48),
        function="transpose",
        renderers=NOTES,
        slider=Slider("Transpose", "Pitch and time", row=1, lowest=-12, highest=12, step=0.05),
    ),
    Edit(
        "gain_db",
        "Make the notes louder or softer, in the player's own sound.",
        DB,
        limits=(-120, 60),
        function="gain",
        renderers=EVERY,
        listed="gain {:+g} dB",
        slider=Slider("Gain", "Sound", row=1, lowest=-24, highest=24, step=0.5),
    ),
    Edit(
        "attack_db",
        "Sharpen each note's start by so much, or if negative, soften it.",
        DB,
        limits=(-24, 24),
        function="shape_attack",
        shapes="loudness",
        listed="attack {:+g} dB",
        slider=Slider("Attack", "Sound", row=5, lowest=-24, highest=24, step=1),
    ),
    Edit("mute", "Silence the notes.", default=False, function="mute", renderers=EVERY),
    Edit(
        "brightness_db",
        "Tilt the spectrum by so much an octave.",
        Unit("DB", "dB/oct", decimals=2),
        limits=(-12, 12),
        function="brighten",
        listed="brightness {:+g} dB/oct",
        slider=Slider("Brightness", "Sound", row=3, lowest=-9, highest=9, step=0.25),
    ),
    Edit(
        "breath_db",
        "Raise or lower the breath and bow noise.",
        DB,
        limits=(-60, 60),
        function="add_breath",
        listed="breath {:+g} dB",
        slider=Slider("Breath", "Sound", row=4, lowest=-24, highest=24, step=0.5),
    ),
    Edit(
        "timbre",
        "Take the timbre of a clip, a built-in instrument or another source.",
        Unit("FILE_OR_NAME"),
        default=None,
        function="morph",
    ),
    Edit(
        "morph",
        "Go only so far towards --timbre, from 0 to 1.",
        SHARE,
        limits=(0, 1),
        default=1.0,
        slider=Slider("Morph", "Timbre", row=1, lowest=0, highest=100, step=5),
    ),
    Edit("delete", "Make the notes rests.", default=False, renderers=NOTES),
    Edit(
        "move_s",
        "Move the notes later, or if negative, earlier.",
        Unit("SECONDS", "ms", 1000),
        limits=(-1e5, 1e5),
        renderers=NOTES,
        listed="moved {:+g} ms",
        slider=Slider("Move", "Pitch and time", row=3, lowest=-400, highest=400, step=16),
    ),
    Edit(
        "stretch",
        "Make the notes longer or shorter, from the same start.",
        FACTOR,
        limits=(0.05, 20),
        default=1.0,
        renderers=NOTES,
        listed="length {:g}%",
        slider=Slider("Length", "Pitch and time", row=4, lowest=25, highest=200, step=5),
    ),
)
"""The edits of one call are made in this order."""

APPLIED = ("cents", "db", *(edit.word for edit in EDITS if edit.shapes))
"""The columns of `Controls.applied`, which `editing/edits/applied.py` explains."""
