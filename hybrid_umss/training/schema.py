"""Checks a recipe's sections with pydantic, and reports the first fault as one line."""

import difflib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from hybrid_umss.errors import InputError

T = TypeVar("T")
CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False)
Number = Annotated[float, BeforeValidator(lambda value: str(value) if isinstance(value, bool) else value)]
"""This float may be given as text, which is how YAML reads 5e-4, but not as true or false."""

_SECTION = "a section of `key: value` lines"
_EXPECTED = {  # by pydantic's type of error
    "int_type": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a number",
    "string_type": "text",
    "string_pattern_mismatch": "only letters, digits, - and _",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": _SECTION,
    "dataclass_type": _SECTION,
    "too_short": "given at least one entry",
    "literal_error": "{expected}",
    "multiple_of": "even",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "under {lt:.10g}",
    "less_than_equal": "at most {le:.10g}",
}
_UNKNOWN_KEY = ("unexpected_keyword_argument", "invalid_key")


def validate(kind: type[T], content: Any, path: Path) -> T:
    """Convert the content of the file `path` to the type `kind`."""
    try:
        return TypeAdapter(kind).validate_python(content)
    except ValidationError as error:
        # A misspelt key also counts as a missing one, and the spelling is the more useful report.
        fault = min(error.errors(), key=lambda fault: fault["type"] == "missing")
        raise InputError(f"{path}{_describe(kind, fault)}") from error


def _describe(kind: Any, fault: Any) -> str:
    keys, value = fault["loc"], fault["input"]
    if fault["type"] == "missing":
        return f"{_place(keys[:-1])} has no `{keys[-1]}`; add it"
    if fault["type"] in _UNKNOWN_KEY:
        for key in keys[:-1]:
            if isinstance(key, str):
                hint = get_type_hints(kind)[key]
                kind = (*get_args(hint), hint)[0]  # This unwraps `list[Stage]` and `DataSettings | None`.
        near = difflib.get_close_matches(str(keys[-1]), get_type_hints(kind), 1)
        remedy = f"did you mean `{near[0]}`?" if near else f"choose from {', '.join(get_type_hints(kind))}"
        return f"{_place(keys[:-1])} has an unknown key `{keys[-1]}`; {remedy}"
    if keys[-1:] == ("[key]",):
        return f"{_place(keys[:-2])} has the key {value!r}; it must be text"
    if fault["type"] not in _EXPECTED:
        return f"{_place(keys)}: {fault['msg'].removeprefix('Value error, ')}"
    found = _SECTION if isinstance(value, dict) else "a list" if isinstance(value, list) else repr(value)
    if value in (None, [], {}):
        found = "empty"
    expected = _EXPECTED[fault["type"]].format(**fault.get("ctx", {}))
    return f"{_place(keys)} is {found}; it must be {expected}"


def _place(keys: tuple[int | str, ...]) -> str:
    return "".join(f", entry {key + 1}" if isinstance(key, int) else f", `{key}`" for key in keys)
