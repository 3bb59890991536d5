"""Writes what a subscriber receives to an MCAP file.

Each topic is a channel that holds its messages as they were sent, or as JSON. What the subscriber saw
between messages goes in order on the channel `EVENTS`, so a replay need not work it out again.
"""

import json
import os
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
from mcap.writer import Writer

from .. import _wire
from .._events import Event, Message, described
from .recording import DTYPES, EVENTS, INFINITE, LIBRARY, VERSION, VERSION_KEY

Schema = dict[str, Any]

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string"}
_ARRAY_TYPES = {"b": "boolean", "i": "number", "u": "number", "f": "number", "U": "string"}
_MOST_CHANNELS = 65_535


class Recorder:
    """The file is readable up to the last `flush`, whatever happens after it."""

    def __init__(
        self, file: BinaryIO, as_json: bool = False, schemas: Callable[[str], Schema | None] = lambda _: None
    ) -> None:
        """`schemas` gives what is declared for a topic. Its first message shows the rest."""
        self._schemas = schemas
        self._file, self._as_json = file, as_json
        self._channels: dict[tuple[str, str], int] = {}
        self._last_ns = 0
        self._writer = Writer(file)
        self._writer.start(library=LIBRARY)
        self.flush()

    @property
    def full(self) -> bool:
        """Whether the format has no room for another topic."""
        return len(self._channels) >= _MOST_CHANNELS

    def add(self, event: Event, now_ns: int) -> None:
        # Readers sort by this time, so it must rise even if the clock is set back.
        self._last_ns = max(now_ns, self._last_ns + 1)
        if not isinstance(event, Message):
            body = {"timestamp": now_ns / 1e9, "event": type(event).__name__.lower()}
            body.update(described(event))
            shape = {"timestamp": 0.0, "event": "", "topic": "", "messages": 0, "samples": 0, "cause": ""}
            self._write(EVENTS, "json", shape, _wire.to_json(body).encode(), 0, self._last_ns)
            return
        body = event.body
        if self._as_json or event.payload[:1] == b"{":
            encoding, data = "json", _wire.to_json({**body, **_what_json_loses(body)}).encode()
        else:
            encoding, data = "msgpack", event.payload
        sent_ns = int(body["timestamp"] * 1e9)
        sent_ns = sent_ns if 0 <= sent_ns < 2**63 else self._last_ns
        self._write(event.topic, encoding, body, data, body["seq"] % 2**32, sent_ns)

    def flush(self) -> None:
        self._writer.flush()
        os.fsync(self._file.fileno())

    def finish(self) -> None:
        """Add the index. The caller closes the file."""
        self._writer.finish()
        self._file.flush()
        os.fsync(self._file.fileno())

    def _write(
        self, topic: str, encoding: str, body: dict[str, Any], data: bytes, seq: int, sent_ns: int
    ) -> None:
        channel = self._channels.get((topic, encoding))
        if channel is None:
            schema = 0
            if encoding == "json":
                text = json.dumps(_merged(_schema(body), self._schemas(topic))).encode()
                schema = self._writer.register_schema(topic.replace("/", "."), "jsonschema", text)
            channel = self._writer.register_channel(topic, encoding, schema, {VERSION_KEY: VERSION})
            self._channels[topic, encoding] = channel
        self._writer.add_message(channel, self._last_ns, data, sent_ns, seq)


def _what_json_loses(body: dict[str, Any]) -> dict[str, Any]:
    """Each array's type, and where it is infinite, for an exact replay."""
    arrays = {name: value for name, value in body.items() if isinstance(value, np.ndarray)}
    extra: dict[str, Any] = (
        {DTYPES: {name: array.dtype.str for name, array in arrays.items()}} if arrays else {}
    )
    for name, array in arrays.items():
        if array.dtype.kind == "f" and np.isinf(array).any():
            places = {"plus": np.flatnonzero(array == np.inf), "minus": np.flatnonzero(array == -np.inf)}
            extra.setdefault(INFINITE, {})[name] = places
    return extra


def _merged(seen: Any, declared: Any) -> Any:
    if not (isinstance(seen, dict) and isinstance(declared, dict)):
        return seen if declared is None else declared
    return {key: _merged(seen.get(key), declared.get(key)) for key in {**seen, **declared}}


def _schema(value: Any) -> Schema | None:
    """A JSON Schema with one plain type for each field, which is what viewers take.

    Fields that need more, such as None and lists of lists, are left undescribed but allowed.
    """
    if isinstance(value, dict):
        described = {name: schema for name, item in value.items() if (schema := _schema(item))}
        return {"type": "object", "properties": described}
    if isinstance(value, np.ndarray):
        return (
            {"type": "array", "items": {"type": _ARRAY_TYPES[value.dtype.kind]}} if value.ndim == 1 else None
        )
    if isinstance(value, list):
        items = _schema(next((item for item in value if item is not None), None))
        return {"type": "array", "items": items} if items and items["type"] != "array" else None
    return {"type": _JSON_TYPES[type(value)]} if type(value) in _JSON_TYPES else None
