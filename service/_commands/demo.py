import os
import sys
from typing import Annotated

import typer

from .._running import logs
from .._running.demo import Demo
from .._running.part import LinkSettings, Part


def command(
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The page's port. Default: the first free one from 8050."),
    ] = None,
) -> None:
    """Run simulated instruments, their nodes and the display, until Ctrl-C."""
    # Settings meant for real parts must not reach the demo's.
    for name in [name for name in os.environ if name.startswith("SAMPLEWISE_")]:
        if name != "SAMPLEWISE_CACHE" and not name.startswith("SAMPLEWISE_LOG_"):
            del os.environ[name]
    terminal = sys.stdout.isatty()
    if terminal:  # A log line would tear the table.
        os.environ.setdefault("SAMPLEWISE_LOG_LEVEL", "error")
        logs.configure()
    with Part("demo", LinkSettings(history_mb=1)) as part:
        Demo(part, port, terminal).run()
