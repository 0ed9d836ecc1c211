"""Take a recording of a few melody instruments apart."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybrid_umss.errors import InputError, OutputError, SetupError, UmssError
from hybrid_umss.version import VERSION

if TYPE_CHECKING:
    from hybrid_umss.api import fit, separate, transcribe
    from hybrid_umss.result import Result, load

__version__ = VERSION

__all__ = [
    "InputError",
    "OutputError",
    "Result",
    "SetupError",
    "UmssError",
    "fit",
    "load",
    "separate",
    "transcribe",
]

# These are imported on first use, because PyTorch takes seconds to load and `--help` must not wait for it.
_MODULES = {"Result": "result", "fit": "api", "load": "result", "separate": "api", "transcribe": "api"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
