"""The command line. Each module in `_commands` is one command and holds a function `command`."""

import ast
import importlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ._running import exits

_COMMANDS = {path.stem: path for path in sorted(Path(__file__).with_name("_commands").glob("[a-z]*.py"))}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"samplewise {version('samplewise')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Real-time estimation for the streams of measuring instruments."""


def _summary(path: Path) -> str | None:
    """A command's docstring, without the second that importing all commands would take."""
    functions = (node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.FunctionDef))
    return next(ast.get_docstring(function) for function in functions if function.name == "command")


def _run(app: typer.Typer, name: str) -> None:
    from ..protocols import InputError
    from ._running import logs

    logs.configure()
    app.command(name)(importlib.import_module(f"._commands.{name}", __package__).command)
    try:
        # Typer's own call would answer a closed pipe with status 1.
        command = typer.main.get_command(app)
        command.invoke = _quiet_on_closed_pipe(command.invoke)
        command(prog_name="samplewise")
    except InputError as error:
        from ._commands._reference import explained

        logs.fatal(explained(error))
        sys.exit(exits.BAD_INPUT)
    except OSError as error:
        logs.fatal(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(exits.BAD_INPUT)
    except exits.Undelivered as error:
        logs.fatal(f"The stream was not delivered whole. {error}")
        sys.exit(exits.UNDELIVERED)


def _quiet_on_closed_pipe(invoke: Callable[..., Any]) -> Callable[..., None]:
    def guarded(ctx: Any) -> None:
        try:
            invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has seen enough. Python would complain once more when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return guarded


def main() -> None:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_overview)
    wanted = next((word for word in sys.argv[1:] if word != "--"), None)
    if wanted in _COMMANDS:
        return _run(app, wanted)
    for name, path in _COMMANDS.items():
        app.command(name, help=_summary(path))(lambda: None)
    app(prog_name="samplewise")
