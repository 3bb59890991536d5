"""ZeroMQ bounds a queue in messages. These classes bound it in bytes.

Simply lowering the high-water mark can stop a connection for good. A queue's reader reports its progress
only each time that it has read a multiple of half the mark. If more messages than the new mark have been
read but not reported, the writer takes the empty queue for full, and no report ever follows.
"""

import contextlib
import os
import random
import select
import socket as system
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import parse_monitor_message

from ._sockets import MORE, NOW

SENT_MESSAGES = 4096
_RECEIVED_MESSAGES = 1024
_QUEUE_BYTES = 32 << 20
_TRACKED_EVERY_BYTES = 1 << 20
_UNANSWERED_RESENDS, _UNANSWERED_PROBES = 5, 3
"""Five resends take six seconds on a fast network."""


class ReceiveQueue:
    """Lowers a receiving socket's mark as larger messages turn up, by the steps that are safe.

    The marks are powers of two. Any that exceeds the unreported messages is then safe.
    """

    def __init__(self, one_peer: bool) -> None:
        self.messages = self._wanted = _RECEIVED_MESSAGES
        self._one_peer = one_peer
        self._unreported = self._since_change = 0

    def opened(self) -> None:
        """There is a new socket, whose mark is `messages`."""
        self._unreported = self._since_change = 0

    def saw(self, socket: zmq.Socket, size: int, live: bool) -> None:
        """Call it for each message, also for one that was replayed and not read from the socket."""
        self._unreported += live
        self._since_change += live
        while self._wanted > 2 and self._wanted * size > _QUEUE_BYTES:
            self._wanted //= 2
        if self._wanted < self.messages:
            if self._one_peer and self._since_change >= self.messages // 2:
                self._unreported = min(self._unreported, self.messages // 2 - 1)
            if (safe := max(self._wanted, 1 << self._unreported.bit_length())) < self.messages:
                self.messages, self._since_change = safe, 0
                self.renew(socket)

    def renew(self, socket: zmq.Socket) -> None:
        """A mark reaches only the peers that are connected at that moment."""
        socket.getsockopt(zmq.EVENTS)  # This makes the socket take on those that have just connected.
        socket.setsockopt(zmq.RCVHWM, self.messages)


@dataclass(slots=True)
class _Peer:
    since_s: float
    full_checks: int = 0
    """For how many checks in a row the system has had no room for more data to it."""


class SendQueues:
    """The queues of a publishing socket, one for each peer. Their mark never changes.

    About one message in each MiB is tracked, which tells how much the queues still hold. When that is
    too much, the peer that has been full for longest is disconnected, and catches up from the history.
    """

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._peers: dict[int, _Peer] = {}
        self._tracked: list[tuple[zmq.MessageTracker, int, int]] = []
        """Each with the bytes and the messages that it stands for."""
        self._bytes = self._messages = self._due_bytes = self._held_bytes = 0
        self._random = random.Random(0)

    def send(self, topic: bytes, payload: bytes) -> None:
        self._socket.send(topic, MORE | NOW)
        self._bytes += len(payload)
        self._messages += 1
        if self._bytes < self._due_bytes:
            self._socket.send(payload, NOW)
            return
        frame = zmq.Frame(payload, track=True, copy=False)
        self._socket.send(frame, NOW, copy=False)
        assert frame.tracker
        self._tracked.append((frame.tracker, self._bytes, self._messages))
        # At even steps, topics that take turns could hide one another.
        self._bytes, self._messages, self._due_bytes = 0, 0, self._random.randrange(2 * _TRACKED_EVERY_BYTES)
        self._check()

    def is_full(self) -> bool:
        if self._held_bytes > _QUEUE_BYTES:
            self._check()
        # If all peers have room, ZeroMQ's own thread is merely behind.
        return self._held_bytes > _QUEUE_BYTES and (
            not self._peers or any(peer.full_checks for peer in self._peers.values())
        )

    def make_room(self) -> bool:
        """Disconnect the peer that is furthest behind. False if nobody else would gain by it."""
        if len(self._peers) < 2:
            return False
        slowest = max(self._peers.values(), key=lambda peer: peer.full_checks)
        for peer, connection in self._connections():
            if peer is slowest:
                with contextlib.suppress(OSError):
                    connection.shutdown(system.SHUT_RDWR)
        # Its queue goes in a moment. If another peer holds as much, that one is next.
        self._tracked = self._tracked[len(self._tracked) // 2 :]
        self._held_bytes, slowest.full_checks = 0, 0
        return True

    @property
    def most_queued(self) -> int:
        """How many of the last messages may not have left."""
        return min(SENT_MESSAGES, self._messages + sum(messages for *_, messages in self._tracked))

    def peers(self, older_than_s: float) -> int:
        return sum(time.monotonic() - peer.since_s > older_than_s for peer in self._peers.values())

    def update(self) -> None:
        """Call it often: ZeroMQ stands still once a thousand of these events are waiting."""
        while not self._monitor.closed and self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart(NOW))
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._peers[int(event["value"])] = _Peer(time.monotonic())
            else:
                self._peers.pop(int(event["value"]), None)

    def drop_dead(self) -> None:
        """End the connections whose far end has lost power. Only Linux tells.

        Keepalive does not run while data is waiting, and TCP's own time limit would also end the
        connection of a reader that is alive but has no room.
        """
        for _, connection in self._connections() if sys.platform == "linux" else ():
            with contextlib.suppress(OSError):
                info = connection.getsockopt(system.IPPROTO_TCP, system.TCP_INFO, 4)
                _, _, resends, probes = struct.unpack("4B", info)
                if resends >= _UNANSWERED_RESENDS or probes >= _UNANSWERED_PROBES:
                    connection.shutdown(system.SHUT_RDWR)

    def close(self, linger_ms: int) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=linger_ms)

    def _check(self) -> None:
        self._tracked = [each for each in self._tracked if not each[0].done]
        self._held_bytes = sum(size for _, size, _ in self._tracked)
        if self._held_bytes > _QUEUE_BYTES // 8:
            self.update()
            writable = select.poll()
            for descriptor in self._peers:
                writable.register(descriptor, select.POLLOUT)
            have_room = dict(writable.poll(0))
            for descriptor, peer in self._peers.items():
                peer.full_checks = 0 if descriptor in have_room else peer.full_checks + 1

    def _connections(self) -> Iterator[tuple[_Peer, system.socket]]:
        for descriptor, peer in list(self._peers.items()):
            try:
                copy = os.dup(descriptor)
            except OSError:
                continue
            # ZeroMQ reports a disconnection before it frees the descriptor for another use.
            self.update()
            if self._peers.get(descriptor) is not peer:
                os.close(copy)
                continue
            with system.socket(fileno=copy) as connection:
                yield peer, connection
