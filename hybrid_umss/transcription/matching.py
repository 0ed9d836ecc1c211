"""Which source plays each part of a score."""

from collections.abc import Callable, Iterable, Sequence

from hybrid_umss.io.names import safe_name

Cost = Callable[[int, int, int], tuple[float, ...]]
"""The cost of giving a part to a source, from their indices and the number of parts that the source has."""


def find_name(name: str, sources: Iterable[str]) -> int | None:
    """Return the index of the source with this name, whatever its case and its unsafe characters."""
    wanted = safe_name(name).casefold()
    return next((index for index, source in enumerate(sources) if name and source.casefold() == wanted), None)


def match_parts(parts: Sequence[str], sources: Sequence[str], cost: Cost | None = None) -> list[int]:
    """Return the index of a source for each part: the source of its name, or else the cheapest by `cost`.

    With no `cost`, parts that name no source take the free sources in order.
    """
    matched = {i: source for i, name in enumerate(parts) if (source := find_name(name, sources)) is not None}

    def price(pair: tuple[int, int]) -> tuple[float, ...]:
        load = list(matched.values()).count(pair[1])
        return cost(*pair, load) if cost else (load,)

    while unmatched := [part for part in range(len(parts)) if part not in matched]:
        part, source = min(((p, s) for p in unmatched for s in range(len(sources))), key=price)
        matched[part] = source
    return [matched[part] for part in range(len(parts))]
