"""Reads an MCAP file from `recorder`, front to back, so that one cut short needs no index."""

import io
import json
import os
import struct
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk
from zstandard import ZstdError

from .. import _wire
from .._errors import InputError
from .._events import Event, Gap, Malformed, Message, Restart
from .text import Progress

MAGIC = b"\x89MCAP0\r\n"
LIBRARY = "samplewise"
VERSION_KEY, VERSION = "samplewise_recording", "1"
EVENTS = "samplewise/record/events"
DTYPES, INFINITE = "_dtypes", "_infinite"

_LARGEST_RECORD = 1 << 28
_FOOTER = struct.Struct("<BQQQI8s")
_DAMAGE = (McapError, ZstdError, ValueError, struct.error, RuntimeError, OverflowError, MemoryError)


def is_mcap(path: Path) -> bool:
    if path.is_dir():
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def is_recording(path: Path) -> bool:
    """Whether `samplewise record` made it."""
    return is_mcap(path) and topics(path) is not None


def topics(path: Path) -> list[str] | None:
    """The recorded topics; None for an MCAP file from another program."""
    found: dict[str, None] = {}
    ours = False
    with open(path, "rb") as file:
        for record in _listing(file):
            if isinstance(record, records.Header):
                ours = record.library == LIBRARY
            elif isinstance(record, records.Channel) and VERSION_KEY in record.metadata:
                if (version := record.metadata[VERSION_KEY]) != VERSION:
                    raise InputError(
                        f"The recording has version {version}; this release reads {VERSION}. Upgrade."
                    )
                found[record.topic] = None
    return [topic for topic in found if topic != EVENTS] if ours or found else None


def read_events(
    path: Path, wanted: Collection[str], progress: Progress | None, warn: Callable[[str], None]
) -> Iterator[Event]:
    """What the recorder received on these topics, in its order."""
    channels: dict[int, records.Channel] = {}
    with open(path, "rb") as file:
        try:
            for record in _records(file, len(MAGIC), progress):
                if isinstance(record, records.Channel):
                    channels[record.id] = record
                elif isinstance(record, records.Message) and (channel := channels.get(record.channel_id)):
                    if channel.topic in wanted:
                        yield Message(channel.topic, _body(channel, record.data), record.data)
                    elif channel.topic == EVENTS and (event := _event(record.data)) and event.topic in wanted:
                        yield event
        except _Unreadable as stop:
            size = os.fstat(file.fileno()).st_size
            if _summary_start(file) is not None:
                raise InputError(
                    f"The recording is damaged at byte {stop.position}. Copy it again."
                ) from None
            rest = f"; its last {size - stop.position} bytes are not a complete part" * (size > stop.position)
            warn(f"The recording was cut short or is still being written{rest}. All before that was read.")


class _Unreadable(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


def _listing(file: BinaryIO) -> Iterator[records.McapRecord]:
    """The header and every channel: from the index if there is a sound one, else from the whole file."""
    try:
        yield next(_records(file, len(MAGIC), None), records.Header("", ""))
        listed = False
        if start := _summary_start(file):
            for record in _records(file, start, None):
                listed = listed or isinstance(record, records.Channel)
                yield record
        if listed:
            return
    except _Unreadable:
        pass
    try:
        yield from _records(file, len(MAGIC), None)
    except _Unreadable:
        return


def _summary_start(file: BinaryIO) -> int | None:
    """Where the index starts (0: there is none); None if the file has no proper end."""
    size = file.seek(0, os.SEEK_END)
    if size < len(MAGIC) + _FOOTER.size:
        return None
    file.seek(size - _FOOTER.size)
    opcode, _, start, _, _, magic = _FOOTER.unpack(file.read())
    return None if (opcode, magic) != (Opcode.FOOTER, MAGIC) else start if start < size else 0


def _records(file: BinaryIO, position: int, progress: Progress | None) -> Iterator[records.McapRecord]:
    """Headers, channels and messages up to the end of this section of the file."""
    file.seek(position)
    while True:
        start = file.read(9)
        opcode, length = struct.unpack("<BQ", start) if len(start) == 9 else (0, 0)
        if opcode in (Opcode.DATA_END, Opcode.FOOTER) and length in (4, 20):
            return
        if not opcode or length > _LARGEST_RECORD or len(data := file.read(length)) < length:
            raise _Unreadable(position)
        try:
            found = _parse(opcode, data)
        except _DAMAGE:
            raise _Unreadable(position) from None
        yield from found
        position += 9 + length
        if progress:
            progress(position)


def _parse(opcode: int, data: bytes) -> list[records.McapRecord]:
    stream = ReadDataStream(io.BytesIO(data))
    if opcode == Opcode.CHUNK:
        chunk = records.Chunk.read(stream)
        if chunk.uncompressed_size > _LARGEST_RECORD:
            raise ValueError("a chunk is too large")
        return breakup_chunk(chunk, validate_crc=True)
    if opcode == Opcode.MESSAGE:
        return [records.Message.read(stream, len(data))]
    if opcode == Opcode.CHANNEL:
        return [records.Channel.read(stream)]
    return [records.Header.read(stream)] if opcode == Opcode.HEADER else []


def _body(channel: records.Channel, data: bytes) -> dict[str, Any]:
    if channel.message_encoding != "json":
        return _wire.decode(data)
    # Not the wire's decoder: a message within its limits as msgpack may be beyond them as JSON.
    try:
        body = json.loads(data)
        for name, dtype in body.pop(DTYPES, {}).items():
            body[name] = np.array(body[name], dtype)
        for name, places in body.pop(INFINITE, {}).items():
            body[name].flat[places["plus"]] = np.inf
            body[name].flat[places["minus"]] = -np.inf
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"A recorded message on {channel.topic} cannot be read: {error!r}.") from None
    return body


def _event(data: bytes) -> Gap | Restart | Malformed | None:
    body = json.loads(data)
    if body["event"] == "gap":
        return Gap(body["topic"], body["first_seq"], body["messages"], body["samples"])
    if body["event"] == "malformed":
        return Malformed(body["topic"], body["cause"])
    return Restart(body["topic"]) if body["event"] == "restart" else None
