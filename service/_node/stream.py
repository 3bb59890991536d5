"""One stream inside a node: its estimator, its place in the input and its output topics."""

import functools
import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...protocols import Gap, InputError, Message, Publisher, Restart
from ...protocols._publisher import Counter, new_run
from ...protocols._sequence import Position
from ...protocols._wire import ENVELOPE
from .._running.gaps import gap_size
from .._running.logs import log_notice
from ..kinds._adapter import Adapter
from ..kinds._contract import Estimator, Output
from ..kinds._settings import Settings, resumed, tuning
from .inbox import Inbox, Loss, Waiting
from .report import Pulse, Report, Totals
from .snapshot import Snapshot
from .store import Store

_TAIL_S = 10.0
_TAIL_BYTES = 8 << 20
_BARE = ENVELOPE | {"timestamp"}


@dataclass(frozen=True)
class Shared:
    """What the streams of one node have in common."""

    kind: Adapter
    settings: Settings
    publisher: Publisher
    report: Report

    @functools.cached_property
    def tuning(self) -> dict[str, Any]:
        """The settings that estimates depend on."""
        return tuning(self.settings)


class Stream:
    """With `repeatable`, outputs take a run name that follows from the input's and from the settings.

    A node that crashed then publishes the same messages under the same numbers again, and
    subscribers drop those that they have. If the input turns out to differ, it starts a new run.
    """

    def __init__(self, name: str, shared: Shared, repeatable: bool) -> None:
        self.name = name
        self.inbox = Inbox()
        self.totals = Totals()
        self.pulse = Pulse()
        self.inputs: dict[str, Position] = {}
        self.unsaved_since_s: float | None = None
        self.feed_s = self._last_feed_s = 0.0
        self._shared = shared
        self._estimator: Estimator | None = None
        self._prefix = f"{shared.kind.name}/{name}/"
        self._topics: dict[str, str] = {}
        self._run: str | None = None
        self._repeating = repeatable
        self._announced: dict[str, list[Gap | Restart]] = {}
        self._block_samples: int | None = None
        self._joined_at_seq: int | None = None
        self._error: str | None = None
        self._faults = 0
        self._changed_s = self._snapshot_s = 0.0
        self._saved_s: float | None = None

    @property
    def active(self) -> bool:
        return self._estimator is not None or bool(self.inbox.waiting)

    def announce(self, what: str, event: Gap | Restart) -> None:
        """Note a loss. It takes effect with the message that follows it."""
        self._announced.setdefault(what, []).append(event)

    def receive(self, what: str, message: Message, now: float) -> None:
        samples = self._shared.kind.count(message.body) if what == "samples" else 0
        events = self._announced.pop(what, ()) if self._announced else ()
        losses = [self._loss(what, event, message, samples) for event in events]
        if what == "samples":
            if self._block_samples is None and not losses and message.body["seq"]:
                self._joined_at_seq = message.body["seq"]
                self._shared.report.warn("joined a stream late", stream=self.name, at_seq=self._joined_at_seq)
            self._block_samples = samples
        self.inbox.put(Waiting(message, what, samples, now, losses))

    def process(self, item: Waiting) -> None:
        body, started_s = item.message.body, time.monotonic()
        if self._run is None:
            self._run = self._first_run(body.get("run"))
        for loss in item.losses:
            self._lose(loss)
        if not item.message.replayed:
            self._repeating = False  # No predecessor can have seen a live message.
        if item.samples or not _BARE.issuperset(body):
            self._feed(item)
        self.inputs[item.what] = Position.after(item.message)
        if body.get("end") is True:
            self.finish(end=True)
        now = time.monotonic()
        # One slow turn says nothing about the next, so it takes two in a row to raise the forecast.
        self.feed_s = max(min(now - started_s, self._last_feed_s), 0.9 * self.feed_s)
        self._last_feed_s = now - started_s
        self._changed_s = now
        if self.unsaved_since_s is None:
            self.unsaved_since_s = now
        self.pulse.latencies_s.append(now - item.arrived_s)
        self._shared.report.latency.observe(now - item.arrived_s)

    def finish(self, end: bool) -> None:
        """Publish all that the estimator holds back. With `end`, mark the stream as complete."""
        self._run = self._run or new_run()
        self._call(lambda estimator: estimator.finish(), end)
        self._estimator = None
        self._block_samples = 0
        self.publish_status("ended" if end else "stopped")
        if end:
            self._shared.report.log.info("stream ended", stream=self.name, **asdict(self.totals))

    def refuse(self, what: str, cause: str) -> None:
        self.totals.malformed += 1
        self._error = cause
        self._shared.report.refusal(self._prefix + what, cause)

    def publish_status(self, state: str = "running", **fields: Any) -> None:
        age_s = None if self._saved_s is None else time.monotonic() - self._saved_s
        status = {
            "state": state,
            **self.pulse.status(self.totals),
            "queue_bytes": self.inbox.bytes,
            "checkpoint_age_s": age_s,
            "joined_at_seq": self._joined_at_seq,
            "error": self._error,
            **fields,
        }
        self._shared.publisher.send(self._prefix + "status", status)

    def close_topics(self) -> None:
        for topic in (*self._topics.values(), self._prefix + "status"):
            self._shared.publisher._forget(topic)

    def checkpoint(self, store: Store, now: float, interval_s: float) -> None:
        """Hand the store a snapshot, if there is work that is not on disk and the interval has passed."""
        saved_s = store.saved_s.get(self.name)
        if saved_s is not None and saved_s != self._saved_s:
            self._saved_s = saved_s
            self.unsaved_since_s = saved_s if self._changed_s > saved_s else None
        if self.unsaved_since_s is not None and now - self._snapshot_s >= interval_s:
            self._snapshot_s = now
            store.save(self._snapshot())

    def _snapshot(self) -> Snapshot:
        outputs = {}
        for what, topic in self._topics.items():
            counter, tail = self._shared.publisher._export(topic, _TAIL_S, _TAIL_BYTES)
            outputs[what] = counter, [(entry.run, entry.seq, entry.payload) for entry in tail]
        return Snapshot(
            kind=self._shared.kind.name,
            stream=self.name,
            settings=self._shared.tuning,
            chosen=sorted(self._shared.settings.model_fields_set),
            inputs=dict(self.inputs),
            outputs=outputs,
            run=self._run or new_run(),
            block_samples=self._block_samples,
            totals=replace(self.totals),
            state=self._estimator.state() if self._estimator else None,
        )

    def restore(self, snapshot: Snapshot) -> None:
        shared = self._shared
        if snapshot.kind != shared.kind.name:
            raise InputError(f"It is of kind {snapshot.kind}, not {shared.kind.name}.")
        if snapshot.state is not None:
            try:
                settings = resumed(shared.settings, snapshot.settings, snapshot.chosen)
            except InputError as error:
                raise InputError(f"The state does not fit: {error}.") from None
            estimator = shared.kind.build(settings)
            estimator.restore(snapshot.state)
            self._estimator = estimator
        self.inputs, self.totals = snapshot.inputs, snapshot.totals
        self._run, self._block_samples = snapshot.run, snapshot.block_samples
        for what, (counter, tail) in snapshot.outputs.items():
            self._topics[what] = self._prefix + what
            shared.publisher._adopt(self._prefix + what, counter, tail)

    def _first_run(self, input_run: str | None) -> str:
        if not self._repeating or input_run is None:
            return new_run()
        origin = json.dumps([input_run, self._prefix, self._shared.tuning])
        return hashlib.sha256(origin.encode()).hexdigest()[:16]

    def _loss(self, what: str, event: Gap | Restart, follower: Message, samples: int) -> Loss:
        if isinstance(event, Restart):
            return Loss("restart", what, None, None, None if what == "samples" else 0, exact=False)
        lost, exact = (
            gap_size(event, follower, samples, self._block_samples) if what == "samples" else (0, True)
        )
        return Loss(
            "link" if event.messages else "source", what, event.first_seq, event.messages, lost, exact
        )

    def _lose(self, loss: Loss) -> None:
        if self._repeating and loss.reason in ("link", "restart", "queue"):
            self._repeating = False
            self._run = new_run()
            for topic in self._topics.values():
                self._shared.publisher._adopt(topic, Counter(self._run))
        if loss.reason == "restart" and (self._estimator is None or loss.input != "samples"):
            return  # The stream had ended, so nothing is missing.
        self.totals.add(loss)
        self._shared.report.gap(self.name, loss)
        self.publish_status(gap=asdict(loss))
        if loss.samples != 0:
            self._call(lambda estimator: estimator.gap(loss.samples))

    def _feed(self, item: Waiting) -> None:
        body = item.message.body
        cause = self._call(lambda estimator: estimator.feed(body, item.what))
        if cause is None:
            self.totals.processed_messages += 1
            self.totals.processed_samples += item.samples
            self._shared.report.processed.inc(item.samples)
            return
        self.refuse(item.what, cause)
        if item.samples:
            self._lose(Loss("refused", item.what, body["seq"], 1, item.samples))
        else:
            self.publish_status()

    def _call(self, action: Callable[[Estimator], list[Output]], end: bool = False) -> str | None:
        """Publish what `action` gets from the estimator. If it fails, return the cause."""
        shared = self._shared
        if self._estimator is None:
            self._estimator = shared.kind.build(shared.settings)
        try:
            outputs = action(self._estimator)
        except InputError as error:
            return str(error)
        except Exception as error:  # A fault of ours in one stream must not end the others.
            shared.report.warn("estimator failed", stream=self.name, exc_info=True)
            self._faults += 1
            if self._faults % 3 == 0:
                self._estimator = None
            return f"The estimator failed ({type(error).__name__}: {error}). Please report this."
        self._faults = 0
        if len(outputs) > 1 and not end:
            outputs.sort(key=lambda output: output.what != "estimates")  # They are what the budget is for.
        for output in outputs:
            self._publish(output, end and output is outputs[-1])
        return None

    def _publish(self, output: Output, end: bool) -> None:
        shared = self._shared
        topic = self._topics.get(output.what)
        if topic is None:
            topic = self._topics[output.what] = self._prefix + output.what
            shared.publisher._adopt(topic, Counter(self._run or new_run()))
        try:
            shared.publisher.send(topic, output.fields, end=end)
        except InputError as error:
            shared.publisher.skip(topic, None)
            shared.report.warn("output not published", topic=topic, cause=str(error))
        if output.what == "notices":
            log_notice(output.fields, stream=self.name)
