from typing import Annotated, Any

import typer

from .._sources.address import FORMS
from .._sources.source import Source
from ..kinds import _settings
from . import KindName, Overrides, Publish, Stream


def check(kind: str | None, values: dict[str, Any], url: str, **_: Any) -> Source:
    return Source.checked(kind or "", url, values)


def ignored(kind: str, values: dict[str, Any], **options: Any) -> list[str]:
    return check(kind, values, **options).ignored()


def command(
    kind: KindName,
    url: Annotated[str, typer.Argument(metavar="URL", help=f"{FORMS}.")],
    publish: Publish,
    stream: Stream = "live",
    overrides: Overrides = None,
) -> None:
    """Publish what an instrument sends to a socket or a serial port, or writes to files."""
    check(kind, _settings.pairs(overrides), url).run(publish, stream)
