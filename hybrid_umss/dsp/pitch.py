"""Conversions between frequencies and MIDI note numbers, in equal temperament with A at 440 Hz."""

from typing import Any, TypeVar

import numpy as np

Values = TypeVar("Values", bound=Any)  # a number, an array or a tensor


def midi_to_hz(midi: Values) -> Values:
    return 440.0 * 2.0 ** ((midi - 69.0) / 12.0)


def hz_to_midi(hz: Values) -> Values:
    ratio = hz / 440.0
    return 69.0 + 12.0 * (ratio.log2() if hasattr(ratio, "log2") else np.log2(ratio))
