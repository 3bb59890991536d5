"""The demo: simulators in this process, a node process for each kind, the display, and a live table."""

import contextlib
import itertools
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import structlog
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...protocols import InputError, Message
from ...protocols._parts import PartPublisher
from .. import _kinds
from ..kinds._threads import thread_count
from . import pacing, simulation
from .part import Part
from .pipeline import Plan
from .supervisor import Supervisor

# A sounder gives a profile in minutes, which would make a dull demo.
_SOUNDING_EVERY_S = 1.0
# Small histories fill within a minute or so, and memory is then flat.
_HISTORY_MB = "0.25"
_PROGRESS_S = 5.0


class Demo:
    def __init__(self, part: Part, port: int | None, terminal: bool) -> None:
        if port is not None and not _is_free(port):
            raise InputError(f"Port {port} is taken. Choose another with --port.")
        self._part, self._terminal = part, terminal
        self._port = port or next(filter(_is_free, itertools.count(8050)))
        self._url = f"http://127.0.0.1:{self._port}/"
        endpoints = _free_endpoints(avoid=self._port)
        self._input = next(endpoints)
        self._outputs = dict(zip(_kinds.ADAPTERS, endpoints, strict=False))
        self._waiting = list(self._outputs)
        self._starting: list[str] = []
        self._latest: dict[str, dict[str, Any]] = {}
        self._started_s = time.monotonic()

    def run(self) -> None:
        """The page opens first, and each stream joins it as soon as its node is ready."""
        publisher = self._part.publisher(self._input)
        quiet = {"SAMPLEWISE_LOG_LEVEL": os.environ.get("SAMPLEWISE_LOG_LEVEL", "warning")}
        with Supervisor(self._part, quiet) as supervisor, contextlib.ExitStack() as feeders:
            show = feeders.enter_context(self._table_view() if self._terminal else self._log_view())
            supervisor.add(
                Plan("display", "page", {"inputs": list(self._outputs.values()), "port": self._port}, {})
            )
            while supervisor.step(0.0 if self._terminal else 0.1):
                starting = supervisor.starting()
                for kind in [kind for kind in self._starting if f"node.{kind}" not in starting]:
                    self._starting.remove(kind)
                    feeder = threading.Thread(target=self._simulate, args=(kind, publisher))
                    feeder.start()
                    feeders.callback(feeder.join)
                    feeders.callback(self._part.stop.set)
                self._start_nodes(supervisor)
                show("display.page" not in starting)

    def _start_nodes(self, supervisor: Supervisor) -> None:
        """If all compiled at once, all would be ready last. Kinds of one folder share their kernels."""
        for kind in self._waiting.copy():
            busy = [_kinds.folder(each) for each in self._starting]
            if len(busy) < max(thread_count(None), 2) and _kinds.folder(kind) not in busy:
                self._waiting.remove(kind)
                self._starting.append(kind)
                options = {"kind": kind, "input": self._input, "publish": self._outputs[kind]}
                supervisor.add(Plan("node", kind, options, {"history_mb": _HISTORY_MB}))

    @property
    def _invitation(self) -> str:
        return f"Open {self._url} in a browser. Ctrl-C stops the demo."

    @property
    def _progress(self) -> str:
        return f"Starting ({time.monotonic() - self._started_s:.0f} s). The first start compiles the kernels."

    @contextlib.contextmanager
    def _log_view(self) -> Iterator[Callable[[bool], None]]:
        log, invited, ready, reported_s = structlog.get_logger(), False, False, self._started_s

        def show(page_is_open: bool) -> None:
            nonlocal invited, ready, reported_s
            if page_is_open and not invited:
                invited = True
                print(self._invitation, flush=True)
                log.info("page open", url=self._url, nodes=self._outputs)
            if pending := self._starting + self._waiting:
                if time.monotonic() - reported_s > _PROGRESS_S:
                    reported_s = time.monotonic()
                    log.info(self._progress, waiting_for=[f"node.{kind}" for kind in pending])
            elif invited and not ready:
                ready = True
                self._part.ready(url=self._url, nodes=self._outputs)

        yield show

    @contextlib.contextmanager
    def _table_view(self) -> Iterator[Callable[[bool], None]]:
        topics = [f"{kind}/demo/{what}" for kind in self._outputs for what in ("estimates", "status")]
        subscriber = self._part.subscriber(self._outputs.values(), topics=topics, latest=True)

        def show(page_is_open: bool) -> None:
            lines = [self._invitation] * page_is_open + [self._progress] * bool(self._starting)
            live.update(self._table("\n".join(lines)), refresh=True)
            redraw_s = time.monotonic() + 0.25
            while (remaining := redraw_s - time.monotonic()) > 0:
                event = subscriber.receive(remaining)
                if isinstance(event, Message) and "end" not in event.body:
                    self._latest[event.topic] = event.body

        with Live(console=Console(), auto_refresh=False, redirect_stderr=False) as live:
            yield show

    def _simulate(self, name: str, publisher: PartPublisher) -> None:
        kind = _kinds.load(name)
        scene = kind.scene()
        speed = getattr(scene, "interval_s", _SOUNDING_EVERY_S) / _SOUNDING_EVERY_S
        items = simulation.messages(kind, scene, speed, with_truth=False)
        pacing.publish(items, f"{name}/demo/", publisher, self._part)

    def _table(self, caption: str) -> Table:
        table = Table(
            "Kind", "Port", "Samples/s", "Latency", "Gaps", "Estimate", caption=caption, caption_style="bold"
        )
        for kind, endpoint in self._outputs.items():
            status, estimates = (
                self._latest.get(f"{kind}/demo/status"),
                self._latest.get(f"{kind}/demo/estimates"),
            )
            latency = status and status["latency_ms"]
            state = (
                "compiling or loading"
                if kind in self._starting
                else "waiting"
                if kind in self._waiting
                else "ready"
            )
            table.add_row(
                kind,
                endpoint.rpartition(":")[2],
                f"{status['rate_samples_s']:,.0f}" if status else "",
                f"{latency['p50']:.1f} ms" if latency else "",
                str(status["gaps"]) if status else "",
                Text(_kinds.load(kind).headline(estimates) if estimates else state),
            )
        return table


def _free_endpoints(avoid: int) -> Iterator[str]:
    for port in range(5600, 65000, 2):
        if avoid not in (port, port + 1) and _is_free(port) and _is_free(port + 1):
            yield f"tcp://127.0.0.1:{port}"


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
