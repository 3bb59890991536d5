"""What every long-running command shares: its sockets' settings, signals, health and metrics."""

import contextlib
import gc
import hashlib
import os
import signal
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, Self

import structlog
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import field_validator, model_validator

from ...protocols import Keys
from ...protocols._outbox import Outbox
from ...protocols._parts import PartPublisher, PartSubscriber
from ...protocols._patient import PatientPublisher
from ..kinds._settings import Settings, comma_list, setting
from . import health

STALLED_AFTER_S = 30.0
SUPERVISOR = "_SAMPLEWISE_SUPERVISOR"
"""Set by `run` to `DESCRIPTOR:NAME`: a socket to report readiness on, and the part's name for its log."""
_COLLECTED_AFTER = 700
"""Allocations: Python's own threshold, which keeps each pause short."""
_NEVER_CONNECTED = "Still trying. Check that the publisher runs, and that the keys on both sides match."
_WAS_CONNECTED = (
    "Still trying. The publisher has stopped, the link is cut, or it sent a message of over 64 MiB, "
    "which ends the connection; a message may have 16 MiB."
)


def lasting_name(*purpose: object) -> str:
    """The same for each start of one part on one machine."""
    return hashlib.sha256(repr((socket.gethostname(), *map(str, purpose))).encode()).hexdigest()[:16]


class LinkSettings(Settings):
    history_mb: float = setting(64.0, "Published messages kept for replay.", "MiB", ge=0)
    wire: Literal["msgpack", "json"] = setting(
        "msgpack", "Encoding of published messages. Both are always read."
    )
    secret_key: Path | None = setting(
        None, "This part's `.key_secret` file. It turns CURVE on for all its sockets."
    )
    allowed_keys: tuple[Path, ...] = setting(
        (), "The `.key` files, or folders of them, of the subscribers to admit. Unset: this part's own key."
    )
    server_key: tuple[Path, ...] = setting(
        (), "The `.key` file of the publisher to expect, or one for each input. Unset: this part's own key."
    )
    allow_insecure: bool = setting(False, "Allow binding beyond loopback without keys.")
    health: str | None = setting(None, "`PORT` or `HOST:PORT` to serve /healthz, /readyz and /metrics on.")

    _lists = field_validator("allowed_keys", "server_key", mode="before")(comma_list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.allowed_keys or self.server_key) and not self.secret_key:
            raise ValueError("allowed_keys and server_key do nothing without secret_key. Set it too")
        if self.health is not None:
            health.address(self.health)
        return self

    def load_keys(self) -> Keys | None:
        return (
            Keys(self.secret_key, allowed=self.allowed_keys, server=self.server_key)
            if self.secret_key
            else None
        )


