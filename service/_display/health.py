"""One stream's health, from its node's status messages and from their absence."""

import statistics
from collections import deque
from itertools import pairwise
from typing import Any

from .view import Body, number

NODE_PATIENCE_S = 4.0
_COUNTS = ("processed_samples", "gaps", "lost_samples", "shed_samples", "malformed")
_NOTICES = 5
_LONGEST_TEXT = 500


class Health:
    """Times called `now` are this process's monotonic clock; a node's clock is only compared with itself."""

    def __init__(self, now: float, patience_s: float, first_patience_s: float) -> None:
        self.heard_s = now
        self.skipped_messages = 0
        self._patience_s, self._first_patience_s = patience_s, first_patience_s
        self._status: Body = {}
        self._progress: deque[tuple[float, float]] = deque(maxlen=8)
        self._progress_s = now
        self._results_s: deque[float] = deque(maxlen=8)
        self._notices: deque[dict[str, Any]] = deque(maxlen=_NOTICES)

    def take_status(self, body: Body, now: float) -> None:
        self._status, self.heard_s = body, now
        processed = number(body.get("processed_samples")) or 0
        if self._progress and (
            processed < self._progress[-1][1] or body["timestamp"] < self._progress[-1][0]
        ):
            self._progress.clear()
        if not self._progress or processed > self._progress[-1][1]:
            self._progress.append((body["timestamp"], processed))
            self._progress_s = now

    def take_result(self, timestamp: float, now: float) -> None:
        self.heard_s = now
        if not self._results_s or abs(timestamp - self._results_s[-1]) > 0.2:
            self._results_s.append(timestamp)

    def take_notice(self, level: Any, text: Any, timestamp: float) -> None:
        notice = {"level": "warning" if level == "warning" else "info", "text": str(text)[:_LONGEST_TEXT]}
        if self._notices and notice.items() <= self._notices[-1].items():
            self._notices.pop()
        self._notices.append({**notice, "timestamp": timestamp})

    def describe(self, now: float) -> dict[str, Any]:
        state, reason = self._state(now)
        latency = self._status.get("latency_ms")
        error = self._status.get("error")
        return {
            "state": state,
            "reason": reason,
            "age_s": now - self._progress_s,
            "rate_samples_s": self._rate() if state == "live" else 0.0,
            "latency_ms": (
                {key: number(latency.get(key)) for key in ("p50", "p99", "max")}
                if isinstance(latency, dict)
                else None
            ),
            **{key: number(self._status.get(key)) or 0 for key in _COUNTS},
            "skipped_messages": self.skipped_messages,
            "error": str(error)[:_LONGEST_TEXT] if isinstance(error, str) else None,
            "notices": list(self._notices),
        }

    def _state(self, now: float) -> tuple[str, str | None]:
        said = self._status.get("state")
        if isinstance(said, str) and said in ("ended", "stopped"):
            return said, "The stream has ended." if said == "ended" else "The node was stopped."
        if now - self.heard_s > NODE_PATIENCE_S:
            return "stale", "The node has gone silent."
        if self._status and now - self._progress_s > self._patience():
            return "stale", "The node runs, but no samples reach it."
        return "live", None

    def _patience(self) -> float:
        """A sounder that reports every ten minutes is not stale after one."""
        if len(self._results_s) < 3:
            return self._first_patience_s
        usual_s = statistics.median(later - earlier for earlier, later in pairwise(self._results_s))
        return max(self._patience_s, min(3 * usual_s, self._first_patience_s))

    def _rate(self) -> float:
        """Over several deliveries, so that a slow instrument does not read zero between them."""
        if len(self._progress) > 2:
            (start_s, before), (end_s, after) = self._progress[1], self._progress[-1]
            if end_s > start_s:
                return (after - before) / (end_s - start_s)
        return number(self._status.get("rate_samples_s")) or 0.0
