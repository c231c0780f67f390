"""Tables in the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], justify: Any = "right"
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, justify=justify)
    for row in rows:
        table.add_row(*map(printable, row))
    # Wide enough that no number is ever cut short; users' text is not markup.
    Console(width=10_000, markup=False, highlight=False, emoji=False).print(table)


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
