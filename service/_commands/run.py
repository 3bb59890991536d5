from typing import Annotated

import structlog
import typer

from .._running import doubts, pipeline
from .._running.part import LinkSettings, Part
from .._running.supervisor import Supervisor
from ..kinds import _settings
from . import Config


def command(
    config: Config,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run just this part; may repeat.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A link setting for all parts; `health` is run's own."
        ),
    ] = None,
) -> None:
    """Run a whole pipeline, with one supervised process for each part."""
    values = _settings.pairs(overrides)
    (link,) = _settings.split(values, LinkSettings)
    values.pop("health", None)
    plans = pipeline.load(config, only, values)
    for text in doubts.between_parts(plans):
        structlog.get_logger().warning("probable mistake", cause=text)
    with Part("run", link) as part, Supervisor(part) as supervisor:
        for plan in plans:
            supervisor.add(plan)
        while supervisor.starting():
            if not supervisor.step():
                return
        part.ready(parts=[plan.label for plan in plans])
        while supervisor.step():
            pass
