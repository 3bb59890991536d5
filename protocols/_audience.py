"""Who reads a patient publisher: subscribers that send receipts, and plain ones that cannot."""

import contextlib
import os
import socket as system
import struct
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from ._side import Role
from ._sockets import NOW

STALLED_AFTER_S = 5.0
_INTRODUCTION_S = 0.25
"""The time that a `Subscriber` takes to make itself known on the side channel."""
_UNANSWERED_RESENDS, _UNANSWERED_PROBES = 5, 3
"""Five resends take six seconds on a fast network."""


@dataclass
class Reader:
    """A subscriber that sends receipts. A map holds the first seq that it lacks of each topic."""

    role: Role
    origins: dict[str, list[int]]
    """The seq and the offset at which each topic begins for it."""
    prefixes: list[str] = field(default_factory=list)
    kept: dict[str, int] = field(default_factory=dict)
    done: dict[str, int] = field(default_factory=dict)
    got: dict[str, int] = field(default_factory=dict)
    peer: bytes | None = None
    """Its connection to the side channel; None while it has none."""
    heard_s: float | None = None
    absent_s: float = 0.0
    """For how long others have been served without it."""
    passed_over: bool = False

    def wants(self, topic: str) -> bool:
        return topic.startswith(tuple(self.prefixes))

    def is_stalled(self, now: float) -> bool:
        return self.heard_s is None or now - self.heard_s > STALLED_AFTER_S

    def stored(self) -> dict[str, Any]:
        return {"role": self.role, "origins": self.origins, "prefixes": self.prefixes, "kept": self.kept}


class Connections:
    """The peers of a bound socket."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._since_s: dict[int, float] = {}

    def update(self, now: float) -> None:
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart(NOW))
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._since_s[int(event["value"])] = now
            else:
                self._since_s.pop(int(event["value"]), None)

    def plain(self, readers: Iterable[Reader]) -> int:
        """How many of them are none of these readers."""
        settled = sum(time.monotonic() - since_s > _INTRODUCTION_S for since_s in self._since_s.values())
        return max(0, settled - sum(reader.peer is not None for reader in readers))

    def drop_dead(self) -> None:
        """End the connections whose far end has lost power. Only Linux tells.

        Keepalive does not run while data is waiting, and TCP's own time limit would also end the
        connection of a reader that is alive but has no room.
        """
        for descriptor in self._since_s if sys.platform == "linux" else ():
            with contextlib.suppress(OSError), system.socket(fileno=os.dup(descriptor)) as connection:
                info = connection.getsockopt(system.IPPROTO_TCP, system.TCP_INFO, 4)
                _, _, resends, probes = struct.unpack("4B", info)
                if resends >= _UNANSWERED_RESENDS or probes >= _UNANSWERED_PROBES:
                    connection.shutdown(system.SHUT_RDWR)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
