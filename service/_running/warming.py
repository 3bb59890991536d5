"""Compiles a kind's kernels before any input is taken, and shows that it is doing so."""

import os
import sys
import threading
import time

import structlog

from ..kinds._adapter import Adapter
from ..kinds._settings import Settings

_QUIET_S = 3.0
_EVERY_S = 5.0


def warm(kind: Adapter, settings: Settings, stop: threading.Event) -> None:
    """Returns when the kernels are ready. If `stop` is set first, the process ends."""
    log, done, started_s = structlog.get_logger(), threading.Event(), time.monotonic()

    def watch() -> None:
        report_s = _QUIET_S
        while not done.wait(0.1):
            if stop.is_set():
                # The compiler cannot be interrupted, and there is nothing to save yet.
                log.info("stopped")
                sys.stderr.flush()
                os._exit(0)
            if (elapsed_s := time.monotonic() - started_s) > report_s:
                report_s += _EVERY_S
                log.info(
                    "compiling kernels; later starts reuse them", kind=kind.name, seconds=round(elapsed_s)
                )

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        kind.warm(settings)
    finally:
        done.set()
        watcher.join()
