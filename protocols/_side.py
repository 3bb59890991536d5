"""The side channel: "what follows these positions?", which is also the heartbeat, and receipts."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import msgpack

from ._wire import VERSION

MAX_REQUEST_BYTES = 4 << 20
_MAX_ITEMS = 1 << 14
_NONE: Mapping[str, Any] = MappingProxyType({})

Place = tuple[str, int]
"""The run and the seq of a message."""
Places = Mapping[str, Place]
Role = Literal["passing", "named", "keeping"]
"""A `named` reader has the same name when it starts again. A `keeping` one also resumes from a checkpoint."""


class Request(NamedTuple):
    id: int
    prefixes: list[str]
    positions: Places
    latest: bool
    list_prefixes: list[str]
    reader: str = ""
    role: Role = "passing"
    others: Mapping[str, list[Place]] = _NONE
    """Further positions of a topic that several publishers have used."""

    def pack(self) -> bytes:
        return _pack(self._asdict())


class Receipt(NamedTuple):
    """How far a reader has come, for a publisher that asks for it."""

    reader: str
    got: Places
    done: Places
    kept: Places
    """What it would not ask for again after a crash."""

    def pack(self) -> bytes:
        return _pack(self._asdict())


def unpack(frame: bytes) -> Request | Receipt | None:
    try:
        body = _unpack(frame)
        reader = _only(str, body.get("reader", ""))[:64]
        if "got" in body:
            return Receipt(reader, *(_places(body[key]) for key in ("got", "done", "kept")))
        return Request(
            _only(int, body["id"]),
            [_only(str, prefix) for prefix in body["prefixes"]],
            _places(body["positions"]),
            body.get("latest") is True,
            [_only(str, prefix) for prefix in body.get("list_prefixes", ())],
            reader,
            body["role"] if body.get("role") in ("named", "keeping") else "passing",
            {topic: [*map(_place, places)] for topic, places in body.get("others", {}).items()},
        )
    except _UNREADABLE:
        return None


class Reply(NamedTuple):
    id: int
    more: bool
    topics: list[str]
    messages: list[tuple[bytes, bytes]]
    skipped: Mapping[str, tuple[str, int, int | None]] = _NONE
    """A loss that no message has followed yet: the run, the next seq, and the samples if they are known."""
    origins: Mapping[str, tuple[str, int, int]] = _NONE
    """The run, seq and offset at which a topic begins for this reader. What came before was delivered."""
    receipts: bool = False
    marks: bool = False
    """The publisher marks silences itself, where there are any to mark."""

    def frames(self) -> list[bytes]:
        header = {key: value for key, value in self._asdict().items() if key != "messages"}
        return [_pack(header), *(frame for message in self.messages for frame in message)]

    @classmethod
    def unpack(cls, frames: list[bytes]) -> "Reply | None":
        try:
            body = _unpack(frames[0])
            return cls(
                body["id"],
                body["more"] is True,
                [_only(str, topic) for topic in body["topics"]],
                list(zip(frames[1::2], frames[2::2], strict=True)),
                {
                    topic: (*_place(place), None if samples is None else _only(int, samples))
                    for topic, (*place, samples) in body.get("skipped", {}).items()
                },
                {
                    topic: (*_place(place), _only(int, offset))
                    for topic, (*place, offset) in body.get("origins", {}).items()
                },
                body.get("receipts") is True,
                body.get("marks") is True,
            )
        except _UNREADABLE:
            return None


_UNREADABLE = (ValueError, TypeError, KeyError, AttributeError, msgpack.UnpackException)


def _pack(body: dict[str, Any]) -> Any:
    return msgpack.packb({"v": VERSION, **body}, default=dict)


def _unpack(frame: bytes) -> dict[str, Any]:
    body = msgpack.unpackb(frame, max_array_len=_MAX_ITEMS, max_map_len=_MAX_ITEMS)
    if body["v"] != VERSION:
        raise ValueError("another version")
    return body


def _place(pair: Iterable[Any]) -> Place:
    run, seq = pair
    return _only(str, run), _only(int, seq)


def _places(packed: dict[str, Any]) -> dict[str, Place]:
    return {topic: _place(pair) for topic, pair in packed.items()}


def _only(sort: type, value: Any) -> Any:
    if type(value) is not sort:
        raise TypeError(sort)
    return value
