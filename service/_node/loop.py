"""The node loop: take in all that has arrived, then give the next stream a turn."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...protocols import Gap, InputError, Malformed, Message
from ...protocols._events import Event
from ...protocols._link import Link
from ...protocols._parts import Behind, PartSubscriber
from ...protocols._sequence import Position
from ...protocols._wire import SILENCE
from .._running.part import Part
from .inbox import Loss, Pause, Waiting
from .settings import NodeSettings
from .silences import silent_until_s
from .snapshot import Snapshot
from .stream import Shared, Stream
from .turns import Turns

_STATUS_S = 1.0
_CHORES_S = 0.1
_DRAIN_S = 0.05
_FINISH_S = 5.0
_RECEIPTS_S = 0.01
_STALL_S = 1.0
_MOST_TURNED_AWAY = 1024
_LONGEST_NAME_BYTES = 200


class Node(Collector):
    _subscriber: PartSubscriber

    def __init__(self, shared: Shared, settings: NodeSettings) -> None:
        self._shared, self._settings, self._store = shared, settings, shared.store
        self._streams: dict[str, Stream] = {}
        self._turned_away: dict[str, Stream] = {}
        self._by_topic: dict[str, tuple[Stream, str]] = {}
        self._turns = Turns()
        self._foreign: set[Link] = set()
        self._empty_s = self._awake_s = self._chores_s = time.monotonic()
        """When the socket was last seen empty, since when the loop has not stalled, and its last chores."""
        self._queued_bytes = 0
        self._queue_limit = settings.queue_mb * 2**20
        # A fifth of the budget is kept for the time that input spends in the socket.
        self._allowed_s = 0.8e-3 * settings.budget_ms if settings.overload == "shed" else math.inf
        self._thrifty = "checkpoint_s" not in settings.model_fields_set
        self._pause = Pause()
        self._repeatable = shared.store is not None
        self._share = settings.share()
        self._status_s: dict[str, float] = {}
        self._threads = shared.kind.threads(shared.settings)
        self._pool = ThreadPoolExecutor(self._threads)

    def resume(self) -> dict[str, Position]:
        """Restore this replica's streams, and return where their input stands."""
        share, store = self._share, self._store
        for path in store.paths() if store else ():
            assert store
            try:
                snapshot = Snapshot.read(path)
                if share and not share(f"/{snapshot.stream}/"):
                    continue
                stream = Stream(snapshot.stream, self._shared, repeatable=True)
                stream.restore(snapshot)
            except InputError as error:
                store.set_aside(path, str(error))
                self._repeatable = False
                continue
            self._streams[stream.name] = stream
            store.resumed[stream.name] = snapshot.inputs
            self._shared.report.log.info(
                "resumed", stream=stream.name, samples=stream.totals.processed_samples
            )
        kind = self._shared.kind.name
        return {
            f"{kind}/{s.name}/{what}": at for s in self._streams.values() for what, at in s.inputs.items()
        }

    def run(self, subscriber: PartSubscriber, part: Part) -> None:
        self._subscriber, line, receipts_s = subscriber, self._turns.line, 0.0
        self._empty_s = time.monotonic()
        while not part.stop.is_set():
            if line:
                self._take_turn()
            else:
                self._await_input()
            self._drain()
            now = time.monotonic()
            if now >= receipts_s:
                receipts_s = now + _RECEIPTS_S
                subscriber.send_receipts()
            if now - self._chores_s >= _CHORES_S:
                part.beat()
                self._chores(now)
        self._drain()
        self._stop()

    def progress(self) -> tuple[Behind, Behind]:
        """For receipts: where the work on each topic stands, and where its checkpoint does."""
        whats, store = (*self._shared.kind.inputs, SILENCE), self._store

        def places(stream: Stream, inputs: dict[str, Position]) -> Behind:
            found = {what: (at.run or "", at.seq) for what, at in inputs.items()}
            return {stream.outputs.prefix + what: found.get(what) for what in whats}

        done, kept = {}, {}
        for stream in self._streams.values():
            if stream.busy:
                done |= places(stream, stream.inputs)
            if store and not store.failing and (on_disk := store.inputs(stream.name)) != stream.inputs:
                kept |= places(stream, on_disk)
        return done, done | kept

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

    def _await_input(self) -> None:
        event = self._subscriber.receive(_CHORES_S)
        # If the wait took longer than it should, the node was held up and the input may be old.
        if (now := time.monotonic()) - self._empty_s < 1.5 * _CHORES_S or event is None:
            self._empty_s = now
        if event:
            self._admit(event, idle=True)

    def _drain(self) -> None:
        """Input has to leave the socket for its age to be known, and for streams to take turns."""
        now = time.monotonic()
        deadline = now + min(_DRAIN_S, self._allowed_s / 4)
        while now <= deadline and (self._queued_bytes < self._queue_limit / 4 or not self._pause.take()):
            event = self._subscriber.receive(0)
            if event is None:
                self._empty_s = now
                return
            self._admit(event)
            now = time.monotonic()

    def _admit(self, event: Event, idle: bool = False) -> None:
        if event.topic is None:
            assert isinstance(event, Malformed)
            return self._shared.report.refusal(None, event.cause)
        found = self._by_topic.get(event.topic) or self._find(event.topic, event)
        if found is None:
            return
        stream, what = found
        if isinstance(event, Message):
            self._enqueue(stream, what, event, idle)
        elif isinstance(event, Malformed):
            stream.refuse(what, event.cause)
            stream.publish_status()
            if what == "samples" and (samples := self._subscriber.samples_in(event)):
                stream.intake.turn_away(Loss("refused", what, None, 1, samples))
        else:
            stream.intake.announce(what, event)
            if isinstance(event, Gap) and event.messages:
                self._pause.lost()

    def _find(self, topic: str, event: Event | None) -> tuple[Stream, str] | None:
        """The stream that takes a topic, which may be a new one, and the topic's last part."""
        report = self._shared.report
        _, name, what = topic.split("/")
        if what not in self._shared.kind.inputs and not (what == SILENCE and name in self._streams):
            if what not in ("truth", SILENCE) and isinstance(event, Message) and not event.body["seq"] % 1000:
                report.warn("topic ignored", topic=topic, fix="A node reads KIND/STREAM/samples.")
            return None
        if len(name.encode()) > _LONGEST_NAME_BYTES:
            if event:
                report.refusal(
                    topic, f"The stream's name is longer than {_LONGEST_NAME_BYTES} bytes. Shorten it."
                )
            return None
        stream = self._streams.get(name) or self._open(name)
        if not stream.turned_away:
            self._by_topic[topic] = stream, what
        return stream, what

    def _open(self, name: str) -> Stream:
        """A new stream. If there is no room for it, it only keeps count of what it misses."""
        if len(self._streams) >= self._settings.max_streams:
            self._close(next((stream for stream in self._streams.values() if not stream.active), None))
        full = len(self._streams) >= self._settings.max_streams
        stream = self._turned_away.pop(name, None) or Stream(
            name, self._shared, self._repeatable and not full
        )
        stream.turned_away = full
        if full:
            self._turned_away[name] = stream
            if len(self._turned_away) > _MOST_TURNED_AWAY:
                self._turned_away.pop(next(iter(self._turned_away))).outputs.close()
        else:
            self._shared.report.log.info("new stream", stream=name)
            self._streams[name] = stream
        return stream

    def _close(self, stream: Stream | None) -> None:
        if stream:
            del self._streams[stream.name]
            self._status_s.pop(stream.name, None)
            self._by_topic.clear()
            self._turns.forget(stream)
            stream.outputs.close()
            if self._store:
                self._store.delete(stream.name)

    def _enqueue(self, stream: Stream, what: str, message: Message, idle: bool) -> None:
        if stream.turned_away:
            cause = f"This node has its {len(self._streams)} streams. Raise max_streams, or add replicas."
            return stream.turn_away(what, message, cause)
        inbox, item = (
            stream.inbox,
            stream.receive(what, message, self._subscriber.link_of(message), self._empty_s),
        )
        if item is None:
            return
        self._pause.saw(message)
        if idle and inbox.lets_pass(item):
            stream.process(item)
            return self._after_turn([stream], item.arrived_s)
        before = inbox.bytes
        inbox.put(item)
        self._turns.join(stream)
        self._queued_bytes += inbox.bytes - before
        if self._queued_bytes > self._queue_limit and not self._pause.allowed:
            self._make_room()

    def _make_room(self) -> None:
        for inbox in sorted(
            (stream.inbox for *_, stream in self._turns.line), key=lambda inbox: -inbox.bytes
        ):
            others = self._queued_bytes - inbox.bytes
            while others + inbox.bytes > 0.9 * self._queue_limit and inbox.shed("queue"):
                pass
            self._queued_bytes = others + inbox.bytes

    def _take_turn(self) -> None:
        """A turn for the next stream, and for as many more as there are threads to spare."""
        turns, started_s = self._turns, time.monotonic()
        streams = [first := turns.next()]
        while turns.line and len(streams) < self._threads and (stream := turns.next_beside(first)):
            streams.append(stream)
        beside = [self._pool.submit(stream.process, self._work(stream)) for stream in streams[1:]]
        first.process(self._work(first))
        for work in beside:
            work.result()
        self._after_turn(streams, started_s)

    def _after_turn(self, streams: list[Stream], started_s: float) -> None:
        now = time.monotonic()
        for stream in streams:
            self._turns.charge(stream, now - started_s)
            stream.checkpoint(now, self._settings.checkpoint_s, self._thrifty)

    def _work(self, stream: Stream) -> Waiting:
        if stream.current:
            return stream.current
        inbox = stream.inbox
        before = inbox.bytes
        item = inbox.take(time.monotonic(), self._allowed_s - 2 * stream.feed_s)
        self._queued_bytes += inbox.bytes - before
        return item

    def _chores(self, now: float) -> None:
        if now - self._chores_s > _STALL_S:
            self._awake_s = now
        self._chores_s = now
        self._shared.report.flush()
        self._tell_last_losses()
        self._name_foreign_inputs()
        for stream in self._turned_away.values():
            stream.tell_early(stream.intake.refused)
        for stream in self._streams.values():
            if not stream.busy:
                stream.tell_early(stream.intake.refused)
                links = [stream.link] if stream.link else self._subscriber.links
                stream.mark_silence(min(self._empty_s, silent_until_s(links, now, self._awake_s)))
            stream.checkpoint(now, self._settings.checkpoint_s, self._thrifty)
            if stream.active and now - self._status_s.get(stream.name, -math.inf) >= _STATUS_S:
                self._status_s[stream.name] = now
                stream.pulse.update(now, stream.totals.processed_samples)
                stream.publish_status()

    def _name_foreign_inputs(self) -> None:
        kind = self._shared.kind.name
        for link in set(self._subscriber.links) - self._foreign:
            kinds = {topic.partition("/")[0] for topic in link.last_reply.topics}
            if kinds and kind not in kinds:
                self._foreign.add(link)
                fix = f"It publishes {', '.join(sorted(kinds)[:8])}, and this node reads only {kind}."
                self._shared.report.warn("input is of another kind", endpoint=link.endpoint.main, fix=fix)

    def _tell_last_losses(self) -> None:
        """Publish the losses that publishers have declared since their last message."""
        for link in self._subscriber.links:
            for topic, (run, seq, samples) in link.last_reply.skipped.items():
                if topic.count("/") != 2 or not topic.endswith("/samples"):
                    continue
                stream = self._streams.get(topic.split("/")[1])
                if stream is None and not seq and len(self._streams) < self._settings.max_streams:
                    stream = found[0] if (found := self._find(topic, None)) else None
                at = stream and stream.inputs.get("samples")
                if stream and not stream.busy and (at[:2] == (run, seq - 1) if at else not seq):
                    stream.tell_early(Loss("source", "samples", seq, 0, samples, exact=samples is not None))

    def _stop(self) -> None:
        """Work through what has arrived. What is left waits for the next start if it can, or else is shed."""
        deadline, turns = time.monotonic() + _FINISH_S, self._turns
        while turns.line and time.monotonic() < deadline:
            self._take_turn()
            self._subscriber.send_receipts()
        for stream in self._streams.values():
            if not self._store:
                self._shed_rest(stream)
            stream.checkpoint(time.monotonic(), 0.0)
            if stream.active:
                stream.publish_status("stopped") if self._store else stream.finish(end=False)
        self._shared.report.flush(force=True)

    def _shed_rest(self, stream: Stream) -> None:
        """A publisher that wants receipts keeps the rest for our successor, in whole messages."""
        keeps = stream.link is not None and stream.link.connected and stream.link.last_reply.receipts
        deadline = time.monotonic() + _FINISH_S
        while keeps and stream.current and time.monotonic() < deadline:
            stream.process(stream.current)
        stream.give_up_current()
        while stream.inbox.waiting and not keeps:
            while stream.inbox.shed("budget"):
                pass
            stream.process(self._work(stream))
            stream.give_up_current()
