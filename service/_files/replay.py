"""One stream of a recording, with the same gaps and ends that a node met when it was live."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ...protocols import Gap, InputError, Malformed, Message, Restart
from ...protocols._formats import recording
from ...protocols._formats.text import Progress
from ...protocols._wire import ENVELOPE, SILENCE
from .._running.gaps import NUMBER, gap_size, number_after, restart_size
from ..kinds._adapter import Adapter
from ..kinds._contract import Block

_NOT_PAYLOAD = ENVELOPE | {"timestamp", NUMBER}


@dataclass(frozen=True)
class Missing:
    """A recorded break in a stream."""

    samples: int | None
    """How many samples were lost; None if that is not known."""
    ended: bool = False
    """Nothing was lost: the stream ended here, and what follows is a new one of the same name."""


def replay(
    kind: Adapter, path: Path, topics: list[str], stream: str | None, progress: Progress | None
) -> Iterator[tuple[str, Block] | Missing]:
    log = structlog.get_logger().bind(file=str(path))
    breaks: list[Gap | Restart] = []
    ended, begun, block_samples, due_number = False, False, None, None
    inputs = _choose(kind, topics, stream)
    marks, silent_s = _marks(path, topics, inputs[0].rpartition("/")[0]), 0.0
    for event in recording.read_events(path, inputs, progress, log.warning):
        what = (event.topic or "").rpartition("/")[2]
        if isinstance(event, Malformed):
            log.warning("A message was malformed when it was recorded.", cause=event.cause)
        elif not isinstance(event, Message):
            breaks += [event] if what == "samples" else []
        else:
            if ended:
                yield Missing(None, ended=True)
                begun = False
            samples = kind.count(event.body) if what == "samples" else -1
            if what == "samples":
                sizes = [gap_size(b, event, samples, block_samples)[0] for b in breaks if isinstance(b, Gap)]
                if begun and len(sizes) < len(breaks):
                    sizes.insert(0, restart_size(due_number, event, sizes))
                yield from (Missing(lost) for lost in sizes if lost != 0)
                breaks, block_samples, due_number = [], samples, number_after(event.body, samples)
            block = {k: _as_column(v, samples) for k, v in event.body.items() if k not in _NOT_PAYLOAD}
            if block:
                begun = True
                yield what, block
            ended = event.body.get("end") is True
            silent_s = 0.0 if what == "samples" else silent_s
            for marked_s in sorted(marks.pop((what, event.body.get("run"), event.body["seq"]), ())):
                if marked_s > silent_s and begun and not ended:
                    silent_s = marked_s
                    yield SILENCE, {"silent_s": silent_s}


def _marks(path: Path, topics: list[str], stream: str) -> dict[tuple[Any, ...], list[float]]:
    """The silences after each message. A node's own marks may be recorded out of their place."""
    marks: dict[tuple[Any, ...], list[float]] = {}
    if (topic := f"{stream}/{SILENCE}") in topics:
        with contextlib.suppress(InputError):  # Damage is reported in its place, by the second reading.
            for event in recording.read_events(path, [topic], None, lambda _: None):
                match event:
                    case Message(body={"silent_s": float(silent_s), "after": [str(what), run, int(seq)]}):
                        marks.setdefault((what, run, seq), []).append(silent_s)
                    case _:
                        pass
    return marks


def _as_column(value: Any, samples: int) -> Any:
    """A list with an item for each sample as an array, which is what `Kind.cut` cuts."""
    if not isinstance(value, list) or not value:
        return value
    items = [item for row in value for item in row] if all(type(row) is list for row in value) else value
    types = set(map(type, items))
    numeric = types <= {int, float, type(None)}
    if len(items) != samples or not (numeric or types in ({str}, {bool})):
        return value
    try:
        return np.array(value, (np.int64 if types == {int} else np.float64) if numeric else None)
    except (ValueError, OverflowError):
        return value


def _choose(kind: Adapter, topics: list[str], stream: str | None) -> list[str]:
    """The input topics of the one stream that is meant."""
    parts = [topic.split("/") for topic in topics]
    streams = sorted({part[1] for part in parts if part[0] == kind.name and part[-1] in kind.inputs})
    if not streams:
        present = f"It has only {', '.join(topics[:12])}." if topics else "It has no complete messages."
        raise InputError(f"The recording has no {kind.name}/STREAM/samples. {present} Record a node's input.")
    if stream not in streams and (stream is not None or len(streams) > 1):
        raise InputError(
            f"Choose one of the recording's {kind.name} streams with --stream: {', '.join(streams)}."
        )
    return [f"{kind.name}/{stream or streams[0]}/{what}" for what in kind.inputs]
