"""The time grid and the pitch grid that all stages share. Frame `i` is centred on `i * FRAME_S` seconds."""

RATE = 16_000
"""The analysis sample rate in Hz. Stems and renderings keep the input's own rate."""

HOP = 256
FRAME_S = HOP / RATE

LOWEST_NOTE = 21
NOTES = 88
"""The networks' notes are the piano's keys. Class `NOTES` of a transcription is silence."""


def frame_count(samples: int, rate: int = RATE) -> int:
    """Return the number of frames whose centre lies within a signal, its end included."""
    return samples * RATE // (rate * HOP) + 1
