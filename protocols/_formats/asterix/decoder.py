"""Datagrams, streams and files of ASTERIX as blocks of plots."""

import gzip
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from . import capture
from .framing import LONGEST_BLOCK, Scanner
from .items import TIMES, Record
from .reports import columns

Plots = dict[str, Any]

_PIECE_BYTES = 1 << 19
_MOST_ROWS = 4096
_MOST_CONNECTIONS = 64
_TARGET_REPORT = 1
_DAY_TICKS = 86_400 * 128


def is_asterix(path: Path) -> bool:
    """Whether a file is a packet capture, or holds data blocks near its start."""
    head = b""
    with _open(path) as file, suppress(EOFError, zlib.error, gzip.BadGzipFile):
        while len(head) < 2 * LONGEST_BLOCK and (more := file.read1(LONGEST_BLOCK)):
            head += more
    if capture.is_capture(head):
        return True
    counts: Counter[str] = Counter()
    records, _ = Scanner(counts).scan(head, final=True)
    if sum(
        "sensor" in layout.offsets and not TIMES.keys().isdisjoint(layout.offsets) for _, layout in records
    ):
        return True
    # A recording of other categories alone is still ASTERIX, and its counts tell the user so.
    others = [count for name, count in counts.items() if name.startswith("cat")]
    return (
        sum(others) >= 8 * max(len(others), 1) and counts["unknown_bytes"] < len(head) / 2 and head[3] > 127
    )


