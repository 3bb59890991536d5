"""The command line. Each module in `_commands` is one command and holds a function `command`."""

import importlib
import pkgutil
import sys

import typer

from ..protocols import InputError
from . import _commands
from ._running import logs


def _overview() -> None:
    """Real-time estimation for the streams of measuring instruments."""


def _application(wanted: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_overview)
    names = [module.name for module in pkgutil.iter_modules(_commands.__path__) if module.name[0] != "_"]
    # Importing only the command that is asked for keeps start-up short.
    for name in [wanted] if wanted in names else names:
        app.command(name)(importlib.import_module(f".{name}", _commands.__name__).command)
    return app


def main() -> None:
    logs.configure()
    try:
        _application(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="samplewise")
    except InputError as error:
        logs.fatal(str(error))
        sys.exit(2)
    except OSError as error:
        logs.fatal(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(2)
