"""`samplewise record`: everything that some publishers send, in an MCAP file."""

import contextlib
import itertools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import structlog
import typer

from ...protocols import Gap, InputError, Malformed, Message, Subscriber
from ...protocols._formats.recorder import Recorder
from ...protocols._sockets import Endpoint
from .. import _kinds
from .._running.part import LinkSettings, Part, lasting_name
from ..kinds import _settings
from ..kinds._schema import json_schema
from . import Endpoints, Overrides

_FLUSH_S = 1.0
_LAST_CALL_S = 2.0


def command(
    endpoints: Endpoints,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE.mcap",
            envvar="SAMPLEWISE_OUTPUT",
            help="If it exists, the recording goes to FILE-2.mcap, FILE-3.mcap and so on.",
        ),
    ],
    overrides: Overrides = None,
) -> None:
    """Record streams in an MCAP file, until Ctrl-C. With --set wire=json, viewers can open it."""
    link = check(None, _settings.pairs(overrides), inputs=endpoints, output=output)
    with Part("record", link) as part:
        subscriber = part.subscriber(endpoints, name=lasting_name(output.absolute()), marks=True)
        with _new_file(output) as file:
            recorder = Recorder(file, as_json=link.wire == "json", schemas=_declared)
            part.ready(file=file.name)
            try:
                messages = _record(part, subscriber, recorder)
            except BaseException:
                with contextlib.suppress(OSError):
                    recorder.flush()
                raise
            recorder.finish()
            structlog.get_logger().info("recorded", file=file.name, messages=messages)


def check(kind: str | None, values: Mapping[str, Any], **options: Any) -> LinkSettings:
    """Validate a recorder's settings, inputs and output without opening anything."""
    (link,) = _settings.split(values, LinkSettings)
    for endpoint in options.get("inputs", ()):
        Endpoint.parse(endpoint)
    output = Path(options["output"])
    if output.suffix.lower() != ".mcap":
        raise InputError(f"A recording is an MCAP file. End the name {output} in .mcap.")
    return link


def _declared(topic: str) -> dict[str, Any] | None:
    """The schema of one of a kind's outputs."""
    with contextlib.suppress(InputError, KeyError):
        return json_schema(_kinds.load(topic.partition("/")[0]).outputs[topic.rpartition("/")[2]])


def _new_file(path: Path) -> BinaryIO:
    """The first free name of this family. Creating it fails if it exists, so recorders cannot race."""
    path.parent.mkdir(parents=True, exist_ok=True)
    names = (
        path if number == 1 else path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1)
    )
    while True:
        with contextlib.suppress(FileExistsError):
            return next(names).open("xb")


def _record(part: Part, subscriber: Subscriber, recorder: Recorder) -> int:
    """Write events until the part stops and those that had arrived are written. Counts the messages."""
    log = structlog.get_logger()
    messages = gaps = malformed = 0
    flush_s = leave_s = None
    while True:
        if leave_s is None and part.stop.is_set():
            leave_s = time.monotonic() + _LAST_CALL_S
        event = subscriber.receive(0.1)
        now = time.monotonic()
        part.beat()
        if event is not None:
            if recorder.full:
                raise InputError(
                    "An MCAP file has no room for more topics. Record fewer streams in one file."
                )
            recorder.add(event, time.time_ns())
            flush_s = flush_s or now + _FLUSH_S
            messages += isinstance(event, Message)
            gaps += isinstance(event, Gap)
            malformed += isinstance(event, Malformed)
        leaving = leave_s is not None and (event is None or now > leave_s)
        if leaving or (flush_s and now >= flush_s):
            recorder.flush()
            log.debug("flushed", messages=messages)
            if gaps or malformed:
                log.warning("input lost; the recording marks where", gaps=gaps, malformed=malformed)
            flush_s, gaps, malformed = None, 0, 0
        if leaving:
            return messages
