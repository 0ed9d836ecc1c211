"""The ensembles that one word states, such as `string-quartet`."""

from dataclasses import dataclass

from hybrid_umss.errors import InputError
from hybrid_umss.instruments import plain_name


@dataclass(frozen=True)
class Seat:
    """One melody player: a source's name, a key of `INSTRUMENTS`, and the key around which the part lies.

    Players of one instrument sound alike, so only that `register` says which part is whose.
    """

    name: str
    instrument: str
    register: float | None = None


@dataclass(frozen=True)
class LineUp:
    """An ensemble's melody players, highest first, and the sources of Cerberus that play with them."""

    seats: tuple[Seat, ...]
    accompanists: tuple[str, ...] = ()
    complete: bool = True  # If not, an accompaniment is still listened for.


def _seats(*instruments: str) -> tuple[Seat, ...]:
    return tuple(Seat(name, name) for name in instruments)


_STRING_TRIO = _seats("violin", "viola", "cello")
_STRING_QUARTET = (Seat("violin-1", "violin", 75), Seat("violin-2", "violin", 67), *_seats("viola", "cello"))
_TRUMPETS = (Seat("trumpet-1", "trumpet", 72), Seat("trumpet-2", "trumpet", 66))
_SATB = {"soprano": 71, "alto": 65, "tenor": 59, "bass": 51}
_SAXOPHONES = {"soprano": 72, "alto": 65, "tenor": 59, "baritone": 50}

ENSEMBLES = {
    "string-trio": LineUp(_STRING_TRIO),
    "string-quartet": LineUp(_STRING_QUARTET),
    "piano-trio": LineUp(_seats("violin", "cello"), ("piano",)),
    "piano-quartet": LineUp(_STRING_TRIO, ("piano",)),
    "piano-quintet": LineUp(_STRING_QUARTET, ("piano",)),
    "clarinet-quintet": LineUp((*_seats("clarinet"), *_STRING_QUARTET)),
    "reed-trio": LineUp(_seats("oboe", "clarinet", "bassoon")),
    "wind-quartet": LineUp(_seats("flute", "oboe", "clarinet", "bassoon")),
    "wind-quintet": LineUp(_seats("flute", "oboe", "clarinet", "horn", "bassoon")),
    "saxophone-quartet": LineUp(tuple(Seat(name, "saxophone", key) for name, key in _SAXOPHONES.items())),
    "brass-quintet": LineUp((*_TRUMPETS, *_seats("horn", "trombone", "tuba"))),
    "choir": LineUp(tuple(Seat(name, "voice", key) for name, key in _SATB.items()), complete=False),
}
ALIASES = {"woodwind-quartet": "wind-quartet", "woodwind-quintet": "wind-quintet", "satb": "choir"}


def find_ensemble(name: str) -> LineUp:
    """Return the ensemble with this name, in any case, and with spaces or underscores for its hyphen."""
    key = plain_name(name).replace("_", "-") if isinstance(name, str) else ""
    if (line_up := ENSEMBLES.get(ALIASES.get(key, key))) is None:
        raise InputError(
            f"there is no ensemble {name!r}; choose from {', '.join(ENSEMBLES)}, "
            "or name each player with --instrument"
        )
    return line_up
