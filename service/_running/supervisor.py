"""Runs each part of a pipeline as a process, and restarts one that dies, with back-off."""

import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import IO, Self

import structlog
from prometheus_client import Counter

from ...protocols import InputError
from . import exits
from .part import SUPERVISOR, Part
from .pipeline import Plan

_FIRST_DELAY_S = 0.5
_LONGEST_DELAY_S = 30.0
_HEALTHY_AFTER_S = 60.0
_STOP_S = 15.0


class _Child:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.process: subprocess.Popen[bytes] | None = None
        self.line: socket.socket | None = None
        self.due_s: float | None = 0.0
        self.started_s = 0.0
        self.delay_s = _FIRST_DELAY_S
        self.was_ready = False


class Supervisor:
    """`environment` adds to the parts' own, and their logs go to `log_to` (by default ours)."""

    def __init__(
        self, part: Part, environment: Mapping[str, str] | None = None, log_to: IO[bytes] | int | None = None
    ) -> None:
        self._children: list[_Child] = []
        self._part, self._log_to = part, log_to
        self._environment = {k: v for k, v in os.environ.items() if k != "SAMPLEWISE_HEALTH"} | dict(
            environment or {}
        )
        self._log = structlog.get_logger()
        self._restarts = Counter("samplewise_restarts", "Parts restarted.", ["part"], registry=part.metrics)

    def add(self, plan: Plan) -> None:
        self._children.append(_Child(plan))
        self._restarts.labels(plan.label)

    def starting(self) -> list[str]:
        """The parts that have not yet been ready."""
        return [
            c.plan.label for c in self._children if not c.was_ready and (c.process or c.due_s is not None)
        ]

    def step(self, timeout_s: float = 0.1) -> bool:
        """Start what is due and wait briefly for news. False once it is time to stop."""
        self._part.beat()
        for child in self._children:
            if child.due_s is not None and time.monotonic() >= child.due_s:
                self._start(child)
        lines = {child.line: child for child in self._children if child.line}
        for line in select.select(list(lines), [], [], timeout_s)[0]:
            if line.recv(1):
                lines[line].was_ready = True
            else:
                self._reap(lines[line])
        return not self._part.stop.is_set() and any(c.process or c.due_s is not None for c in self._children)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for stage in sorted({child.plan.stage for child in self._children}):
            running = [c.process for c in self._children if c.process and c.plan.stage == stage]
            for process in running:
                process.terminate()
            for process in running:
                _await_end(process)

    def _start(self, child: _Child) -> None:
        child.line, theirs = socket.socketpair()
        with theirs:
            child.process = subprocess.Popen(
                [sys.executable, "-m", "samplewise.service", *child.plan.command()],
                env={**self._environment, SUPERVISOR: f"{theirs.fileno()}:{child.plan.name}"},
                pass_fds=[theirs.fileno()],
                stdout=self._log_to,
                stderr=self._log_to,
                start_new_session=True,  # Ctrl-C reaches only us, and we stop the parts in order.
            )
        child.due_s, child.started_s = None, time.monotonic()
        self._log.debug("part started", name=child.plan.label, pid=child.process.pid)

    def _reap(self, child: _Child) -> None:
        assert child.process
        assert child.line
        status, label = _await_end(child.process), child.plan.label
        child.line.close()
        child.process = child.line = None
        if status == 0 and child.plan.role in ("source", "simulate", "play"):
            self._log.info("part finished", name=label)
            return
        if status == exits.UNDELIVERED:  # Starting it again would repeat what did arrive.
            raise exits.Undelivered(f"The message of [{label}] is above.")
        if status == exits.BAD_INPUT and (not child.was_ready or child.plan.role == "play"):
            raise InputError(f"[{label}] cannot run; its own message is above.")
        if time.monotonic() - child.started_s > _HEALTHY_AFTER_S:
            child.delay_s = _FIRST_DELAY_S
        self._log.warning("part died", name=label, status=status, restart_in_s=child.delay_s)
        self._restarts.labels(label).inc()
        child.due_s = time.monotonic() + child.delay_s
        child.delay_s = min(2 * child.delay_s, _LONGEST_DELAY_S)


def _await_end(process: "subprocess.Popen[bytes]") -> int:
    try:
        return process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
