"""The manual's links, paths and commands agree with the repository."""

import re
import shlex
from pathlib import Path

import click
import pytest

from benchmarks.__main__ import main as benchmarks
from hybrid_umss.cli import main as product

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "hybrid_umss"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "examples/README.md"]
PAGES += sorted((ROOT / "docs").rglob("*.md"))
PROGRAMS = {"hybrid-umss": product, "python -m benchmarks": benchmarks}
LINK = re.compile(r"\[([^\]]*)\]\(([^)\s]+)\)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page: Path) -> set[str]:
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page: Path, text: str, target: str) -> bool:
    """Return whether a link's file and heading exist, and a module has the names in the link's text."""
    name, _, anchor = target.partition("#")
    path = page.parent / name if name else page
    if not path.exists():
        return False
    if path.suffix == ".py":
        source, names = path.read_text(encoding="utf-8"), re.findall(r"`(?:\w+\.)?(\w+)(?<!\.py)`", text)
        return all(re.search(rf"\b(def|class) {name}\b", source) for name in names)
    return not anchor or anchor in anchors(path)


def command_lines(page: Path, program: str) -> list[list[str]]:
    """Return the arguments of each use of a program, in an indented block or between backticks."""
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    lines = re.findall(rf"^    {program} (.+)", text, re.MULTILINE) + re.findall(
        rf"`{program} ([^`]+)`", text
    )
    return [shlex.split(line, comments=True) for line in lines]


def parse(command: click.Command, arguments: list[str], parent: click.Context | None = None) -> None:
    """Raise a `UsageError` for an unknown command or option, or a bad value. Files need not exist."""
    # Click keeps the help option of a command's first context, so this one has the real settings.
    context = click.Context(command, parent, **command.context_settings)
    if isinstance(command, click.Group):
        _, subcommand, rest = command.resolve_command(context, arguments)
        assert subcommand is not None
        return parse(subcommand, rest, context)
    values, left, _ = command.make_parser(context).parse_args(list(arguments))
    if left:
        raise click.UsageError(f"too many arguments: {left}")
    for parameter in command.params:
        value = values.get(parameter.name)
        placeholder = not isinstance(value, str) or value.isupper()
        if not placeholder and not isinstance(parameter.type, click.Path):
            parameter.type_cast_value(context, value)


@each_page
def test_links_resolve(page):
    links = [(text, target) for text, target in LINK.findall(prose(page)) if "://" not in target]
    assert [target for text, target in links if not resolves(page, text, target)] == []


@each_page
def test_paths_of_the_repository_exist(page):
    """A path counts as one if it is a module's, or starts with a folder of the repository or the package."""
    folders = {"hybrid_umss", "benchmarks", "configs", "docs", "examples", "scripts", "tests", ".ci"}
    folders |= {module.parent.name for module in PACKAGE.glob("*/__init__.py")}
    words = [word for span in re.findall(r"`([^`]+)`", prose(page)) for word in span.split()]
    paths = [
        word for word in words if word.endswith(".py") or ("/" in word and word.split("/")[0] in folders)
    ]
    linked = {text.strip("`") for text, _ in LINK.findall(prose(page))}  # The test of links checks these.
    assert [p for p in set(paths) - linked if not ((ROOT / p).exists() or (PACKAGE / p).exists())] == []


@each_page
@pytest.mark.parametrize("program", PROGRAMS)
def test_commands_parse(page, program):
    for arguments in command_lines(page, program):
        if "--help" not in arguments:
            parse(PROGRAMS[program], arguments)


@pytest.mark.parametrize("line", ["fot a.wav", "fit a.wav --querry b.wav", "fit a b", "fit a --quality fine"])
def test_a_wrong_command_would_be_noticed(tmp_path, line):
    page = tmp_path / "page.md"
    page.write_text(f"    hybrid-umss {line}\n")
    [arguments] = command_lines(page, "hybrid-umss")
    with pytest.raises(click.UsageError):
        parse(product, arguments)


def test_pages_that_the_code_names_exist():
    folders = [PACKAGE, ROOT / "benchmarks", ROOT / "configs", ROOT / "scripts"]
    files = [
        file for folder in folders for file in folder.rglob("*") if file.suffix in (".py", ".yaml", ".sh")
    ]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.\w+", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {index.parent / target for _, target in LINK.findall(prose(index))}
    assert set(index.parent.glob("*/*.md")) - listed == set()
