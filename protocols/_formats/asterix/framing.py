"""Finds data blocks among recorders' headers, other categories, padding and damage.

ASTERIX has no marker and no checksum. What it has is redundancy: the records of a block must fill
its length exactly, and they name their sensor. So when the next bytes are not such a block, the
scanner looks ahead for one from a sensor that it trusts, and nothing in between may reach past it.
A wrong length thus costs one block, whatever it claims.
"""

import re
import struct
from collections import Counter
from typing import NamedTuple

from .items import RECORDS, TIMES, Layouts, Record

LONGEST_BLOCK = 65_535
_ODD, _EVEN = (b"[" + re.escape(bytes(range(first, 256, 2))) + b"]" for first in (1, 0))
# A category that is read, a length below 4,096, an FSPEC that starts with the sensor, and the sensor.
_CANDIDATE = re.compile(
    rb"(?s)[\x30\x22\x0a\x01\x02\x14\x15](?=[\x00-\x0f].(?=[\x80-\xff])%b{0,3}%b(..))" % (_ODD, _EVEN)
)
_EFFORT = 64
"""The bytes that a survey may parse for each byte of data, which bounds its time on any input."""
_MOST_STRANGERS = 1000
_PADDING = re.compile(rb"\x00+|\xff+|\xa5+")
_TICKS_IN_A_DAY = 86_400 * 128
_TICKS_NEAR = 60 * 128


class Wrapper(NamedTuple):
    """What a recorder puts around each datagram."""

    header: struct.Struct
    """Its one value is a length."""
    counted: int
    """What the length counts beyond the datagram."""
    trailer: int = 0

    def span(self, data: bytes, position: int) -> tuple[int, int] | None:
        """Where the datagram is, if there is a header whose length agrees with those of its blocks."""
        start = position + self.header.size
        if start + 3 >= len(data) or data[start + 3] < 0x80:
            return None
        end = start + self.header.unpack_from(data, position)[0] - self.counted
        fits = start < end <= min(len(data) - self.trailer, start + LONGEST_BLOCK)
        return (start, end) if fits and chained(data, start, end) else None


_WRAPPERS = (
    Wrapper(struct.Struct(">H4x"), 6),  # ORADIS
    Wrapper(struct.Struct(">H6x"), 12, trailer=4),  # FINAL
    Wrapper(struct.Struct("<4xH"), 0),  # a time, then a length
    Wrapper(struct.Struct("<I4x"), 0),  # a length, then a time
    *(Wrapper(struct.Struct(order + size), 0) for size in "IH" for order in "<>"),
    Wrapper(struct.Struct(">H"), 2),
)


def chained(data: bytes, start: int, end: int) -> bool:
    """Whether block lengths lead from `start` exactly to `end`."""
    while start + 3 < end and data[start] and (size := data[start + 1] << 8 | data[start + 2]) > 3:
        start += size
    return start == end


