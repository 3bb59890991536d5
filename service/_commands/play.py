import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ...protocols import InputError
from .. import _kinds
from .._files.reading import FileSettings, Missing, read_blocks
from .._running import pacing
from .._running.part import LinkSettings, Part
from ..kinds import _settings
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from . import KindName, Linger, Overrides, Publish, Speed


def check(
    kind: str | None, values: dict[str, Any], file: str | Path, speed: float = 1.0, **_: Any
) -> tuple[Any, ...]:
    groups = _settings.split(values, _kinds.load(kind or "").settings, FileSettings, LinkSettings)
    pacing.check_speed(speed)
    if not Path(file).exists():
        raise InputError(f"There is no file {file}. Check the path.")
    return groups


def ignored(kind: str, values: dict[str, Any], **options: Any) -> list[str]:
    return _settings.misplaced(check(kind, values, **options)[0], "source")


def command(
    kind: KindName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording that `process` can read.")],
    publish: Publish,
    speed: Speed = 1.0,
    linger: Linger = 3.0,
    stream: Annotated[
        str | None,
        typer.Option(
            help="The stream's name, and which one to take from an MCAP file. Default: the file's name."
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Publish a recording at its own pace, starting once someone subscribes."""
    settings, file_settings, link = check(kind, _settings.pairs(overrides), file, speed)
    adapter, factor = _kinds.load(kind), pacing.check_speed(speed)
    prefix = pacing.prefix_of(kind, stream or pacing.stream_of(file))
    items = _pieces(adapter, read_blocks(adapter, file, settings, file_settings, stream), factor)
    # A file that cannot be read is refused now, not when the first subscriber comes.
    first = list(itertools.islice(items, 1))
    with Part("play", link) as part:
        part.warn_ignored(_settings.misplaced(settings, "source"))
        pacing.replay(itertools.chain(first, items), prefix, publish, part, factor <= 1, linger)


def _pieces(
    kind: Adapter, items: Iterable[tuple[str, Block] | Missing], speed: float
) -> Iterator[pacing.Piece]:
    clock = pacing.Clock(kind)
    for item in items:
        if isinstance(item, Missing) and item.ended:
            yield pacing.Piece(clock.elapsed_s / speed, "samples", {"end": True}, 0)
            clock.restart()
        elif isinstance(item, Missing):
            yield pacing.Piece(clock.elapsed_s / speed, "samples", None, item.samples)
        elif item[0] == "samples" and kind.count(item[1]):
            yield from pacing.pieces(kind, item[1], clock.advance(item[1]) / speed)
        else:
            yield pacing.Piece(clock.elapsed_s / speed, item[0], item[1], 0)
