from typing import Annotated

import structlog
import typer

from ...protocols import Message
from ...protocols._events import described
from ...protocols._wire import to_json
from .._running.part import LinkSettings, Part
from ..kinds import _settings
from . import Endpoints, Overrides


def command(
    endpoints: Endpoints,
    topics: Annotated[
        list[str] | None, typer.Option("--topic", help="Only topics that start so; may repeat.")
    ] = None,
    latest: Annotated[
        bool, typer.Option("--latest", help="Start at the newest messages, not at the history.")
    ] = False,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many messages.")] = None,
    overrides: Overrides = None,
) -> None:
    """Print each message as a line of JSON. Gaps and restarts go to the log."""
    (link,) = _settings.split(_settings.pairs(overrides), LinkSettings)
    with Part("watch", link) as part:
        subscriber = part.subscriber(endpoints, topics=topics or "", latest=latest)
        part.ready(inputs=endpoints)
        printed = 0
        while not part.stop.is_set() and printed != count:
            part.beat()
            event = subscriber.receive(0.2)
            if isinstance(event, Message):
                printed += 1
                print(to_json({**event.body, "topic": event.topic}), flush=True)
            elif event:
                structlog.get_logger().warning(type(event).__name__.lower(), **described(event))