class Scanner:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._records = Layouts().records
        self._trusted: set[bytes] = set()
        self._sightings: dict[bytes, list[int]] = {}
        self._wrapper: Wrapper | None = None

    def datagram(self, data: bytes) -> list[Record]:
        """The records in one datagram."""
        records: list[Record] = []
        if chained(data, 0, len(data)):
            self._take(data, 0, len(data), records)
            return records
        return self.scan(data, final=True)[0]

    def scan(self, data: bytes, final: bool, hold: int = 0) -> tuple[list[Record], int]:
        """The records in a piece of a stream, and the bytes used. The rest must begin the next piece.

        Unless the piece is `final`, nothing is started in its last `hold` bytes.
        """
        records: list[Record] = []
        stop = len(data) if final else len(data) - hold
        position, anchor = 0, -1
        previous: tuple[int, int] | None = None
        while position < stop:
            before = len(records)
            if (end := self._block(data, position, len(data), records)) is not None:
                previous, position = (position, before), end
                continue
            if (end := self._unwrap(data, position, records)) is not None:
                previous, position = None, end
                continue
            if anchor < 0:
                self._survey(data, position, final)
            if anchor <= position:
                anchor = self._search(data, previous[0] + 1 if previous else position, len(data))
            if previous and anchor < position:
                # The last block was cut short, and the start of the next made up its length.
                del records[previous[1] :]
                self._counts["damaged_blocks"] += 1
                position, previous = anchor, None
                continue
            previous = None
            open_ended = not final and anchor == len(data)
            end = self._adopt(data, position, records) or self._step(data, position, anchor, open_ended)
            if end is None:
                if open_ended and anchor - position < 2 * LONGEST_BLOCK:
                    break
                end = anchor - LONGEST_BLOCK if open_ended else anchor
                if data[position] in RECORDS and end - position > 16:
                    self._counts["damaged_blocks"] += 1
                else:
                    self._counts["unknown_bytes"] += end - position
            position = end
        return records, position

    def _block(self, data: bytes, start: int, limit: int, records: list[Record]) -> int | None:
        """Take a sound block of a category that is read, and return its end."""
        if data[start] not in RECORDS or start + 3 >= limit:
            return None
        end = start + (data[start + 1] << 8 | data[start + 2])
        found = self._records(data, start, end) if end <= limit else None
        if not found:
            return None
        position, layout = found[0]
        sensor = layout.offsets.get("sensor")
        if sensor is not None:
            self._trusted.add(data[position + sensor : position + sensor + 2])
        elif not layout.offsets:
            return None
        records += found
        return end

    def _take(self, data: bytes, start: int, end: int, records: list[Record]) -> None:
        """Take blocks whose lengths are known to be right."""
        while start < end:
            if self._block(data, start, end, records) is None:
                self._count(data[start])
            start += data[start + 1] << 8 | data[start + 2]

    def _count(self, category: int) -> None:
        self._counts["damaged_blocks" if category in RECORDS else f"cat{category:03}_blocks"] += 1

    def _unwrap(self, data: bytes, position: int, records: list[Record]) -> int | None:
        """Take a datagram in the framing that was seen last, and return its end."""
        if self._wrapper is None or (span := self._wrapper.span(data, position)) is None:
            return None
        self._take(data, *span, records)
        return span[1] + self._wrapper.trailer

    def _adopt(self, data: bytes, position: int, records: list[Record]) -> int | None:
        """Take a datagram in any framing that fits, and return its end."""
        for wrapper in _WRAPPERS:
            if (span := wrapper.span(data, position)) and not self._hides_blocks(data, *span):
                self._wrapper = wrapper
                return self._unwrap(data, position, records)
        return None

    def _hides_blocks(self, data: bytes, start: int, end: int) -> bool:
        """Whether a trusted block starts inside one of these, whose lengths then agree only by chance."""
        while start < end:
            stop = start + (data[start + 1] << 8 | data[start + 2])
            if self._search(data, start + 1, stop) < stop:
                return True
            start = stop
        return False

    def _step(self, data: bytes, position: int, anchor: int, open_ended: bool) -> int | None:
        """Step over padding, or over a block that is not read, and return its end."""
        end = position + int.from_bytes(data[position + 1 : position + 3])
        if data[position] and position + 3 <= end <= anchor and _follows(data, end, anchor):
            self._count(data[position])
            return end
        padding = _PADDING.match(data, position, anchor)
        # In a stream, zeros at the end may turn out to be the start of a header.
        if padding is None or not _follows(data, padding.end(), anchor) or open_ended:
            return None
        self._counts["padding_bytes"] += padding.end() - position
        return padding.end()

    def _search(self, data: bytes, start: int, stop: int) -> int:
        """The start of the next block from a trusted sensor, or else `stop`."""
        for candidate in _CANDIDATE.finditer(data, start, stop):
            if candidate[1] in self._trusted and self._sighting(data, candidate.start()) is not None:
                return candidate.start()
        return stop

    def _survey(self, data: bytes, start: int, final: bool) -> None:
        """Trust each sensor with three blocks close in time, or one that ends just where the data do."""
        spent = 0
        if len(self._sightings) > _MOST_STRANGERS:
            self._sightings.clear()
        for candidate in _CANDIDATE.finditer(data, start):
            position, sensor = candidate.start(), candidate[1]
            size = data[position + 1] << 8 | data[position + 2]
            if sensor in self._trusted or position + size > len(data) or spent > _EFFORT * position:
                continue
            spent += size
            if (ticks := self._sighting(data, position)) is None:
                continue
            earlier = self._sightings.get(sensor, [])
            near = {seen for seen in earlier if 0 < abs(seen - ticks) < _TICKS_NEAR}
            if len(near) >= 2 or (final and position + size == len(data)):
                self._trusted.add(sensor)
            self._sightings[sensor] = [*earlier[-15:], ticks]

    def _sighting(self, data: bytes, position: int) -> int | None:
        """The time of day in a block's first record, if there is a sound block at `position`."""
        end = position + (data[position + 1] << 8 | data[position + 2])
        found = self._records(data, position, end) if end <= len(data) else None
        if not found or not (name := next((n for n in TIMES if n in found[0][1].offsets), None)):
            return None
        at = found[0][0] + found[0][1].offsets[name]
        ticks = int.from_bytes(data[at : at + TIMES[name]])
        return ticks if ticks <= _TICKS_IN_A_DAY else None


def _follows(data: bytes, position: int, anchor: int) -> bool:
    """Whether the bytes at `position` could be padding or the start of a block."""
    if position + 3 >= anchor or _PADDING.match(data, position):
        return True
    size = data[position + 1] << 8 | data[position + 2]
    return size > 3 and data[position + 3] >= 0x80 and (position + size <= anchor or anchor == len(data))
