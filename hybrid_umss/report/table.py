"""A table that a page and a terminal show alike."""

from dataclasses import dataclass

UNKNOWN = "-"


@dataclass(frozen=True)
class Table:
    """Cells are formatted text. The first `names` columns hold words, and the others hold figures."""

    title: str
    head: list[str]
    rows: list[list[str]]
    names: int = 1
    caption: str = ""