class Part(Collector):
    """The life of one long-running command. Leaving it closes the sockets that it opened."""

    def __init__(self, name: str, link: LinkSettings) -> None:
        self.stop = threading.Event()
        self.metrics = CollectorRegistry()
        self._link = link
        self._keys = link.load_keys()
        self._log = structlog.get_logger().bind(part=name)
        self._publishers: list[PartPublisher] = []
        self._subscribers: list[PartSubscriber] = []
        self._connected: dict[str, bool] = {}
        self._ready_s: float | None = None
        self._beat_s = self._checked_s = 0.0
        self._exits = contextlib.ExitStack()
        self._supervisor: socket.socket | None = None

    def __enter__(self) -> Self:
        if self._link.health is not None:
            ProcessCollector(registry=self.metrics)
            self.metrics.register(self)
            self._exits.enter_context(
                health.serving(self._link.health, self._alive, self._is_ready, self.metrics)
            )
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._exits.callback(signal.signal, number, signal.signal(number, self._on_signal))
        if supervised := os.environ.pop(SUPERVISOR, None):
            descriptor, _, name = supervised.partition(":")
            structlog.contextvars.bind_contextvars(name=name)
            self._supervisor = socket.socket(fileno=int(descriptor))
            threading.Thread(target=self._stop_when_orphaned, args=(self._supervisor,), daemon=True).start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._exits.close()
        if failure is None:
            self._log.info("stopped")

    def publisher(self, endpoint: str, **options: Any) -> PartPublisher:
        publisher = self._exits.enter_context(PartPublisher(endpoint, **options, **self._publishing()))
        self._publishers.append(publisher)
        return publisher

    def patient_publisher(self, endpoint: str, prefix: str, outbox: Outbox, waits: bool) -> PatientPublisher:
        def failed(cause: str) -> None:
            fix = "The stream goes on, but a crash may now repeat or lose some of it. Free some space."
            self._log.error("outbox failed", cause=cause, fix=fix)

        publisher = PatientPublisher(
            endpoint, prefix=prefix, outbox=outbox, waits=waits, failed=failed, **self._publishing()
        )
        self._exits.callback(lambda: publisher.outbox.close())
        self._publishers.append(self._exits.enter_context(publisher))
        return publisher

    def subscriber(self, endpoints: str | Iterable[str], **options: Any) -> PartSubscriber:
        options.update(keys=self._keys, allow_insecure=self._link.allow_insecure)
        self._subscribers.append(self._exits.enter_context(PartSubscriber(endpoints, **options)))
        return self._subscribers[-1]

    def warn_ignored(self, causes: Iterable[str]) -> None:
        for cause in causes:
            self._log.warning("setting ignored", cause=cause)

    def ready(self, **fields: Any) -> None:
        # Importing and compiling leave many objects behind. Frozen, they cost the collector no pauses.
        gc.freeze()
        gc.set_threshold(_COLLECTED_AFTER)
        self._ready_s = self._beat_s = time.monotonic()
        self._log.info("ready", **fields)
        if self._supervisor:
            with contextlib.suppress(OSError):
                self._supervisor.send(b"r")

    def beat(self) -> None:
        """Show that the main loop still turns."""
        self._beat_s = now = time.monotonic()
        if now - self._checked_s > 0.2:
            self._checked_s = now
            self._log_connections(now)

    def collect(self) -> Iterator[Metric]:
        sent, received = ([each.totals for each in side] for side in (self._publishers, self._subscribers))
        for name, text, totals, attribute in (
            ("published_messages", "Messages published.", sent, "messages"),
            ("published_samples", "Samples or rows in published messages.", sent, "samples"),
            ("published_gaps", "Losses at the instrument that were declared.", sent, "gaps"),
            ("received_messages", "Messages received.", received, "messages"),
            ("received_gaps", "Gaps in the input that no replay could fill.", received, "gaps"),
            ("received_gap_samples", "Samples known to be in those gaps.", received, "samples"),
            ("received_malformed", "Messages that could not be decoded.", received, "malformed"),
        ):
            if totals:
                yield CounterMetricFamily(
                    f"samplewise_{name}", text, sum(getattr(t, attribute) for t in totals)
                )
        inputs = GaugeMetricFamily(
            "samplewise_input_connected", "1 while an input is connected.", labels=["endpoint"]
        )
        for endpoint, connected in self._inputs():
            inputs.add_metric([endpoint], connected)
        yield inputs

    def _inputs(self) -> list[tuple[str, bool]]:
        return [(link.endpoint.main, link.connected) for each in self._subscribers for link in each.links]

    def _log_connections(self, now: float) -> None:
        overdue = self._ready_s is not None and now - self._ready_s > 5
        for link in (link for each in self._subscribers for link in each.links):
            endpoint = link.endpoint.main
            if link.connected == self._connected.get(endpoint, None if overdue else False):
                continue
            self._connected[endpoint] = link.connected
            if link.connected:
                self._log.info("input connected", endpoint=endpoint)
            else:
                fix = _WAS_CONNECTED if link.ever_connected else _NEVER_CONNECTED
                self._log.warning("input not connected", endpoint=endpoint, fix=fix)

    def _publishing(self) -> dict[str, Any]:
        shared = self._link.model_dump(include={"history_mb", "wire", "allow_insecure"})
        return {**shared, "keys": self._keys}

    def _alive(self) -> bool:
        return self._ready_s is None or time.monotonic() - self._beat_s < STALLED_AFTER_S

    def _is_ready(self) -> bool:
        return self._ready_s is not None and not self.stop.is_set() and self._alive()

    def _stop_when_orphaned(self, supervisor: socket.socket) -> None:
        with contextlib.suppress(OSError):
            supervisor.recv(1)
        self.stop.set()

    def _on_signal(self, *_: object) -> None:
        # The interrupted code may hold the event's lock, so another thread has to set it.
        threading.Thread(target=self.stop.set).start()
