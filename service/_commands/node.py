import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ...protocols._sockets import Endpoint
from .. import _kinds
from .._node.loop import Node
from .._node.report import Report
from .._node.settings import NodeSettings
from .._node.store import Store
from .._node.stream import Shared
from .._running.part import LinkSettings, Part, lasting_name
from .._running.warming import warm
from ..kinds import _settings
from . import KindName, Overrides, Publish


def check(kind: str | None, values: dict[str, Any], **_: Any) -> tuple[Any, ...]:
    return _settings.split(values, _kinds.load(kind or "").settings, NodeSettings, LinkSettings)


def ignored(kind: str, values: dict[str, Any], state: object = None, **_: Any) -> list[str]:
    settings, own = check(kind, values)[:2]
    idle = "checkpoint_s" in own.model_fields_set and not state
    return (
        _settings.misplaced(settings, "node")
        + ["The setting checkpoint_s does nothing without `state`."] * idle
    )


def command(
    kind: KindName,
    inputs: Annotated[
        list[str],
        typer.Option(
            "--input",
            metavar="ENDPOINT",
            envvar="SAMPLEWISE_INPUTS",
            help="Where samples come from; may repeat.",
        ),
    ],
    publish: Publish,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", envvar="SAMPLEWISE_STATE", help="Keep checkpoints here, and resume."),
    ] = None,
    bind_input: Annotated[
        bool, typer.Option("--bind-input", help="Bind the input; instruments connect.")
    ] = False,
    connect_output: Annotated[
        bool, typer.Option("--connect-output", help="Connect the output; its reader binds.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Run one estimator for each stream that arrives, and publish the results."""
    settings, own, link = check(kind, _settings.pairs(overrides))
    adapter = _kinds.load(kind)
    feeds_itself = Endpoint.parse(publish) in [Endpoint.parse(endpoint) for endpoint in inputs]
    with Part("node", link) as part:
        part.warn_ignored(ignored(kind, _settings.pairs(overrides), state))
        report = Report(kind, part.metrics)
        if feeds_itself:
            report.warn(
                "input is the node's own output", endpoint=publish, fix="Give it a source's endpoint."
            )
        with Store(state, kind, own.replica, report) if state else contextlib.nullcontext() as store:
            publisher = part.publisher(publish, bind=not connect_output)
            warm(adapter, settings, part.stop)
            node = Node(Shared(adapter, settings, publisher, report, store), own)
            positions = node.resume()
            part.metrics.register(node)
            # The threads that replay and write checkpoints must hand the interpreter back promptly.
            sys.setswitchinterval(0.001)
            subscriber = part.subscriber(
                inputs,
                topics=f"{kind}/",
                bind=bind_input,
                name=store.name if store else lasting_name(kind, publish, own.replica),
                keeps=store is not None,
                marks=True,
                progress=node.progress,
                _positions=positions,
                _share=own.share(),
            )
            part.ready(kind=kind, inputs=inputs, publish=publish)
            node.run(subscriber, part)
