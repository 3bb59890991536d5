"""`samplewise process`: a file through the estimator."""

import contextlib
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import structlog
import typer

from ...protocols import InputError
from ...protocols._formats import recording
from .. import _kinds
from .._files import merging, processing
from .._files.reading import FileSettings, read_blocks
from .._files.writing import ENDINGS, check_output
from ..kinds import _settings
from ..kinds._adapter import Adapter, Sink
from . import KindName, Overrides


def command(
    kind: KindName,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A table, an instrument's file or a recording; - for a pipe."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .csv, .json, .npz or .parquet file. Unset: standard output.",
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Also draw the result.")] = None,
    stream: Annotated[str | None, typer.Option(help="Which stream, if a recording holds several.")] = None,
    table: Annotated[
        str, typer.Option(help="Write another of the kind's results, such as the `peaks` of A-scans.")
    ] = "estimates",
    overrides: Overrides = None,
    more: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Files of further radar sensors, to be merged by time."),
    ] = None,
) -> None:
    """Run a file through the estimator."""
    adapter, more = _kinds.load(kind), more or []
    if more:
        merging.check_mergeable(adapter, "file")
    settings, file_settings = _settings.split(_settings.pairs(overrides), adapter.settings, FileSettings)
    if table not in (tables := ["estimates", *adapter.tables]):
        raise InputError(f"The kind {kind} has no table {table!r}. Choose from: {', '.join(tables)}.")
    source = Path("/dev/stdin") if str(file) == "-" else file
    if output:
        check_output(
            output, list(dict.fromkeys([*ENDINGS, *adapter.sinks])), source, *more, *_files_named(settings)
        )
    if plot:
        check_output(plot, processing.PICTURES, source, *more, *([output] if output else []))
    try:
        with contextlib.ExitStack() as opened, tempfile.TemporaryDirectory() as scratch:
            paths = [opened.enter_context(processing.seekable(each)) for each in (file, *more)]
            sinks, prints_rows = _sinks(adapter, settings, output, plot, table, Path(scratch))
            _process(adapter, paths, settings, file_settings, stream, sinks, prints_rows)
    except BrokenPipeError:
        if plot:
            structlog.get_logger().warning("Standard output was closed early, so nothing was drawn. Add -o.")
        raise


def _files_named(settings: _settings.Settings) -> list[Path]:
    return [value for _, value in settings if isinstance(value, Path)]


def _sinks(
    kind: Adapter,
    settings: _settings.Settings,
    output: Path | None,
    plot: Path | None,
    table: str,
    scratch: Path,
) -> tuple[list[Sink], bool]:
    """Where the results go, and whether rows will run over the terminal."""
    summary = kind.summary(settings) if sys.stdout.isatty() and table == "estimates" else None
    sinks = [processing.file_sink(kind, output, settings, table)] if output else []
    if summary or not output:
        sinks.append(summary or processing.standard_output_sink(kind, settings, scratch, table))
    if plot:
        sinks.append(kind.plotter(plot, settings))
    return sinks, sys.stdout.isatty() and not (output or summary)


def _process(
    kind: Adapter,
    paths: list[Path],
    settings: _settings.Settings,
    file_settings: FileSettings,
    stream: str | None,
    sinks: list[Sink],
    prints_rows: bool,
) -> None:
    from .._files.progress import showing  # it loads Numba, which `--help` has no use for

    path, recorded = paths[0], any(map(recording.is_recording, paths))
    if stream is not None and not recorded:
        raise InputError(f"--stream picks a stream of a recording, and {path} is not one. Leave it out.")
    run = None
    try:
        with showing(path, bar=sys.stderr.isatty() and not prints_rows) as progress:
            run = processing.Run(kind, settings, sinks)
            files = [
                read_blocks(kind, each, settings, file_settings, stream, None if k else progress)
                for k, each in enumerate(paths)
            ]
            run.feed(merging.merged(kind, paths, files) if len(files) > 1 else files[0], recorded)
            run.end()
    except (InputError, KeyboardInterrupt) as stop:
        if run and run.fed:
            structlog.get_logger().warning("Stopping early. The results cover the input up to here.")
            # An interrupted estimator may be in mid-step, and the first fault is the one to report.
            with contextlib.suppress(InputError):
                if isinstance(stop, InputError):
                    run.end()
                run.close()
        raise
    if not run.fed:
        raise InputError(f"{path} holds no usable {kind.name} samples.")
    run.close()
