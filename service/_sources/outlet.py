"""Where a source's blocks go, and the account of what it lost."""

import math
import threading
import time
from dataclasses import replace
from typing import Any

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge

from ...protocols import InputError, Publisher
from ...protocols._formats.table import Table
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from ..kinds._settings import Settings

_QUIET_S = 5.0


class _GiveUp(threading.Event):
    """Ends a publisher's wait for a slow subscriber when the part stops, and is set only if it did so."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__()
        self._stop = stop

    def wait(self, timeout: float | None = None) -> bool:
        if self._stop.wait(timeout):
            self.set()
        return self.is_set()


class Outlet:
    def __init__(
        self,
        kind: Adapter,
        settings: Settings,
        stream: str,
        publisher: Publisher,
        metrics: CollectorRegistry,
    ) -> None:
        self.kind, self.settings, self.publisher = kind, settings, publisher
        self.log = structlog.get_logger().bind(stream=f"{kind.name}/{stream}")
        self.samples = 0
        self._prefix = f"{kind.name}/{stream}/"
        self._give_up: _GiveUp | None = None
        self._after_unknown_gap = False
        self._told_s: dict[str, float] = {}
        self._untold: dict[str, dict[str, Any]] = {}
        options: dict[str, Any] = {"namespace": "samplewise_source", "registry": metrics}
        self.connected = Gauge("connected", "1 while the instrument is heard.", **options)
        self.received_bytes = Counter("received_bytes", "Bytes from the instrument.", **options)
        self._lost = Counter("lost_samples", "Samples known to be lost before the source.", **options)
        self._unknown = Counter("unknown_gaps", "Losses of an unknown number of samples.", **options)
        self._skipped = Counter("skipped", "Input that was not published.", ["what"], **options)

    def keep_pace(self, stop: threading.Event) -> None:
        """From now on, wait for the slowest subscriber, until `stop`."""
        self._give_up = _GiveUp(stop)
        self.publisher._pace_by_subscribers(self._give_up)

    @property
    def abandoned(self) -> bool:
        """Whether a block never left, because the part stopped while it waited."""
        return self._give_up is not None and self._give_up.is_set()

    def table(self, table: Table) -> None:
        try:
            block = self.kind.from_table(table, self.settings)
        except InputError as error:
            # At the start this means wrong settings. Later it means bad rows, and the source must go on.
            if not self.samples:
                raise
            if len(table) == 1:
                self.lost(1, str(error))
            else:
                self.table(rows(table, 0, len(table) // 2))
                self.table(rows(table, len(table) // 2, len(table)))
            return
        self.block(block)

    def block(self, block: Block, what: str = "samples") -> None:
        count = self.kind.count(block) if what == "samples" else 0
        self.publisher.send(self._prefix + what, block, count)
        self.samples += count
        self._after_unknown_gap = False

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

    def _tell(self, event: str, count: int, **details: Any) -> None:
        self._untold[event] = {"count": self._untold.get(event, {}).get("count", 0) + count, **details}
        self.tell()


def rows(table: Table, start: int, stop: int) -> Table:
    lines = None if table.lines is None else table.lines[start:stop]
    return replace(table, columns=[column[start:stop] for column in table.columns], lines=lines)


def _is_harmless(event: str) -> bool:
    return event.startswith(("skipped cat", "skipped padding"))
