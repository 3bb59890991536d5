"""What is probably a mistake in a pipeline, though it can run. `check` prints these, and `run` logs them."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from ...protocols._sockets import Endpoint
from .pacing import stream_of
from .pipeline import Plan, bound_addresses, overlap


def between_parts(plans: list[Plan]) -> Iterator[str]:
    for node in (plan for plan in plans if plan.role == "node"):
        yield from (f"[{node.label}] {text}" for text in _about_feeders(node, plans))
    for one, other in itertools.combinations(plans, 2):
        pairs = itertools.product(bound_addresses(one), bound_addresses(other))
        if shared := next((mine for mine, theirs in pairs if overlap(mine, theirs)), None):
            yield (
                f"[{one.label}] and [{other.label}] both use {shared}, so they cannot run on one machine. "
                "Choose another port; an endpoint on port P also takes P+1."
            )


def _about_feeders(node: Plan, plans: list[Plan]) -> Iterator[str]:
    kind, streams = node.options["kind"], {}
    for text, feeder in itertools.product(dict.fromkeys(node.inputs), plans):
        if "publish" not in feeder.options or not _reaches(text, feeder.options["publish"]):
            continue
        if feeder.role == "node":
            whose = "its own output" if feeder is node else f"the output of [{feeder.label}]"
            yield f"Its input {text} is {whose}, which holds no samples. Give it a source's endpoint."
        elif feeder.options["kind"] != kind:
            yield f"It is of kind {kind}, but [{feeder.label}] publishes {feeder.options['kind']} on {text}."
        elif (first := streams.setdefault(stream := _stream(feeder), feeder)) is not feeder:
            yield (
                f"[{first.label}] and [{feeder.label}] both feed it the stream {stream!r}, and it reads only "
                "one publisher of a stream. Give each its own `stream`."
            )


def _reaches(wanted: str, published: str) -> bool:
    """An input on another machine may have the same port as an output on this one."""
    one, other = Endpoint.parse(wanted), Endpoint.parse(published)
    return one.main == other.main or (one.local and overlap(one.main, other.main))


def _stream(feeder: Plan) -> str:
    defaults = {"source": "live", "simulate": "simulated"}
    return (
        feeder.options.get("stream") or defaults.get(feeder.role) or stream_of(Path(feeder.options["file"]))
    )
