"""Builds dataclasses from what a YAML file holds, and says where it does not fit."""

import dataclasses
import difflib
import math
import types
import typing
from typing import Any

from hybrid_umss.errors import InputError

_WORDS = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
_WORDS |= {list: "a list", dict: "a section of `key: value` lines"}


def convert(kind: Any, value: Any, where: str) -> Any:
    """`value` as the type `kind`. `where` names it in errors."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin is types.UnionType:  # always `X | None`
        return None if value is None else convert(arguments[0], value, where)
    if dataclasses.is_dataclass(kind):
        return _build(kind, _expect(dict, value, where), where)
    if origin is list:
        items = enumerate(_expect(list, value, where), 1)
        return [convert(arguments[0], item, f"{where}, entry {number}") for number, item in items]
    if origin is dict:
        pairs = _expect(dict, value, where).items()
        return {str(key): convert(arguments[1], item, f"{where}, `{key}`") for key, item in pairs}
    return _expect(kind, _number(value) if kind is float else value, where)


def _number(value: Any) -> Any:
    """YAML reads 5e-4 as text. What is not a finite number comes back as text."""
    try:
        return float(value) if not isinstance(value, bool) and math.isfinite(float(value)) else str(value)
    except (TypeError, ValueError):
        return value


def _expect(kind: type, value: Any, where: str) -> Any:
    if type(value) is not kind:
        found = (
            "empty" if value is None else _WORDS[type(value)] if type(value) in (list, dict) else repr(value)
        )
        raise InputError(f"{where} is {found}; it must be {_WORDS[kind]}")
    return value


def _build(kind: Any, section: dict[Any, Any], where: str) -> Any:
    hints = typing.get_type_hints(kind)
    for key in section:
        if key not in hints:
            near = difflib.get_close_matches(str(key), hints, 1)
            remedy = f"did you mean `{near[0]}`?" if near else f"choose from {', '.join(hints)}"
            raise InputError(f"{where} has an unknown key `{key}`; {remedy}")
    for item in dataclasses.fields(kind):
        if item.name not in section and item.default is item.default_factory is dataclasses.MISSING:
            raise InputError(f"{where} has no `{item.name}`; add it")
    values = {key: convert(hints[key], value, f"{where}, `{key}`") for key, value in section.items()}
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from error
