"""An ensemble's players, joined with the score's parts and the queries that stand for the same people."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybrid_umss.controls import ScorePart
from hybrid_umss.ensembles import LineUp, Seat
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import INSTRUMENTS, find_instrument, part_instrument, plain_name
from hybrid_umss.io import limits
from hybrid_umss.io.names import distinct_names
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.matching import match_parts


def seated(stated: Ensemble, line_up: LineUp) -> Ensemble:
    """Name and count every player. A part or a query that is no member of the ensemble joins it."""
    members = _with_queries(line_up.seats, stated)
    parts = _with_parts(line_up.seats, stated.score)
    queries, registers = dict(stated.queries), dict[str, float]()
    taken = [*(part.name for part in stated.score), *stated.unscored]
    ordered = {}
    for seat in line_up.seats:
        own = members.get(seat)
        name = parts.get(seat) or own or distinct_names([*taken, seat.name])[-1]
        ordered[name] = queries.pop(own or name, seat.instrument)
        if seat.register is not None:
            registers[name] = seat.register
    whole = replace(stated, queries=ordered | queries, registers=registers)
    count = len(whole.score) + len(whole.unscored)
    if count > limits.MOST_PARTS:
        raise InputError(f"{count} players are named; name at most {limits.MOST_PARTS}")
    if stated.sources not in (None, count):
        raise InputError(
            f"--sources is {stated.sources}, but --ensemble and the other options name {count} melody "
            "players; leave it out, and add any further player with --instrument"
        )
    accompanied = stated.accompanied
    if accompanied is None and line_up.complete:
        accompanied = False
    return replace(whole, sources=count, accompanied=accompanied)


def _with_queries(seats: Sequence[Seat], stated: Ensemble) -> dict[Seat, str]:
    """Return the query that stands for a seat: a clip with its name, or else any query of its instrument."""
    given, members = {name: stated.queries[name] for name in stated.unscored}, dict[Seat, str]()
    clips = {name: plain_name(name) for name, query in given.items() if not isinstance(query, str)}
    instruments = {name: find_instrument(name) if name in clips else query for name, query in given.items()}
    for seat in seats:
        if own := [name for name in clips if clips[name] == plain_name(seat.name)]:
            members[seat] = own[0]
    for seat in seats:
        if own := [n for n in given if instruments[n] == seat.instrument and n not in members.values()]:
            members.setdefault(seat, own[0])
    return members


def _with_parts(seats: Sequence[Seat], parts: Sequence[ScorePart]) -> dict[Seat, str]:
    """Give the parts a seat each while there is one: by name, by instrument, and then by register."""
    heights = [float(np.mean([note.midi for note in part.notes] or [0])) for part in parts]

    def cost(part: int, seat: int, load: int) -> tuple[float, ...]:
        instrument = seats[seat].instrument
        other = part_instrument(parts[part].name, parts[part].program) != instrument
        return load, other, abs(heights[part] - (seats[seat].register or INSTRUMENTS[instrument].register))

    chosen = match_parts([part.name for part in parts], [seat.name for seat in seats], cost)
    return {seats[seat]: part.name for seat, part in zip(chosen, parts, strict=True)}
