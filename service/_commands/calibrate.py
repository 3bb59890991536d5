"""`samplewise calibrate`: recordings of a known target to a file for the setting `calibration`."""

from pathlib import Path
from typing import Annotated

import typer

from ...protocols import InputError
from .. import _kinds
from .._files.processing import PICTURES
from .._files.reading import FileSettings
from .._files.writing import check_output
from ..kinds import _settings
from . import KindName, Overrides


def command(
    kind: KindName,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Recordings of the target, such as a mirror at several depths."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.json", help="The calibration.")],
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.png", help="The picture of before and after. Unset: beside the calibration."
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Calibrate an instrument from recordings of a known target."""
    adapter = _kinds.load(kind)
    if (calibrate := getattr(adapter, "calibrate", None)) is None:
        able = ", ".join(each.name for each in _kinds.available() if getattr(each, "calibrate", None))
        raise InputError(f"The kind {kind} has nothing to calibrate. The kinds that do: {able}.")
    settings, reading = _settings.split(_settings.pairs(overrides), adapter.settings, FileSettings)
    plot = plot or output.with_name(f"{output.stem}.png")
    check_output(output, [".json"], *files)
    check_output(plot, PICTURES, *files)
    print(calibrate(files, output, plot, settings, reading))
    print(f"Wrote {output} and {plot}.")
