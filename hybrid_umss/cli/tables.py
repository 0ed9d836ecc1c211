"""Tables on standard output."""

from collections.abc import Iterable

from hybrid_umss.cli import printable
from hybrid_umss.report.table import Table

WIDTH_IN_A_FILE = 200  # so that a redirected table is not folded


def print_tables(tables: Iterable[Table]) -> None:
    from rich import box, console, table, text

    out = console.Console(markup=False, emoji=False, highlight=False)
    if not out.is_terminal:
        out.width = WIDTH_IN_A_FILE
    for given in tables:
        shown = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, heading in enumerate(given.head):
            shown.add_column(heading, justify="left" if index < given.names else "right", overflow="fold")
        for row in given.rows:
            shown.add_row(*(text.Text(printable(cell)) for cell in row))
        out.print(given.title, style="bold")
        out.print(shown)
        if given.caption:
            out.print(given.caption, style="dim")
        out.print()
