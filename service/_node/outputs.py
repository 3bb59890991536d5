"""One stream's output topics, and the run under which they are numbered."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ...protocols import InputError
from ...protocols._parts import PartPublisher, Tail
from ...protocols._publisher import Counter, new_run
from .._running.logs import log_notice
from ..kinds._contract import Output
from .report import Report

_TAIL_S = 10.0
_TAIL_BYTES = 8 << 20


class Outputs:
    """While it is `repeating`, the run's name follows from the input and from the settings.

    A node that crashed then publishes the same messages under the same numbers again, and
    subscribers drop those that they have. If the input turns out to differ, it starts a new run.
    """

    def __init__(self, prefix: str, publisher: PartPublisher, report: Report, repeating: bool) -> None:
        self.prefix, self.repeating = prefix, repeating
        self.run: str | None = None
        self._publisher, self._report = publisher, report
        self._topics: dict[str, str] = {}

    def begin(self, first: Mapping[str, Any], tuning: Mapping[str, Any]) -> None:
        """Name the run, given the first message of the input."""
        if self.repeating and "run" in first:
            origin = [first["run"], self.prefix, tuning, *([first["seq"]] if first["seq"] else [])]
            self.run = hashlib.sha256(json.dumps(origin).encode()).hexdigest()[:16]
        else:
            self.run = new_run()

    def diverge(self) -> None:
        """The input is not what a predecessor may have had."""
        if self.repeating:
            self.repeating, self.run = False, new_run()
            for topic in self._topics.values():
                self._publisher.adopt(topic, Counter(self.run))

    def publish(self, output: Output, end: bool = False) -> None:
        topic = self._topics.get(output.what)
        if topic is None:
            self.run = self.run or new_run()
            topic = self._topics[output.what] = self.prefix + output.what
            self._publisher.adopt(topic, Counter(self.run))
        try:
            self._publisher.send(topic, output.fields, end=end)
        except InputError as error:
            self._publisher.skip(topic, None)
            self._report.warn("output not published", topic=topic, cause=str(error))
        if output.what == "notices":
            log_notice(output.fields, stream=topic.split("/")[1])

    def status(self, fields: Mapping[str, Any]) -> None:
        self._publisher.send(self.prefix + "status", fields)

    def export(self) -> dict[str, tuple[Counter, Tail]]:
        return {w: self._publisher.export(topic, _TAIL_S, _TAIL_BYTES) for w, topic in self._topics.items()}

    def restore(self, run: str, topics: Mapping[str, tuple[Counter, Tail]]) -> None:
        self.run = run
        for what, (counter, tail) in topics.items():
            self._topics[what] = self.prefix + what
            self._publisher.adopt(self.prefix + what, counter, tail)

    def close(self) -> None:
        for topic in (*self._topics.values(), self.prefix + "status"):
            self._publisher.forget(topic)
