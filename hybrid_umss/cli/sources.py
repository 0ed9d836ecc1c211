"""The options of `edit` that are about a source as a whole: its name, its instrument, and an exchange."""

from typing import TYPE_CHECKING, Any

import click

from hybrid_umss.cli import options
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import PROGRAMS

if TYPE_CHECKING:
    from hybrid_umss.result import Result

NAMES = ("rename", "instrument", "exchange_with")
_HELP = {
    "--rename": "Give --source this name.",
    "--instrument": f"Say what --source is, for its MIDI and sheet music: {', '.join(PROGRAMS)}.",
    "--exchange-with": "Swap notes, edits and stems with this source: throughout, or over --from and --to.",
}
OPTIONS = options.together(
    *(click.option(flag, cls=options.Correction, metavar="NAME", help=text) for flag, text in _HELP.items())
)


def check_alone(given: dict[str, Any], refit: bool) -> None:
    """Refuse other options beside these. Only a name and an instrument go together."""
    exchanging = "exchange_with" in given
    allowed = {"exchange_with", "start_s", "end_s"} if exchanging else {"rename", "instrument"}
    if given.keys() & NAMES and (refit or given.keys() - allowed):
        limit = "--exchange-with takes only --from and --to"
        limit = limit if exchanging else "--rename and --instrument are for a whole source"
        raise InputError(f"{limit}; make other changes in a second command")


def change_source(result: "Result", names: list[str], given: dict[str, Any]) -> list[str]:
    """Make the changes to the one source in `names`, and say what they were."""
    from hybrid_umss.editing.state import find_source

    if len(names) != 1:
        remedy = f"add --source with one of {', '.join(names)}" if names else "nobody plays in this result"
        raise InputError(f"say which source to change; {remedy}")
    name, done = names[0], []
    if "exchange_with" in given:
        result.exchange(name, given["exchange_with"], given.get("start_s"), given.get("end_s"))
        where = "in that passage" if given.keys() & {"start_s", "end_s"} else "throughout"
        done.append(f"Exchanged {name} and {find_source(result, given['exchange_with']).name} {where}")
    if "instrument" in given:
        result.set_instrument(name, given["instrument"])
        done.append(f"The instrument of {name} is now {given['instrument']}")
    if "rename" in given:
        result.rename(name, given["rename"])
        done.append(f"Renamed {name} to {given['rename']}")
    return done
