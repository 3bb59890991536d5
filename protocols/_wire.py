"""Wire version 1: a topic frame, then a msgpack (or JSON) map. Decoding refuses what is beyond the limits."""

import functools
import json
import math
import re
import threading
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from ._errors import InputError

VERSION = 1
ENVELOPE = frozenset({"v", "seq", "run", "offset", "count", "lost", "wait", "end"})
"""The fields that only a publisher sets. A payload may bring its own `timestamp`."""
SILENCE = "_silence"
"""The last part of the topic on which a stream's silences are marked. Only nodes and recorders read it."""
MAX_MESSAGE_BYTES = 16 << 20
MAX_TOPIC_BYTES = 255
MAX_DEPTH = 8
MAX_DIMENSIONS = 3
MAX_LIST_ITEMS = 1 << 20
MAX_CONTAINERS = 1 << 16
MAX_COUNTER = 1 << 62

_TOPIC = re.compile(r"[^/\x00-\x1f\x7f-\x9f]+(/[^/\x00-\x1f\x7f-\x9f]+){2}")
_DTYPES: dict[Any, np.dtype] = {
    name: np.dtype(name)
    for code in ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
    for name in (code, f"<{code}", f">{code}", f"|{code}", np.dtype(code).name)
}
_DTYPE_NAMES = {dtype: dtype.str for dtype in _DTYPES.values()}
_SHORT_LIST = 4096


@functools.lru_cache(maxsize=4096)
def decode_topic(frame: bytes) -> str:
    if len(frame) > MAX_TOPIC_BYTES:
        raise InputError(f"The topic has {len(frame)} bytes; the limit is {MAX_TOPIC_BYTES}.")
    try:
        topic = frame.decode()
    except UnicodeDecodeError:
        raise InputError("The topic is not UTF-8. Send KIND/STREAM/WHAT as the first frame.") from None
    if not _TOPIC.fullmatch(topic):
        raise InputError(
            f"The topic {topic!r} is not KIND/STREAM/WHAT: three names without control characters."
        )
    return topic


def encode(body: Mapping[str, Any], as_json: bool = False) -> bytes:
    try:
        payload: Any = to_json(body).encode() if as_json else _PACKERS.packer.pack(body)
    except (TypeError, OverflowError) as error:
        raise InputError(
            f"A field cannot be sent: {error}. Use numbers, text, arrays, lists and maps."
        ) from None
    _check_size(payload)
    return payload


def decode(payload: bytes) -> dict[str, Any]:
    """The message's map. Its arrays are read-only views of the bytes received."""
    _check_size(payload)
    try:
        body = _parse_json(payload) if payload[:1] == b"{" else _parse_msgpack(payload)
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
        cause = str(error)[:120] or type(error).__name__
        raise InputError(f"The body is not a msgpack or JSON map within the limits ({cause}).") from None
    if type(body) is not dict:
        raise InputError(f"The body is a {type(body).__name__}; it must be a map.")
    _check_envelope(body)
    _unpack_arrays(body, 1)
    return body


def decode_envelope(payload: bytes) -> dict[str, Any]:
    """The six fields that a `Publisher` puts first in a message."""
    try:
        if payload[:1] == b"{":
            body = json.loads(b",".join(payload[:256].split(b",")[:6]).rstrip(b"}") + b"}")
        else:
            reader = msgpack.Unpacker(max_buffer_size=256, read_size=256)
            reader.feed(payload[:256])
            reader.read_map_header()
            body = {reader.unpack(): reader.unpack() for _ in range(6)}
    except (ValueError, TypeError, msgpack.UnpackException):
        raise InputError("The message has no readable envelope.") from None
    _check_envelope(body)
    return body


