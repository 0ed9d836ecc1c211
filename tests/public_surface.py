"""The public interface as a list of facts, one a line.

To add a release's list, run this file with that release first on PYTHONPATH, and save what it prints as
tests/fixtures/version-N/surface.txt.
"""

import inspect
import shutil
import tempfile
from pathlib import Path

import hybrid_umss
from hybrid_umss.cli import main
from hybrid_umss.studio.routes import make_app

FIXTURES = Path(__file__).parent / "fixtures"


def surface():
    return sorted({*_python(), *_commands(), *_routes()})


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires ({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for index, parameter in enumerate(parameters):
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} at position {index}"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            default = "" if parameter.default is parameter.empty else f"={_shown(parameter.default)}"
            yield f"{name} takes {parameter.name}{default}"


def _shown(default):
    return "<function>" if callable(default) else repr(default)


def _python():
    for name in hybrid_umss.__all__:
        yield f"hybrid_umss has {name}"
        value = getattr(hybrid_umss, name)
        if inspect.isfunction(value):
            yield from _arguments(name, value)
        elif issubclass(value, Exception):
            yield from (f"{name} is a {base.__name__}" for base in value.__bases__)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as copy:  # Opening may write to a folder.
        result = hybrid_umss.load(shutil.copytree(FIXTURES / "version-1/result", copy, dirs_exist_ok=True))
    source = result.sources[0]
    objects = {
        "result": result,
        "source": source,
        "note": source.notes[0],
        "controls": result.controls[source.name],
        "stem": result.stems[source.name],
    }
    for kind, value in objects.items():
        for name in (name for name in dir(value) if not name.startswith("_")):
            yield f"{kind} has {name}"
            if inspect.ismethod(member := getattr(value, name)):
                yield from _arguments(f"{kind}.{name}", member)


def _commands():
    context = main.make_context("hybrid-umss", [], resilient_parsing=True)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    for name, command in (commands | {"hybrid-umss": main}).items():
        infos = [parameter.to_info_dict() for parameter in command.get_params(context)]
        arguments = [info for info in infos if info["param_type_name"] == "argument"]
        yield f"command {name} has {len([info for info in infos if info['required']])} required"
        for index, info in enumerate(arguments):
            yield f"command {name} takes argument {index}" + " repeatedly" * (info["nargs"] < 0)
        for info in (info for info in infos if info not in arguments):
            for flag in info["opts"]:
                kind = "flag" if info["is_flag"] else "repeatable option" if info["multiple"] else "option"
                yield f"command {name} takes {kind} {flag}"
                if info["default"]:
                    yield f"command {name} {flag} defaults to {info['default']}"
                yield from (f"command {name} {flag} accepts {c}" for c in info["type"].get("choices", ()))


def _routes():
    schema = make_app(session=None).openapi()
    for path, methods in schema["paths"].items():
        for method, route in methods.items():
            yield (name := f"route {method.upper()} {path}")
            yield from (f"{name} takes {parameter['name']}" for parameter in route.get("parameters", ()))
            if body := route.get("requestBody"):
                model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                yield from (
                    f"{name} takes {key}" for key in schema["components"]["schemas"][model]["properties"]
                )


if __name__ == "__main__":
    print("\n".join(surface()))
