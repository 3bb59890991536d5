"""What a node says about its streams: totals, latencies, metrics and the log."""

import time
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

import structlog
from prometheus_client import CollectorRegistry, Counter, Histogram

from ...protocols._wire import MAX_COUNTER
from .inbox import Loss

_LATENCY_BUCKETS_S = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2,
    5,
    10,
)
_LOG_BURST = 50
_LOG_WINDOW_S = 10.0


@dataclass
class Totals:
    """Since the stream was first seen. They are part of its checkpoint."""

    processed_messages: int = 0
    processed_samples: int = 0
    gaps: int = 0
    lost_samples: int = 0
    shed_samples: int = 0
    malformed: int = 0
    restarts: int = 0

    def add(self, loss: Loss) -> None:
        self.gaps += 1
        self.restarts += loss.reason == "restart"
        if loss.reason in ("budget", "queue"):
            self.shed_samples += loss.samples or 0
        else:
            self.lost_samples = min(self.lost_samples + (loss.samples or 0), MAX_COUNTER)


class Pulse:
    """One stream's recent rate and latencies."""

    def __init__(self) -> None:
        self.latencies_s: deque[float] = deque(maxlen=1000)
        self._fields: dict[str, Any] = {"rate_samples_s": 0.0, "latency_ms": None}
        self._last: tuple[float, int] | None = None

    def update(self, now: float, processed_samples: int) -> None:
        if self._last and now > self._last[0]:
            self._fields["rate_samples_s"] = (processed_samples - self._last[1]) / (now - self._last[0])
        self._last = now, processed_samples
        self.rank()

    def rank(self) -> None:
        if ranked := sorted(self.latencies_s):
            shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
            self._fields["latency_ms"] = {
                k: 1e3 * ranked[round(q * (len(ranked) - 1))] for k, q in shares.items()
            }

    def status(self, totals: Totals) -> dict[str, Any]:
        return {**asdict(totals), **self._fields}


class Report:
    """The node's metrics, and a log that a flood of faults cannot swamp."""

    def __init__(self, kind: str, registry: CollectorRegistry) -> None:
        self.log = structlog.get_logger().bind(kind=kind)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"samplewise_{name}", text, labels, registry=registry)

        self.processed = counter("processed_samples", "Samples fed to estimators.")
        self.malformed = counter("malformed_messages", "Messages refused by the decoder or an estimator.")
        self.checkpoint_failures = counter("checkpoint_failures", "Checkpoints that could not be written.")
        self._gaps = counter("gaps", "Gaps published.", "reason")
        self._gap_samples = counter("gap_samples", "Samples known to be in published gaps.", "reason")
        for reason in ("link", "source", "restart", "budget", "queue", "refused"):
            self._gaps.labels(reason)
            self._gap_samples.labels(reason)
        self.latency = Histogram(
            "samplewise_latency_seconds",
            "From arrival to estimate.",
            buckets=_LATENCY_BUCKETS_S,
            registry=registry,
        )
        self._window_s = 0.0
        self._warnings: dict[str, int] = {}

    def gap(self, stream: str, loss: Loss) -> None:
        self._gaps.labels(loss.reason).inc()
        self._gap_samples.labels(loss.reason).inc(loss.samples or 0)
        self.warn("gap", stream=stream, **asdict(loss))

    def refusal(self, topic: str | None, cause: str) -> None:
        self.malformed.inc()
        self.warn("malformed message", topic=topic, cause=cause)

    def warn(self, event: str, **fields: Any) -> None:
        self.flush()
        self._warnings[event] = self._warnings.get(event, 0) + 1
        if self._warnings[event] <= _LOG_BURST:
            self.log.warning(event, **fields)

    def flush(self, force: bool = False) -> None:
        now = time.monotonic()
        if force or now - self._window_s > _LOG_WINDOW_S:
            for event, count in self._warnings.items():
                if count > _LOG_BURST:
                    self.log.warning(
                        "more warnings than the log shows", about=event, unlogged=count - _LOG_BURST
                    )
            self._window_s, self._warnings = now, {}