def to_json(body: Mapping[str, Any]) -> str:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    return json.dumps(_plain(body), separators=(",", ":"), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and not (finite := np.isfinite(value)).all():
            value = np.where(finite, value.astype(object), None)  # pyright: ignore[reportCallIssue, reportArgumentType]
        return value.tolist()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def _pack(value: Any) -> Any:
    if type(value) is np.ndarray and (name := _DTYPE_NAMES.get(value.dtype)):
        return {
            "dtype": name,
            "shape": value.shape,
            "data": value.data if value.size and value.flags.c_contiguous else value.tobytes(),
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}")


class _Packers(threading.local):
    """Making a packer allocates a large buffer, so each thread keeps one."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_pack)


_PACKERS = _Packers()


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"The message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}. Send smaller blocks."
        )


def _parse_json(payload: bytes) -> Any:
    if payload.count(b"[") + payload.count(b"{") > MAX_CONTAINERS:
        raise ValueError(f"more than {MAX_CONTAINERS} lists and maps")
    return json.loads(payload)


def _parse_msgpack(payload: bytes) -> Any:
    if len(payload) <= MAX_CONTAINERS:
        # A small message with short lists cannot reach a limit, and needs none of the guards below.
        try:
            return msgpack.unpackb(
                payload, max_array_len=_SHORT_LIST, max_ext_len=0, ext_hook=_refuse_extension
            )
        except ValueError:
            pass
    # A list's header makes msgpack allocate all of it. Skipping first shows that the items are there.
    dry_run = msgpack.Unpacker(max_buffer_size=len(payload), read_size=len(payload))
    dry_run.feed(payload)
    dry_run.skip()
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise ValueError(f"more than {MAX_CONTAINERS} lists and maps")
        return container

    return msgpack.unpackb(
        payload,
        list_hook=counted,
        object_hook=counted,
        max_array_len=MAX_LIST_ITEMS,
        max_map_len=MAX_CONTAINERS,
        max_ext_len=0,
        ext_hook=_refuse_extension,
    )


def _refuse_extension(code: int, data: bytes) -> None:
    raise ValueError("it holds an extension type")


def _check_envelope(body: dict[str, Any]) -> None:
    version = body.get("v")
    if type(version) is not int or version != VERSION:
        raise InputError(f"`v` is {_brief(version)}; this release reads wire version {VERSION}.")
    seq, offset, count = body.get("seq"), body.get("offset", 0), body.get("count", 0)
    for name, value in (("seq", seq), ("offset", offset), ("count", count)):
        if type(value) is not int or not 0 <= value < MAX_COUNTER:
            raise InputError(f"`{name}` is {_brief(value)}; it must be a whole number from 0 to 2^62.")
    timestamp = body.get("timestamp")
    if type(timestamp) not in (float, int) or not abs(body["timestamp"]) < MAX_COUNTER:
        raise InputError(f"`timestamp` is {_brief(timestamp)}; it must be Unix seconds.")
    run = body.get("run", "")
    if type(run) is not str or len(run) > 64 or not run.isascii():
        raise InputError("`run` is reserved for ASCII text of at most 64 characters. Rename your field.")


def _brief(value: Any) -> str:
    if value is None:
        return "missing"
    return f"a {type(value).__name__}" if isinstance(value, list | dict) else repr(value)[:40]


def _unpack_arrays(container: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"The message is nested more than {MAX_DEPTH} deep.")
    if type(container) is dict:
        items = container.items()
    elif {dict, list}.isdisjoint(map(type, container)):
        return
    else:
        items = enumerate(container)
    for key, value in items:
        if type(value) is dict and "dtype" in value and "data" in value:
            container[key] = _array(key, value)
        elif type(value) is dict or type(value) is list:
            _unpack_arrays(value, depth + 1)


def _array(field: Any, packed: dict[str, Any]) -> np.ndarray:
    name, shape, data = packed["dtype"], packed.get("shape"), packed["data"]
    dtype = _DTYPES.get(name) if type(name) is str else None
    if dtype is None:
        raise InputError(
            f"Array {_brief(field)} has dtype {_brief(name)}. Use a numeric one, such as '<f4' or '<i2'."
        )
    size = dtype.itemsize
    if type(shape) is not list or len(shape) > MAX_DIMENSIONS:
        raise InputError(
            f"Array {_brief(field)} needs a `shape`: a list of at most {MAX_DIMENSIONS} lengths."
        )
    for length in shape:
        if type(length) is not int or not 0 <= length <= MAX_MESSAGE_BYTES:
            raise InputError(f"Array {_brief(field)} has {_brief(length)} in its `shape`; that is no length.")
        size *= length
    if type(data) is not bytes or len(data) != size:
        raise InputError(
            f"Array {_brief(field)} has shape {shape} and dtype {name}, so `data` must be {size} bytes."
        )
    if not size and math.prod(filter(None, shape)) > MAX_LIST_ITEMS:
        raise InputError(f"Array {_brief(field)} is empty but has shape {shape}. Send it with shape [0].")
    array = np.frombuffer(data, dtype)
    return array if len(shape) == 1 else array.reshape(shape)
