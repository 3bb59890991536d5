"""Raw binary samples: interleaved channels, in packets with a header and a counter or in a plain stream."""

import zlib

import numpy as np

from ...protocols._formats.table import Table
from ...protocols._wire import MAX_COUNTER
from .._files.reading import FileSettings
from .base import Parser
from .outlet import Outlet
from .settings import SourceSettings

_REORDER_PACKETS = 64
_LONGEST_JUMP_PACKETS = 1 << 24
_LONG_COUNTER_BYTES = 4
"""A shorter counter may go round any number of times while nobody listens."""


def sample_type(reading: FileSettings) -> np.dtype:
    return np.dtype(reading.dtype or "float32").newbyteorder("<" if reading.byte_order == "little" else ">")


class Batch:
    """Whole rows that are published together. A loss is declared in its place among them."""

    def __init__(self, outlet: Outlet, reading: FileSettings) -> None:
        self._outlet, self._channels, self._sample = outlet, reading.channels, sample_type(reading)
        self.row_bytes = self._sample.itemsize * self._channels
        self._rate_hz: float | None = None
        self._pieces: list[bytes] = []
        self._number: int | None = None

    def add(self, rows: bytes, number: int | None = None) -> None:
        """`number` is the instrument's own for the first of them."""
        if not self._pieces:
            self._number = number
        self._pieces.append(rows)

    def change_rate(self, rate_hz: float) -> None:
        self.flush()
        self._rate_hz = rate_hz

    def lost(self, samples: int | None, cause: str) -> None:
        self.flush()
        self._outlet.lost(samples, cause)

    def flush(self) -> None:
        data, self._pieces = b"".join(self._pieces), []
        if data:
            rows = np.frombuffer(data, self._sample).reshape(-1, self._channels)
            columns = [column.astype(self._sample.newbyteorder("=")) for column in rows.T]
            self._outlet.table(Table(columns, [], [], rate_hz=self._rate_hz), self._number)


class RawParser(Parser):
    def __init__(
        self, outlet: Outlet, reading: FileSettings, source: SourceSettings, datagrams: bool
    ) -> None:
        self._outlet, self._reading, self._source, self._datagrams = outlet, reading, source, datagrams
        self._batch = Batch(outlet, reading)
        self._row_bytes = self._batch.row_bytes
        self.counts_losses = bool(source.counter_bytes)
        self._rest = b""
        self._in_header = True
        self._expected: int | None = None
        self._step = 1
        self._rows = 0
        self._even = True
        self._recent: dict[int, int] = {}

    def feed(self, pieces: list[bytes]) -> None:
        size = self._source.packet_bytes
        if self._datagrams:
            for piece in pieces:
                self._packet(piece)
        elif size:
            data = b"".join([self._rest, *pieces])
            whole = len(data) - len(data) % size
            self._rest = data[whole:]
            for start in range(0, whole, size):
                self._packet(data[start : start + size])
        else:
            self._stream(b"".join([self._rest, *pieces]))
        self._batch.flush()

    def interrupt(self, cleanly: bool = False) -> None:
        if self._rest:
            self._outlet.skipped("partial_bytes", len(self._rest), cause="The input ended in mid-frame.")
        self._rest, self._in_header = b"", True
        if self._expected is not None and self._source.counter_bytes < _LONG_COUNTER_BYTES:
            self._outlet.lost(None, "The input broke off, and the counter is too short to tell for how long.")
            self._expected = None

    def pending(self) -> int:
        return len(self._rest)

    def resume(self, head: bytes) -> None:
        self._in_header = False

    def _stream(self, data: bytes) -> None:
        if self._in_header and len(data) >= self._reading.header_bytes:
            data, self._in_header = data[self._reading.header_bytes :], False
        whole = 0 if self._in_header else len(data) - len(data) % self._row_bytes
        self._batch.add(data[:whole])
        self._rest = data[whole:]

    def _packet(self, packet: bytes) -> None:
        header = self._reading.header_bytes
        rows, extra = divmod(len(packet) - header, self._row_bytes)
        if rows < 0 or extra or len(packet) != (self._source.packet_bytes or len(packet)):
            cause = (
                f"A packet of {len(packet)} bytes is not a header of {header} and whole rows of "
                f"{self._row_bytes}. Check header_bytes, dtype, channels and packet_bytes."
            )
            self._outlet.skipped("misfit_packets", 1, cause=cause)
            if not self.counts_losses:
                self._batch.lost(None, cause)
        elif not self.counts_losses or self._is_next(packet, rows):
            self._batch.add(packet[header:], self._number(packet, rows))

    def _counter(self, packet: bytes) -> int:
        start = self._source.counter_offset_bytes
        return int.from_bytes(packet[start : start + self._source.counter_bytes], self._reading.byte_order)

    def _number(self, packet: bytes, rows: int) -> int | None:
        """The number of a packet's first sample, if the counter is long enough to span an outage."""
        by_samples = self._source.counter_unit == "samples"
        if self._source.counter_bytes < _LONG_COUNTER_BYTES or not (by_samples or self._even):
            return None
        return self._counter(packet) * (1 if by_samples else rows) % MAX_COUNTER

    def _is_next(self, packet: bytes, rows: int) -> bool:
        """Whether a packet is to be published. Declares the gap before it."""
        source = self._source
        counter, period = self._counter(packet), 256**source.counter_bytes
        checksum = zlib.crc32(packet)
        self._even = self._even and self._rows in (0, rows)
        if self._expected is not None and (ahead := (counter - self._expected) % period):
            near = period - ahead <= min(_REORDER_PACKETS * self._step, period // 4)
            # A number that was used lately, on other samples, means that the instrument began anew.
            if near and self._recent.get(counter, checksum) == checksum:
                self._outlet.skipped("late_or_repeated_packets", 1)
                return False
            far = ahead > min(period // 2, _LONGEST_JUMP_PACKETS * self._step)
            if far or (counter == 0 and ahead > _REORDER_PACKETS * self._step):
                self._recent.clear()
                self._batch.lost(None, f"The packet counter jumped from {self._expected} to {counter}.")
            else:
                exact = ahead if source.counter_unit == "samples" else ahead * rows if self._even else 0
                self._batch.lost(
                    exact or None, f"The packet counter is {counter}, where {self._expected} was due."
                )
        step = rows if source.counter_unit == "samples" else 1
        self._expected, self._step, self._rows = (counter + step) % period, step or 1, rows
        self._recent.pop(counter, None)
        self._recent[counter] = checksum
        if len(self._recent) > _REORDER_PACKETS:
            del self._recent[next(iter(self._recent))]
        return True
