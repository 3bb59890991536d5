"""A subscriber's connection to one publisher: the live socket, the side channel, and recovery.

A live message that does not follow its topic's position is held, and the live socket is left unread
while the side channel supplies what came before. Replies arrive in publishing order and duplicates
are dropped, so the same request also serves at start-up, after a reconnection and as the heartbeat.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

import zmq
from zmq.utils.monitor import parse_monitor_message

from . import _wire
from ._errors import InputError
from ._events import Event, Malformed, Message
from ._link_states import Hold, Options, Phase, Question, Replays
from ._queues import ReceiveQueue
from ._sequence import MAX_TOPICS, Position, Sequencer
from ._side import Places, Receipt, Reply, Request
from ._sockets import NOW, Endpoint, attach, new_socket

HEARTBEAT_S = 0.5
RETRY_S = 0.05
_POSTPONE_S = 2.0
DEAD_AFTER_S = 5.0
REPLAY_PATIENCE_S = 30.0
_LOOK_UP_S = 1.0
_LAST_RECEIPT_MS = 200
_MARKS = f"/{_wire.SILENCE}"
# ZeroMQ drops the connection beyond this. Below it, an oversized message can be refused by name.
_LARGEST_FRAME_BYTES = 4 * _wire.MAX_MESSAGE_BYTES


class Link:
    def __init__(
        self, context: zmq.Context, endpoint: Endpoint, index: int, options: Options, events: deque[Event]
    ) -> None:
        self.endpoint = endpoint
        self.connected = self.ever_connected = False
        self.readers: dict[zmq.Socket, Callable[[], None]] = {}
        """The sockets to poll just now. Replaced, never changed in place."""
        self.last_reply = Reply(-1, False, [], [])
        """Without its messages: what the publisher says of itself."""
        self.confirmed_s = time.monotonic()
        """When the publisher last had nothing more for us."""
        self.handed = {t: (p.run, p.seq) for t, p in options.positions.items() if p.run is not None}
        """What the subscriber has handed out. It is kept up only for a publisher that wants receipts."""
        self._context, self._index, self._options, self._events = context, index, options, events
        self._sequencer = Sequencer(options.positions, from_start=not options.latest, shared=options.bind)
        self._queue = ReceiveQueue(one_peer=not options.bind)
        self._hold: Hold | None = None
        self._question: Question | None = None
        self._answered_s = self._looked_up_s = 0.0
        self._doubted: dict[str, Position | None] = {}
        self._request_id = 0
        # ZeroMQ would look a name up on the thread that carries the traffic of all links.
        self._address = endpoint if options.bind or endpoint.name is None else None
        self._look_up: Future[Endpoint | None] | None = None
        self._open_live()
        self._open_side()
        self._follow_name(time.monotonic())

    @property
    def is_plain(self) -> bool:
        """Whether the publisher has no side channel that we can reach."""
        return not self._replays.ever_answered

    @property
    def _recovering(self) -> bool:
        return self._phase is Phase.CATCHING_UP or self._hold is not None

    def tick(self, now: float) -> float:
        """Do what is due, and return when to call again."""
        self._follow_name(now)
        answered = self._replays.ever_answered
        if self._hold and now - self._hold.since_s > (REPLAY_PATIENCE_S if answered else DEAD_AFTER_S):
            self._replays = Replays.LAPSED if answered else Replays.BLOCKED
            self._release(deliver=True)
        if not self._hold and now - self._answered_s < _POSTPONE_S and self._live.poll(0):
            # The answer would repeat what is already waiting to be read.
            self.ask_s = max(self.ask_s, now + RETRY_S)
            return self.ask_s
        silent = now - self._heard_s > DEAD_AFTER_S and not self._live.poll(0)
        if silent and not self._hold and not self._options.bind and (answered or not self.connected):
            self._reconnect()
        if self._side is None:
            self.ask_s = now + HEARTBEAT_S
            return self.ask_s
        if self._question and now - self._question.since_s > DEAD_AFTER_S and not self._side.poll(0):
            self._reopen_side()
        if now >= self.ask_s:
            self._ask(now)
        return self.ask_s

    def all_handed_out(self) -> None:
        """The subscriber has no event left."""
        self.handed = self._places()

    def send_receipt(self, done: Places, kept: Places) -> None:
        if self._side:
            with contextlib.suppress(zmq.Again):
                self._side.send(Receipt(self._options.reader, self.handed, done, kept).pack(), NOW)

    def resume(self, away_s: float) -> None:
        """Time that the caller spent elsewhere is no sign of a dead peer."""
        self._heard_s += away_s
        for waiting in filter(None, (self._hold, self._question)):
            waiting.since_s += away_s

    def skip_backlog(self) -> None:
        """Keep only the newest waiting message of each topic."""
        newest: dict[bytes, list[bytes]] = {}
        deadline = time.monotonic() + 0.5
        while not self._hold and self._live.poll(2 if newest else 0):
            frames = self._live.recv_multipart()
            self._queue.saw(self._live, len(frames[-1]), live=True)
            newest[frames[0]] = frames
            if time.monotonic() > deadline or len(newest) >= MAX_TOPICS:
                break
        for frames in newest.values():
            if message := self._decode(frames):
                self._accept(message)
                self._new_request()

    def close(self) -> None:
        self._close_live()
        if self._side:
            self._side.close(_LAST_RECEIPT_MS if self.last_reply.receipts and self.connected else 0)

    def _read_live(self) -> None:
        frames, more = [], True
        while more:  # A frame knows whether more follow; asking the socket is slower.
            frame = self._live.recv(NOW, copy=False)
            frames.append(frame.bytes)
            more = frame.more
        self._heard_s = time.monotonic()
        self._queue.saw(self._live, len(frames[-1]), live=True)
        message = self._decode(frames)
        if message is None:
            return
        if "run" not in message.body:
            if self._side and self.is_plain and not self._options.bind:
                # A plain publisher: the next port is not its own, so leave it alone.
                self._side.close()
                self._side = None
                self._list_readers()
        elif self._side is None:
            self._open_side()
        if self._sequencer.take_next(message):
            if self._options.marks or not message.topic.endswith(_MARKS):
                self._events.append(message)
        elif self._sequencer.follows(message):
            self._accept(message)
        else:
            self._hold, self.ask_s = Hold(message, self._heard_s), 0.0
            self._list_readers()
            if not self._replays.worth_waiting_for:
                self._release(deliver=True)

    def _accept(self, message: Message) -> None:
        events = self._sequencer.accept(message)
        if self._options.marks or not message.topic.endswith(_MARKS):
            self._events.extend(events)

    def _decode(self, frames: list[bytes] | tuple[bytes, bytes], stored: bool = False) -> Message | None:
        topic = None
        try:
            topic = _wire.decode_topic(frames[0])
            if self._options.share and not self._options.share(topic):
                return None
            if len(frames) != 2:
                raise InputError(f"The message has {len(frames)} frames. Send two: the topic, then the map.")
            return Message(topic, _wire.decode(frames[1]), frames[1], False, self._index)
        except InputError as error:
            samples = self._step_over(topic, frames[1]) if stored and topic else 0
            self._events.append(Malformed(topic, str(error), samples))
            return None

    def _step_over(self, topic: str, payload: bytes) -> int:
        """Move past a stored message that we refuse, or the publisher would offer it for ever."""
        try:
            stub = Message(topic, _wire.decode_envelope(payload))
        except InputError:
            return 0
        events = self._sequencer.accept(stub)
        self._events.extend(event for event in events if event is not stub)
        return stub.body.get("count", 0) if events else 0

    def _places(self) -> dict[str, tuple[str, int]]:
        return {t: (p.run, p.seq) for t, p in self._sequencer.positions.items() if p.run is not None}

    def _ask(self, now: float) -> None:
        assert self._side
        options = self._options
        wanted, listed = (
            (sorted(self._mine or ()), options.prefixes) if options.share else (options.prefixes, [])
        )
        if not self._sequencer.positions:
            listed = [""]  # So that a reader can tell that it has the wrong publisher.
        others = {t: [(run, p.seq) for run, p in runs.items()] for t, runs in self._sequencer.others.items()}
        request = Request(
            self._request_id,
            wanted,
            self._places(),
            options.latest,
            listed,
            options.reader,
            options.role,
            others,
        )
        try:
            self._side.send(request.pack(), NOW)
        except zmq.Again:
            self.ask_s = now + RETRY_S
            return
        self._question = self._question or Question(now, about_hold=self._hold is not None)
        self.ask_s = now + 2 * HEARTBEAT_S

    def _new_request(self) -> None:
        """Answers to earlier requests no longer count."""
        self._request_id += 1
        self._question = None

    def _read_side(self) -> None:
        assert self._side
        reply = Reply.unpack(self._side.recv_multipart(NOW))
        question = self._question
        if reply is None or question is None or reply.id != self._request_id:
            return
        self._heard_s = self._answered_s = now = time.monotonic()
        self._replays, self.last_reply = Replays.ANSWERED, reply._replace(messages=[])
        self._new_request()
        for topic, (run, seq, offset) in reply.origins.items():
            self._sequencer.positions.setdefault(topic, Position(run, seq - 1, offset, False))
        taken = self._take(reply.messages)
        found = self._narrow(reply.topics)
        more = found or (reply.more and taken)
        if found or not reply.more:
            self._phase = Phase.CATCHING_UP if found else Phase.IN_STEP
        if taken and not more:
            self.confirmed_s = question.since_s
        self.ask_s = 0.0 if more else now + HEARTBEAT_S
        if self._hold is None:
            return
        if self._sequencer.follows(self._hold.message):
            self._release(deliver=True)
        elif more or not question.about_hold:
            self._hold.since_s, self.ask_s = now, 0.0
        elif self._options.bind:
            self.ask_s = now + RETRY_S  # Several publishers may take turns to answer.
        else:
            # The publisher has sent all that it has, so the held message is from a predecessor.
            self._release(deliver=False)

    def _take(self, stored: list[tuple[bytes, bytes]]) -> bool:
        """Accept a reply's messages. False if the rest of them has to wait for the next heartbeat."""
        # A heartbeat's answer often just overtakes the live copies, which is no recovery.
        recovering = self._recovering
        doubted, self._doubted = self._doubted, {}
        for frames in stored:
            self._queue.saw(self._live, len(frames[1]), live=False)
            message = self._decode(frames, stored=True)
            if message is None:
                continue
            if not recovering and not self._sequencer.follows(message):
                # What the history no longer holds may still be on its way. It is lost if nothing moves.
                positions = self._sequencer.positions
                if message.topic not in doubted or doubted[message.topic] != positions.get(message.topic):
                    self._doubted = {
                        t: positions.get(t) for t in {topic.decode(errors="replace") for topic, _ in stored}
                    }
                    return False
            message.replayed = recovering
            self._accept(message)
        return True

    def _release(self, deliver: bool) -> None:
        assert self._hold
        if deliver:
            self._accept(self._hold.message)
        self._hold = None
        self._new_request()
        self._list_readers()

    def _narrow(self, topics: list[str]) -> bool:
        """Subscribe to our share of these topics in place of everything. True if some are new."""
        if self._options.share is None:
            return False
        prefixes, share = tuple(self._options.prefixes), self._options.share
        new = {topic for topic in topics if topic.startswith(prefixes) and share(topic)} - (
            self._mine or set()
        )
        for topic in new:
            self._live.subscribe(topic)
        if self._mine is None:
            self._mine = set()
            for prefix in self._options.prefixes:
                self._live.unsubscribe(prefix)
        self._mine |= new
        return bool(new)

    def _read_monitor(self) -> None:
        event = parse_monitor_message(self._monitor.recv_multipart(NOW))["event"]
        self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.ask_s, self._phase = 0.0, Phase.CATCHING_UP
        if self.connected:
            self._heard_s, self.ever_connected = time.monotonic(), True
            self._queue.renew(self._live)
        elif not self._options.bind:
            self._reopen_side()

    def _follow_name(self, now: float) -> None:
        """While there is no connection, keep looking the name up, and move to its address."""
        if self._look_up and self._look_up.done():
            address, self._look_up = self._look_up.result(), None
            if address and address != self._address and not self.connected:
                self._address = address
                self._reconnect()
        due = not (self.connected or self._look_up) and now - self._looked_up_s > _LOOK_UP_S
        if due and self._address is not self.endpoint:
            self._looked_up_s, self._look_up = now, Future()
            tell = self._look_up.set_result
            threading.Thread(target=lambda: tell(self.endpoint.resolved()), daemon=True).start()

    def _open(self, sort: int, queue_messages: int) -> zmq.Socket:
        socket = new_socket(self._context, sort, queue_messages, _LARGEST_FRAME_BYTES)
        if self._options.keys:
            self._options.keys._call(socket, self._index)
        return socket

    def _open_live(self) -> None:
        self._live = self._open(zmq.SUB, self._queue.messages)
        self._queue.opened()
        self._monitor = self._live.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED,
            f"inproc://monitor-{time.monotonic_ns()}-{self._index}",
        )
        for prefix in self._options.prefixes:
            self._live.subscribe(prefix)
        if self._address:
            attach(self._live, self._address.main, self._options.bind)
        self._mine: set[str] | None = None
        self._heard_s = time.monotonic()
        self.connected, self._replays = False, Replays.UNTRIED

    def _open_side(self) -> None:
        self._side: zmq.Socket | None = self._open(zmq.DEALER, 64)
        self._side.immediate = 1
        self._phase = Phase.CATCHING_UP
        if self._address:
            attach(self._side, self._address.side, self._options.bind)
        self.ask_s = 0.0
        self._new_request()
        self._list_readers()

    def _reopen_side(self) -> None:
        if self._options.bind:
            self._new_request()
            return
        if self._side:
            self._side.close()
        self._open_side()

    def _close_live(self) -> None:
        self._live.disable_monitor()
        self._monitor.close(linger=0)
        self._live.close()

    def _reconnect(self) -> None:
        """New sockets. ZeroMQ alone waits for ever on a frozen peer, and gives up after a protocol error."""
        self._close_live()
        self._open_live()
        self._reopen_side()

    def _list_readers(self) -> None:
        readers = {self._monitor: self._read_monitor}
        if self._side:
            readers[self._side] = self._read_side
        if not self._hold:
            readers[self._live] = self._read_live
        self.readers = readers
