"""The bytes of each TCP connection in a capture, in order and once each."""

import struct
from collections import Counter
from collections.abc import Iterator

_SYN = 2
_WRAP = 2**32
_WIDEST_WINDOW = 1 << 24
_MOST_HELD = 256
"""Segments that may wait for one that is late, and segments that are remembered to tell a repeat by."""
_MOST_CONNECTIONS = 256


class _Connection:
    def __init__(self, first: int) -> None:
        self.first = self.expected = first
        """These and all other positions count on where sequence numbers wrap."""
        self.held: dict[int, bytes] = {}
        self.seen: dict[tuple[int, int], int] = {}

    def position(self, sequence: int) -> int:
        return self.expected + (sequence - self.expected + _WRAP // 2) % _WRAP - _WRAP // 2

    def is_foreign(self, position: int, data: bytes) -> bool:
        """Whether a segment is of a later connection between the same ports, whose start was missed."""
        differs = self.seen.get((position, len(data)), hash(data)) != hash(data)
        # A keepalive repeats one byte, with any value.
        return (differs and len(data) > 1) or abs(position - self.expected) > _WIDEST_WINDOW


class Streams:
    """Gives `(connection, data)`. Empty data mark a break, across which no block continues."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._open: dict[bytes, _Connection] = {}

    def add(self, key: bytes, segment: bytes) -> Iterator[tuple[bytes, bytes]]:
        sequence, words, flags = struct.unpack_from(">4xI4xBB", segment)
        data = segment[4 * (words >> 4) :]
        starts = bool(flags & _SYN) and not data
        if not (data or starts):
            return
        sequence = (sequence + starts) % _WRAP
        known = self._open.get(key)
        if known and (starts or known.is_foreign(known.position(sequence), data)):
            if not starts:
                self._counts["broken_connections"] += 1
            yield from self._close(key)
        if key not in self._open and len(self._open) >= _MOST_CONNECTIONS:
            yield from self._close(next(iter(self._open)))
        self._open[key] = connection = self._open.pop(key, None) or _Connection(sequence)
        position = connection.position(sequence)
        if position < connection.first and len(data) > 1:
            self._counts["lost_tcp_bytes"] += min(connection.first - position, len(data))
        connection.seen[position, len(data)] = hash(data)
        if len(connection.seen) > _MOST_HELD:
            del connection.seen[next(iter(connection.seen))]
        connection.held[position] = max(data, connection.held.get(position, b""), key=len)
        yield from self._release(key, connection, _MOST_HELD)

    def finish(self) -> Iterator[tuple[bytes, bytes]]:
        for key in list(self._open):
            yield from self._close(key)

    def _close(self, key: bytes) -> Iterator[tuple[bytes, bytes]]:
        yield from self._release(key, self._open.pop(key), 0)
        yield key, b""

    def _release(self, key: bytes, connection: _Connection, patience: int) -> Iterator[tuple[bytes, bytes]]:
        while connection.held:
            position = min(connection.held)
            if position > connection.expected:
                if len(connection.held) <= patience:
                    return
                self._counts["lost_tcp_bytes"] += position - connection.expected
                connection.expected = position
                yield key, b""
            if data := connection.held.pop(position)[connection.expected - position :]:
                connection.expected += len(data)
                yield key, data
