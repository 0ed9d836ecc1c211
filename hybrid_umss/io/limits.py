"""Limits on input, checked before any work. Each limit is well above real use."""

from fractions import Fraction

from hybrid_umss.bars import Metre
from hybrid_umss.errors import InputError

LONGEST_S = 4 * 3600
SHORTEST_S = 0.15  # The analysis window is 0.128 s.
MOST_CHANNELS = 16
LOWEST_RATE, HIGHEST_RATE = 8_000, 192_000
MOST_PARTS = 15  # MIDI has 16 channels, and one is for drums.
LARGEST_SCORE_BYTES = 64 * 2**20
MOST_BARS, MOST_QUARTERS, MOST_NOTES = 30_000, 100_000, 500_000  # of a score, as it is played
LARGEST_IN_METRE, LONGEST_BAR_QUARTERS = 256, 1024  # A MIDI file's longest metre is 255/1.
LARGEST_SAMPLE = 1e10  # This admits 32-bit integers stored as floats, and no sum of squares overflows.


def check_layout(name: object, rate: int, channels: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"{name} is sampled at {rate} Hz; resample it to between 8 and 192 kHz")
    if not 1 <= channels <= MOST_CHANNELS:
        raise InputError(f"{name} has {channels} channels; mix it down to between 1 and {MOST_CHANNELS}")


def check_not_too_long(name: object, seconds: float) -> None:
    if seconds > LONGEST_S:
        hours = LONGEST_S // 3600
        raise InputError(f"{name} is over the limit of {hours} hours; take a passage with --from and --to")


def check_not_too_short(name: object, seconds: float) -> None:
    if not seconds:
        raise InputError(f"{name} is empty: it holds no samples; give a recording")
    if seconds < SHORTEST_S:
        raise InputError(f"{name} is too short, at {seconds:.3g} s; give at least {SHORTEST_S} s")


def check_score_size(
    name: object, *, seconds: float = 0, bars: int = 0, quarters: float = 0, notes: int = 0
) -> None:
    """Refuse a score that is too large as it is played, with its repeats."""
    for amount, most, unit in (
        (seconds / 3600, LONGEST_S // 3600, "hours"),
        (bars, MOST_BARS, "bars"),
        (quarters, MOST_QUARTERS, "quarter notes"),
        (notes, MOST_NOTES, "notes"),
    ):
        if not amount <= most:  # This also refuses NaN, which a sum of infinite times can give.
            raise InputError(
                f"{name} plays for more than {most:,} {unit}; "
                "check its tempos, repeats and note lengths, or export one movement"
            )


def check_bar(name: object, number: str, metre: Metre, quarters: Fraction) -> None:
    """Refuse a bar whose time signature or length no music has."""
    if max(metre) > LARGEST_IN_METRE:
        raise InputError(
            f"{name} has a time signature with a number over {LARGEST_IN_METRE} in bar {number}; correct it"
        )
    if quarters > LONGEST_BAR_QUARTERS:
        raise InputError(
            f"{name} has more than {LONGEST_BAR_QUARTERS:,} quarter notes in bar {number}; "
            "check its note lengths, or divide it"
        )
