"""The node loop: take in all that has arrived, then give one message of the next stream to its estimator."""

import math
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...protocols import Gap, InputError, Malformed, Message, Subscriber
from ...protocols._events import Event
from ...protocols._sequence import Position
from .._running.part import Part
from .inbox import Pause, Waiting
from .settings import NodeSettings
from .snapshot import Snapshot
from .store import Store
from .stream import Shared, Stream

_STATUS_S = 1.0
_CHORES_S = 0.1
_DRAIN_S = 0.05
_FINISH_S = 5.0
_WORTH_A_THREAD_S = 0.0005
_LONGEST_NAME_BYTES = 200


class Node(Collector):
    def __init__(self, shared: Shared, settings: NodeSettings, store: Store | None) -> None:
        self._shared, self._settings, self._store = shared, settings, store
        self._streams: dict[str, Stream] = {}
        self._turns: deque[Stream] = deque()
        self._queued_bytes = 0
        self._queue_limit = settings.queue_mb * 2**20
        # A fifth of the budget is kept for the time that input spends in the socket.
        self._allowed_s = 0.8e-3 * settings.budget_ms if settings.overload == "shed" else math.inf
        self._pause = Pause()
        self._repeatable = store is not None
        self._status_s: dict[str, float] = {}
        self._threads = shared.kind.threads(shared.settings)
        self._pool = ThreadPoolExecutor(self._threads)

    def resume(self) -> dict[str, Position]:
        """Restore this replica's streams, and return where their input stands."""
        share = self._settings.share()
        for path in self._store.paths() if self._store else ():
            try:
                snapshot = Snapshot.read(path)
                if share and not share(f"/{snapshot.stream}/"):
                    continue
                stream = Stream(snapshot.stream, self._shared, repeatable=True)
                stream.restore(snapshot)
            except InputError as error:
                assert self._store
                self._store.set_aside(path, str(error))
                self._repeatable = False
                continue
            self._streams[stream.name] = stream
            self._shared.report.log.info(
                "resumed", stream=stream.name, samples=stream.totals.processed_samples
            )
        kind = self._shared.kind.name
        return {
            f"{kind}/{s.name}/{what}": at for s in self._streams.values() for what, at in s.inputs.items()
        }

    def run(self, subscriber: Subscriber, part: Part) -> None:
        chores_s = 0.0
        while not part.stop.is_set():
            if not self._turns and (event := subscriber.receive(_CHORES_S)):
                self._admit(event)
            if self._turns:
                self._take_turn()
                self._drain(subscriber)
            if (now := time.monotonic()) >= chores_s:
                chores_s = now + _CHORES_S
                part.beat()
                self._chores(now)
        self._drain(subscriber)
        self._stop()

    def collect(self) -> Iterator[Metric]:
        streams = list(self._streams.values())
        yield GaugeMetricFamily(
            "samplewise_streams", "Streams that have not ended.", sum(s.active for s in streams)
        )
        yield GaugeMetricFamily(
            "samplewise_queue_bytes", "Input that waits for an estimator.", self._queued_bytes
        )
        if self._store:
            now = time.monotonic()
            age_s = max(
                (now - since for s in streams if (since := s.unsaved_since_s) is not None), default=0.0
            )
            yield GaugeMetricFamily(
                "samplewise_checkpoint_age_seconds", "Age of the oldest work not on disk.", age_s
            )

    def _drain(self, subscriber: Subscriber) -> None:
        """Input has to leave the socket for its age to be known, and for streams to take turns."""
        deadline = time.monotonic() + min(_DRAIN_S, self._allowed_s / 4)
        while self._queued_bytes < self._queue_limit / 4 or not self._pause.take():
            event = subscriber.receive(0)
            if event is None:
                return
            self._admit(event)
            if time.monotonic() > deadline:
                return

    def _admit(self, event: Event) -> None:
        report = self._shared.report
        if event.topic is None:
            assert isinstance(event, Malformed)
            return report.refusal(None, event.cause)
        _, name, what = event.topic.split("/")
        if what not in self._shared.kind.inputs:
            if what != "truth" and isinstance(event, Message) and not event.body["seq"] % 1000:
                report.warn("topic ignored", topic=event.topic, fix="A node reads KIND/STREAM/samples.")
            return
        try:
            stream = self._streams.get(name) or self._open(name)
        except InputError as error:
            return report.refusal(event.topic, str(error))
        if isinstance(event, Message):
            self._enqueue(stream, what, event)
        elif isinstance(event, Malformed):
            stream.refuse(what, event.cause)
            stream.publish_status()
        else:
            stream.announce(what, event)
            if isinstance(event, Gap) and event.messages:
                self._pause.lost()

    def _open(self, name: str) -> Stream:
        if len(name.encode()) > _LONGEST_NAME_BYTES:
            raise InputError(f"The stream's name is longer than {_LONGEST_NAME_BYTES} bytes. Shorten it.")
        if len(self._streams) >= self._settings.max_streams:
            idle = next((stream for stream in self._streams.values() if not stream.active), None)
            if idle is None:
                raise InputError(
                    f"This node has its {len(self._streams)} streams. Raise max_streams, or add replicas."
                )
            del self._streams[idle.name]
            self._status_s.pop(idle.name, None)
            idle.close_topics()
            if self._store:
                self._store.delete(idle.name)
        self._shared.report.log.info("new stream", stream=name)
        self._streams[name] = Stream(name, self._shared, self._repeatable)
        return self._streams[name]

    def _enqueue(self, stream: Stream, what: str, message: Message) -> None:
        inbox = stream.inbox
        if not inbox.waiting:
            self._turns.append(stream)
        before = inbox.bytes
        stream.receive(what, message, time.monotonic())
        self._queued_bytes += inbox.bytes - before
        self._pause.saw(message)
        if self._queued_bytes > self._queue_limit and not self._pause.allowed:
            self._make_room()

    def _make_room(self) -> None:
        for inbox in sorted((stream.inbox for stream in self._turns), key=lambda inbox: -inbox.bytes):
            others = self._queued_bytes - inbox.bytes
            while others + inbox.bytes > 0.9 * self._queue_limit and inbox.shed("queue"):
                pass
            self._queued_bytes = others + inbox.bytes

    def _take_turn(self) -> None:
        """One message of the next stream, and of as many more as there are threads to spare."""
        turns, width = self._turns, 1
        while (
            width < min(self._threads, len(turns))
            and min(turns[0].feed_s, turns[width].feed_s) > _WORTH_A_THREAD_S
        ):
            width += 1
        (first, item), *others = [self._next() for _ in range(width)]
        beside = [self._pool.submit(stream.process, waiting) for stream, waiting in others]
        first.process(item)
        for work in beside:
            work.result()

    def _next(self) -> tuple[Stream, Waiting]:
        stream = self._turns.popleft()
        inbox = stream.inbox
        before = inbox.bytes
        item = inbox.take(time.monotonic(), self._allowed_s - 2 * stream.feed_s)
        self._queued_bytes += inbox.bytes - before
        if inbox.waiting:
            self._turns.append(stream)
        return stream, item

    def _chores(self, now: float) -> None:
        self._shared.report.flush()
        for stream in self._streams.values():
            if self._store:
                stream.checkpoint(self._store, now, self._settings.checkpoint_s)
            if stream.active and now - self._status_s.get(stream.name, -math.inf) >= _STATUS_S:
                self._status_s[stream.name] = now
                stream.pulse.update(now, stream.totals.processed_samples)
                stream.publish_status()

    def _stop(self) -> None:
        """Work through what has arrived. With a state folder, what is left waits for the next start."""
        deadline = time.monotonic() + _FINISH_S
        while self._turns and time.monotonic() < deadline:
            self._take_turn()
        while self._turns and not self._store:
            while self._turns[0].inbox.shed("budget"):
                pass
            self._take_turn()
        for stream in self._streams.values():
            if self._store:
                stream.checkpoint(self._store, time.monotonic(), 0.0)
            if stream.active:
                stream.publish_status("stopped") if self._store else stream.finish(end=False)
        self._shared.report.flush(force=True)
