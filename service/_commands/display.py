from collections.abc import Iterable
from typing import Annotated, Any

import typer

from ...protocols import InputError
from ...protocols._sockets import Endpoint
from .._display.settings import DisplaySettings
from .._running.part import LinkSettings, Part
from ..kinds import _settings
from . import Endpoints, Overrides

HOST = "127.0.0.1"
PORT = 8050


def check(
    kind: str | None,
    values: dict[str, Any],
    inputs: Iterable[str] = (),
    host: str = HOST,
    port: int = PORT,
    **_: Any,
) -> tuple[Any, ...]:
    from .._display.access import is_loopback

    own, link = _settings.split(values, DisplaySettings, LinkSettings)
    for endpoint in inputs:
        Endpoint.parse(endpoint)
    if not 0 <= port < 65536:
        raise InputError(f"There is no port {port}. Choose one from 1 to 65535, or 0 for any free one.")
    if own.token is None and not is_loopback(host.strip("[]")):
        raise InputError(
            f"Other machines could open the page on host {host!r}, so it needs a token. "
            "Set SAMPLEWISE_TOKEN to a long random text, or use --set token=TEXT."
        )
    return own, link


def command(
    inputs: Endpoints,
    host: Annotated[
        str, typer.Option(envvar="SAMPLEWISE_HOST", help="Where to listen. Beyond loopback, set `token`.")
    ] = HOST,
    port: Annotated[int, typer.Option(envvar="SAMPLEWISE_PORT", help="0 takes any free port.")] = PORT,
    overrides: Overrides = None,
) -> None:
    """Serve a live page of the streams that these nodes publish."""
    from .._display import intake
    from .._display.board import Board
    from .._display.server import serving

    own, link = check(None, _settings.pairs(overrides), inputs, host, port)
    board = Board()
    with Part("display", link) as part, serving(board, host.strip("[]"), port, own.token) as url:
        intake.run(board, inputs, part, link, url)
