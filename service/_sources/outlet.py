"""Where a source's blocks go, and the account of what it lost."""

import math
import time
from dataclasses import replace
from typing import Any

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge

from ...protocols import InputError
from ...protocols._formats.table import Table
from ...protocols._parts import PartPublisher
from ...protocols._wire import MAX_MESSAGE_BYTES, SILENCE
from .._running.gaps import NUMBER
from .._running.silence import next_mark_s
from .._running.slices import slices
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from ..kinds._settings import Settings

_QUIET_S = 5.0
_MOST_VALUES = MAX_MESSAGE_BYTES // 32
"""Of one array in a message, which leaves room for four of 64-bit numbers."""


class Outlet:
    def __init__(
        self,
        kind: Adapter,
        settings: Settings,
        stream: str,
        publisher: PartPublisher,
        metrics: CollectorRegistry,
    ) -> None:
        self.kind, self.settings, self.publisher = kind, settings, publisher
        self.log = structlog.get_logger().bind(stream=f"{kind.name}/{stream}")
        self.samples = 0
        self._prefix = f"{kind.name}/{stream}/"
        self.resumed = False
        """Whether an earlier life of the source has published some of this stream."""
        self.last: str | None = None
        """The last part of the topic of the last block."""
        self.silent_s = 0.0
        """The last silence that was marked since then."""
        self._last_samples_s = time.monotonic()
        self._after_unknown_gap = False
        self._told_s: dict[str, float] = {}
        self._untold: dict[str, dict[str, Any]] = {}
        options: dict[str, Any] = {"namespace": "samplewise_source", "registry": metrics}
        self.connected = Gauge("connected", "1 while the instrument is heard.", **options)
        self.received_bytes = Counter("received_bytes", "Bytes from the instrument.", **options)
        self._lost = Counter("lost_samples", "Samples known to be lost before the source.", **options)
        self._unknown = Counter("unknown_gaps", "Losses of an unknown number of samples.", **options)
        self._skipped = Counter("skipped", "Input that was not published.", ["what"], **options)

    def resume(self, last: str | None, silent_s: float) -> None:
        self.resumed, self.last, self.silent_s = last is not None, last, silent_s
        self._last_samples_s -= silent_s

    def table(self, table: Table, number: int | None = None) -> None:
        """`number` is the instrument's own for the first row."""
        try:
            block = self.kind.from_table(table, self.settings)
        except InputError as error:
            # At the start this means wrong settings. Later it means bad rows, and the source must go on.
            if not self.samples and not self.resumed:
                raise
            if len(table) == 1:
                self.lost(1, str(error))
            else:
                self.table(rows(table, 0, len(table) // 2))
                self.table(rows(table, len(table) // 2, len(table)))
            return
        is_whole = number is not None and self.kind.count(block) == len(table)
        self.block({**block, NUMBER: number} if is_whole else block)

    def block(self, block: Block, what: str = "samples") -> None:
        if what == SILENCE:
            return self._mark(block["silent_s"])
        if what != "samples":
            self.publisher.send(self._prefix + what, block, 0)
        else:
            before = self.samples
            for part, count in slices(self.kind, block, _MOST_VALUES) or [(block, self.kind.count(block))]:
                moved = {NUMBER: part[NUMBER] + self.samples - before} if NUMBER in part else {}
                self.publisher.send(self._prefix + what, {**part, **moved}, count)
                self.samples += count
            self.silent_s, self._last_samples_s = 0.0, time.monotonic()
        self.last, self._after_unknown_gap = what, False

    def found_nothing(self, at_s: float) -> None:
        """The input had nothing more at this time. Mark the silence, if that is due."""
        if (silent_s := at_s - self._last_samples_s) >= next_mark_s(self.silent_s):
            self._mark(silent_s)

    def lost(self, samples: int | None, cause: str) -> None:
        """Declare a gap before the next block (`None`: of unknown size)."""
        if samples is None:
            if self._after_unknown_gap:
                return
            self._after_unknown_gap = True
            self._unknown.inc()
        else:
            self._lost.inc(samples)
        self.publisher.skip(self._prefix + "samples", samples)
        self._tell("samples lost" if samples else "unknown number of samples lost", samples or 1, cause=cause)

    def skipped(self, what: str, count: int, **details: Any) -> None:
        """Count input that is left out, such as `late_packets`."""
        self._skipped.labels(what).inc(count)
        self._tell(f"skipped {what}", count, **details)

    def tell(self, everything: bool = False) -> None:
        """Log what has added up. Each event is logged at once, and then every few seconds with its sum."""
        now = time.monotonic()
        for event in list(self._untold):
            quiet_s = 60 * _QUIET_S if _is_harmless(event) else _QUIET_S
            if everything or now - self._told_s.get(event, -math.inf) >= quiet_s:
                self._told_s[event] = now
                (self.log.info if _is_harmless(event) else self.log.warning)(event, **self._untold.pop(event))

    def end(self) -> None:
        self.publisher.send(self._prefix + "samples", {}, 0, end=True)

    def _mark(self, silent_s: float) -> None:
        if self.last:
            self.silent_s = silent_s
            self.publisher.mark_silence(self._prefix + self.last, silent_s)

    def _tell(self, event: str, count: int, **details: Any) -> None:
        self._untold[event] = {"count": self._untold.get(event, {}).get("count", 0) + count, **details}
        self.tell()


def rows(table: Table, start: int, stop: int) -> Table:
    lines = None if table.lines is None else table.lines[start:stop]
    return replace(table, columns=[column[start:stop] for column in table.columns], lines=lines)


def _is_harmless(event: str) -> bool:
    return event.startswith(("skipped cat", "skipped padding"))
