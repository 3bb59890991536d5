import sys
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from .. import _kinds
from . import _reference


def command(
    kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help="Default: all kinds.")] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the reference page of the docs.")
    ] = False,
) -> None:
    """List every setting with its default and unit."""
    kinds = [kind] if kind else [each.name for each in _kinds.available()]
    if markdown:
        sys.stdout.write(_reference.markdown(kinds))
        return
    console = Console(width=None if sys.stdout.isatty() else 160)
    for group in list(_reference.groups(kinds)):
        name, *others = _reference.HEADER
        title = f"{group.title} (for {group.commands})"
        columns = Column(name, no_wrap=True), *(Column(other, overflow="fold") for other in others)
        table = Table(*columns, title=title, title_justify="left", box=box.SIMPLE_HEAD)
        for row in group.rows():
            table.add_row(*map(Text, row))
        console.print(table)
