from typing import Annotated, Any

import typer

from .._sources.address import FORMS
from .._sources.source import Source
from ..kinds import _settings
from . import KindName, Overrides, Publish, Stream


def check(kind: str | None, values: dict[str, Any], url: str | list[str], **_: Any) -> Source:
    first, *more = map(str, url if isinstance(url, list) else [url])
    return Source.checked(kind or "", first, values, more)


def ignored(kind: str, values: dict[str, Any], **options: Any) -> list[str]:
    return check(kind, values, **options).ignored()


def command(
    kind: KindName,
    url: Annotated[str, typer.Argument(metavar="URL", help=f"{FORMS}.")],
    publish: Publish,
    stream: Stream = "live",
    overrides: Overrides = None,
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="[URL]...", help="Feeds of further radar sensors, for the same stream."),
    ] = None,
) -> None:
    """Publish what an instrument sends to a socket or a serial port, or writes to files."""
    check(kind, _settings.pairs(overrides), [url, *(more or ())]).run(publish, stream)
