"""Which loudspeaker each channel of surround sound is for. In memory, channels are in WAV's order."""

from collections.abc import Sequence

# These are FFmpeg's names in WAV's order, each with libsndfile's number for it.
SPEAKERS = {
    "FL": 2, "FR": 3, "FC": 4, "LFE": 11, "BL": 9, "BR": 10, "FLC": 12, "FRC": 13, "BC": 8, "SL": 14,
    "SR": 15, "TC": 16, "TFL": 17, "TFC": 19, "TFR": 18, "TBL": 20, "TBC": 22, "TBR": 21,
}  # fmt: skip
OGG_SPEAKERS = {  # Vorbis and Opus fix the layout and its order for each number of channels.
    3: ("FL", "FC", "FR"),
    4: ("FL", "FR", "BL", "BR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}


def surround_speakers(names: Sequence[str]) -> tuple[str, ...]:
    """Return a file's speakers in its order, or none for mono, stereo, or channels that WAV cannot name."""
    return tuple(names) if 2 < len(names) == len(SPEAKERS.keys() & set(names)) else ()


def wav_order(speakers: Sequence[str]) -> list[int]:
    """Return the indices that put these speakers' channels in WAV's order."""
    return [speakers.index(name) for name in SPEAKERS if name in speakers]


def ogg_order(channels: int) -> list[int]:
    """Return the indices that take channels from WAV's order to Ogg's."""
    order = wav_order(OGG_SPEAKERS.get(channels, ())) or list(range(channels))
    return [order.index(channel) for channel in range(channels)]
