"""One colour for each source, the same on every page."""

# These are light enough for a dark page. The first four stay distinct in common colour blindness.
SOURCE_COLOURS = ("#ffb347", "#56b4f5", "#5fe0b0", "#f58cc8", "#eee86a", "#a99bff", "#ff7a66", "#b5d98a")
NEUTRAL_COLOUR = "#9fb0c8"  # for the mix, and for anything else that is not a source
BACKGROUND_COLOUR = "#0d1017"


def source_colour(index: int) -> str:
    """Return the colour of a result's source, counted from 0, as `#rrggbb`."""
    return SOURCE_COLOURS[index % len(SOURCE_COLOURS)]
