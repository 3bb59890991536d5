"""`samplewise inspect`: what is understood of a file."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _kinds
from .._files import processing
from ..kinds import _settings
from . import Overrides


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file for `process`; - for a pipe.")],
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="Show only this kind. Unset: every kind.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show a file's format, columns, units and rate, and what each kind would read from it."""
    from .._files.inspection import report

    kinds = [_kinds.load(kind)] if kind else list(_kinds.available())
    with processing.seekable(file) as path:
        for line in report(path, kinds, _settings.pairs(overrides)):
            print(line)
