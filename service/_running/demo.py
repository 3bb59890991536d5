"""The demo: simulators in this process, a node process for each kind, the display, and a live table."""

import contextlib
import itertools
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import structlog
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...protocols import InputError, Message, Publisher
from .. import _kinds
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
        self._latest: dict[str, dict[str, Any]] = {}
        self._started_s = time.monotonic()

    def run(self) -> None:
        publisher = self._part.publisher(self._input)
        quiet = {"SAMPLEWISE_LOG_LEVEL": os.environ.get("SAMPLEWISE_LOG_LEVEL", "warning")}
        live = Live(console=Console(quiet=not self._terminal), auto_refresh=False, redirect_stderr=False)
        with Supervisor(self._part, quiet) as supervisor, contextlib.ExitStack() as feeders, live:
            if not self._start(supervisor, live):
                return
            for kind in _kinds.ADAPTERS:
                feeder = threading.Thread(target=self._simulate, args=(kind, publisher))
                feeder.start()
                feeders.callback(feeder.join)
            feeders.callback(self._part.stop.set)
            if not self._terminal:
                print(f"Open {self._url} in a browser. Ctrl-C stops the demo.", flush=True)
                self._part.ready(url=self._url, nodes=self._outputs)
            self._follow(supervisor, live)

    def _start(self, supervisor: Supervisor, live: Live) -> bool:
        plans = {
            kind: Plan(
                "node",
                kind,
                {"kind": kind, "input": self._input, "publish": output},
                {"history_mb": _HISTORY_MB},
            )
            for kind, output in self._outputs.items()
        }
        # Kinds of one folder share their kernels. One after the other, they compile them once.
        leaders: dict[str, Plan] = {}
        later: dict[str, list[Plan]] = {}
        for kind, plan in plans.items():
            if (leader := leaders.setdefault(_kinds.folder(kind), plan)) is not plan:
                later.setdefault(leader.label, []).append(plan)
        display = Plan("display", "page", {"inputs": list(self._outputs.values()), "port": self._port}, {})
        for plan in (*leaders.values(), display):
            supervisor.add(plan)
        reported_s = self._started_s
        while starting := supervisor.starting() + [plan.label for each in later.values() for plan in each]:
            for label in later.keys() - set(starting):
                for plan in later.pop(label):
                    supervisor.add(plan)
            if not supervisor.step():
                return False
            now = time.monotonic()
            text = f"Starting ({now - self._started_s:.0f} s). The first start compiles the kernels."
            live.update(self._table(text, starting), refresh=True)
            if not self._terminal and now - reported_s > _PROGRESS_S:
                reported_s = now
                structlog.get_logger().info(text, waiting_for=starting)
        return True

    def _follow(self, supervisor: Supervisor, live: Live) -> None:
        if not self._terminal:
            while supervisor.step():
                pass
            return
        topics = [f"{kind}/demo/{what}" for kind in self._outputs for what in ("estimates", "status")]
        subscriber = self._part.subscriber(self._outputs.values(), topics=topics, latest=True)
        while supervisor.step(0.0):
            redraw_s = time.monotonic() + 0.25
            while (remaining := redraw_s - time.monotonic()) > 0:
                event = subscriber.receive(remaining)
                if isinstance(event, Message) and "end" not in event.body:
                    self._latest[event.topic] = event.body
            live.update(
                self._table(f"Open {self._url} in a browser. Ctrl-C stops the demo.", []), refresh=True
            )

    def _simulate(self, name: str, publisher: Publisher) -> None:
        kind = _kinds.load(name)
        scene = kind.scene()
        speed = getattr(scene, "interval_s", _SOUNDING_EVERY_S) / _SOUNDING_EVERY_S
        items = simulation.messages(kind, scene, speed, with_truth=False)
        pacing.publish(items, f"{name}/demo/", publisher, self._part)

    def _table(self, caption: str, starting: list[str]) -> Table:
        table = Table(
            "Kind", "Port", "Samples/s", "Latency", "Gaps", "Estimate", caption=caption, caption_style="bold"
        )
        for kind, endpoint in self._outputs.items():
            status, estimates = (
                self._latest.get(f"{kind}/demo/status"),
                self._latest.get(f"{kind}/demo/estimates"),
            )
            latency = status and status["latency_ms"]
            waiting = "compiling or loading" if f"node.{kind}" in starting else "ready"
            table.add_row(
                kind,
                endpoint.rpartition(":")[2],
                f"{status['rate_samples_s']:,.0f}" if status else "",
                f"{latency['p50']:.1f} ms" if latency else "",
                str(status["gaps"]) if status else "",
                Text(_kinds.load(kind).headline(estimates) if estimates else waiting),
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