class Decoder:
    """Decodes one feed. It remembers what each sensor has said of itself in CAT034 or CAT002."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """What was skipped: `damaged_blocks`, `unknown_bytes`, `padding_bytes`, `cat008_blocks`, ..."""
        self._scanner = Scanner(self.counts)
        self._scalars: dict[int, dict[str, float]] = {}
        self._sensor = -1
        self._polar: bool | None = None
        self._multilateration = False
        self._rest = b""
        self._ticks: dict[int, int] = {}  # The time of day of each radar that sends CAT001.
        self._completed: dict[int, float] = {}  # The times of the present records of CAT001, by row.

    def decode(self, data: bytes) -> Plots:
        """One datagram as one block, which may have no rows. Its scalars are those of its last row."""
        reports, sensors, runs = self._reports(data, self._scanner.datagram(data))
        return self._columns(data, reports, sensors) | (runs[-1][1] if runs else {})

    def datagrams(self, datagrams: Iterable[bytes]) -> list[Plots]:
        """Several datagrams as blocks that end where a scalar changes."""
        return list(self._batches((data, self._scanner.datagram(data)) for data in datagrams))

    @property
    def pending(self) -> int:
        """The last bytes of the stream that wait for more."""
        return len(self._rest)

    def feed(self, data: bytes, final: bool = False, hold: int = 0) -> list[Plots]:
        """The next bytes of a stream, cut anywhere. After `final`, a new stream may begin."""
        data = self._rest + data
        records, used = self._scanner.scan(data, final, hold)
        self._rest = data[used:]
        return self._blocks(data, records)

    def read(self, path: Path) -> Iterator[Plots]:
        """A recording or a packet capture, which may be gzipped."""
        with _open(path) as file:
            pieces = self._pieces(file)
            head = next(pieces, b"")
            if capture.is_capture(head):
                yield from self._batches(self._scan_capture(capture.payloads(head, pieces, self.counts)))
                return
            yield from self.feed(head, hold=LONGEST_BLOCK)
            for piece in pieces:
                yield from self.feed(piece, hold=LONGEST_BLOCK)
            yield from self.feed(b"", final=True)

    def _pieces(self, file: BufferedIOBase) -> Iterator[bytes]:
        try:
            while piece := file.read1(_PIECE_BYTES):
                yield piece
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self.counts["damaged_files"] += 1

    def _batches(self, scanned: Iterable[tuple[bytes, list[Record]]]) -> Iterator[Plots]:
        batch, records = bytearray(), []
        for data, found in scanned:
            if found:
                records += [(start + len(batch), layout) for start, layout in found]
                batch += data
            if len(batch) >= _PIECE_BYTES:
                yield from self._blocks(bytes(batch), records)
                batch, records = bytearray(), []
        yield from self._blocks(bytes(batch), records)

    def _scan_capture(
        self, payloads: Iterable[tuple[bytes | None, bytes]]
    ) -> Iterator[tuple[bytes, list[Record]]]:
        rests: dict[bytes, bytes] = {}
        for connection, data in payloads:
            if connection is None:
                yield data, self._scanner.datagram(data)
                continue
            broken, data = not data, rests.pop(connection, b"") + data
            # A long rest means other traffic than ASTERIX, which is not worth searching again and again.
            final = broken or len(data) > LONGEST_BLOCK // 4 or len(rests) >= _MOST_CONNECTIONS
            found, used = self._scanner.scan(data, final)
            if used < len(data):
                rests[connection] = data[used:]
            yield data, found
        for data in rests.values():
            yield data, self._scanner.scan(data, final=True)[0]

    def _blocks(self, data: bytes, records: list[Record]) -> list[Plots]:
        reports, sensors, runs = self._reports(data, records)
        if not reports:
            return []
        whole = self._columns(data, reports, sensors)
        ends = [start for start, _ in runs[1:]] + [len(reports)]
        return [
            {name: column[row : min(row + _MOST_ROWS, end)] for name, column in whole.items()} | scalars
            for (start, scalars), end in zip(runs, ends, strict=True)
            for row in range(start, end, _MOST_ROWS)
        ]

    def _columns(self, data: bytes, reports: list[Record], sensors: list[int]) -> Plots:
        found = columns(
            data, reports, self._polar is True or (self._polar is None and not self._multilateration)
        ) | {"sensor": np.array(sensors, np.int64)}
        if self._completed:
            found["time_s"][list(self._completed)] = list(self._completed.values())
        return found

    def _reports(
        self, data: bytes, records: list[Record]
    ) -> tuple[list[Record], list[int], list[tuple[int, dict[str, float]]]]:
        """The target reports, their sensors, and the first row and the scalars of each run of them."""
        reports, sensors, runs = [], [], []
        sensor, current, nothing = self._sensor, None, {}
        self._completed = {}
        for record in records:
            start, (_, category, offsets, _) = record
            # Some radars name themselves in a block's first record only.
            if (at := offsets.get("sensor")) is not None:
                sensor = data[start + at] << 8 | data[start + at + 1]
            if category != 48:
                if category == 2 and "time" in offsets:
                    self._ticks[sensor] = _number(data, start + offsets["time"], 3)
                if category in (34, 2):
                    self._note(sensor, data, start, offsets)
                    continue
                if category == 1:
                    self._completed[len(reports)] = self._time_of_day(sensor, data, record, records)
                if "message_type" in offsets and data[start + offsets["message_type"]] != _TARGET_REPORT:
                    continue
            # The first position settles the form, so that a stream keeps the same columns.
            if category == 20:
                self._multilateration = True
            elif self._polar is None and ("polar" in offsets or "cartesian" in offsets):
                self._polar = "polar" in offsets
            if (scalars := self._scalars.get(sensor, nothing)) != current:
                runs.append((len(reports), current := scalars))
            reports.append(record)
            sensors.append(sensor)
        self._sensor = sensor
        return reports, sensors, runs

    def _time_of_day(self, sensor: int, data: bytes, record: Record, records: list[Record]) -> float:
        """CAT001 tells the time modulo 512 s, or not at all. The rest is from the radar's CAT002."""
        start, (_, _, offsets, _) = record
        if "short_time" not in offsets:
            return self._ticks.get(sensor, np.nan) / 128
        short = _number(data, start + offsets["short_time"], 2)
        if sensor not in self._ticks:
            coming = (
                _number(data, at + items["time"], 3)
                for at, (_, category, items, _) in records
                if category == 2 and {"sensor", "time"} <= items.keys()
                if _number(data, at + items["sensor"], 2) == sensor
            )
            self._ticks[sensor] = next(coming, short)
        known = self._ticks[sensor]
        # A day is no whole number of 512 s, so the count starts again at midnight.
        near = [known + (short - known + 0x8000) % 0x10000 - 0x8000, short + _DAY_TICKS]
        near.append(short + _DAY_TICKS // 0x10000 * 0x10000 - _DAY_TICKS)
        possible = [near[0]] * (0 <= near[0] < _DAY_TICKS) + near[1:2] + [near[2]] * (near[2] < 0)
        self._ticks[sensor] = min(possible, key=lambda ticks: abs(ticks - known)) % _DAY_TICKS
        return self._ticks[sensor] / 128

    def _note(self, sensor: int, data: bytes, start: int, offsets: dict[str, int]) -> None:
        scalars = dict(self._scalars.get(sensor, ()))
        if "period" in offsets:
            at = start + offsets["period"]
            if ticks := int.from_bytes(data[at : at + 2]):
                scalars["scan_period_s"] = ticks / 128
        if "site" in offsets:
            at = start + offsets["site"]
            north, east = (
                int.from_bytes(data[i : i + 3], signed=True) * 180 / 2**23 for i in (at + 2, at + 5)
            )
            # A radar whose position was never entered sends zeros.
            if abs(north) <= 90 and (north or east):
                scalars |= {"site_latitude_deg": north, "site_longitude_deg": east}
                scalars["site_height_m"] = float(int.from_bytes(data[at : at + 2], signed=True))
        self._scalars[sensor] = scalars


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size])


def _open(path: Path) -> BufferedIOBase:
    with open(path, "rb") as file:
        zipped = file.read(3) == b"\x1f\x8b\x08"
    return gzip.open(path) if zipped else open(path, "rb")
