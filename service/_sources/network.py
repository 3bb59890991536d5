"""UDP and TCP."""

import select
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

from .address import Address
from .base import BATCH_BYTES, PATIENCE_S, Feed

_RECEIVE_BUFFER_BYTES = 16 << 20
_MOST_DATAGRAMS = 512
_SO_RXQ_OVFL = 40
"""Linux then sends, with each datagram, the number that it has dropped so far."""
_CONNECT_S = 3.0
_YIELD_AFTER_S = 1.0


class Udp(Feed):
    datagrams = True

    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket: socket.socket | None = None
        self._drops = self._dropped = 0
        self._ahead: list[bytes] = []
        self._ahead_dropped = 0

    def open(self) -> None:
        family, place = resolve(self._address, socket.SOCK_DGRAM)
        self._socket = receiver = socket.socket(family, socket.SOCK_DGRAM)
        self._drops = 0
        with suppress(OSError):
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            if sys.platform == "linux":
                receiver.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        if self._address.multicast:
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            place = _join(receiver, place, self._address.options.get("interface"))
        receiver.bind(place)
        receiver.setblocking(False)

    def read(self) -> list[bytes]:
        assert self._socket
        found, self._dropped = self._ahead, self._ahead_dropped
        self._ahead, self._ahead_dropped = [], 0
        if not found and not _readable(self._socket):
            return []
        size = 0
        with suppress(BlockingIOError):
            while size < BATCH_BYTES and len(found) < _MOST_DATAGRAMS:
                data, notes, _, _ = self._socket.recvmsg(65_535, 32)
                drops = int.from_bytes(notes[0][2], sys.byteorder) if notes else self._drops
                if drops != self._drops:
                    # The batch ends here, so that the gap is declared in its place.
                    self._ahead, self._ahead_dropped = [data], (drops - self._drops) % 2**32
                    self._drops = drops
                    break
                found.append(data)
                size += len(data)
        return found

    def dropped(self) -> int:
        return self._dropped

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class TcpClient(Feed):
    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self._socket = _watched(
            socket.create_connection((self._address.host, self._address.port), _CONNECT_S)
        )
        # A client that keeps trying a free local port is in the end given that very port.
        if self._socket.getsockname() == self._socket.getpeername():
            raise ConnectionRefusedError("Connection refused")

    def read(self) -> list[bytes]:
        assert self._socket
        return _receive(self._socket)

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class TcpServer(Feed):
    """Serves one instrument at a time. A silent connection gives way to a new one, as after a reboot."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._listener: socket.socket | None = None
        self._socket: socket.socket | None = None
        self._heard_s = 0.0

    def open(self) -> None:
        if self._listener is None:
            family, place = resolve(self._address, socket.SOCK_STREAM)
            self._listener = socket.create_server(place, family=family)

    def read(self) -> list[bytes]:
        assert self._listener
        if self._socket is None:
            if _readable(self._listener):
                self._socket, self._heard_s = _watched(self._listener.accept()[0]), time.monotonic()
            return []
        if found := _receive(self._socket):
            self._heard_s = time.monotonic()
        elif time.monotonic() - self._heard_s > _YIELD_AFTER_S and _readable(self._listener, 0):
            raise ConnectionError("A new connection replaces a silent one")
        return found

    def close(self) -> None:
        """The port stays open for the life of the process, so that no connection is refused."""
        if self._socket:
            self._socket.close()
        self._socket = None


def resolve(address: Address, sort: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    found = socket.getaddrinfo(address.host, address.port, type=sort)
    family, _, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, place


def _join(receiver: socket.socket, place: Any, interface: str | None) -> Any:
    """Join a multicast group, and return the address to bind."""
    group = socket.inet_pton(receiver.family, place[0])
    if receiver.family == socket.AF_INET6:
        index = socket.if_nametoindex(interface) if interface else 0
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("I", index))
        return *place[:3], index
    try:
        local = socket.inet_pton(socket.AF_INET, interface or "0.0.0.0")
    except OSError:
        local = bytes(4) + struct.pack("i", socket.if_nametoindex(interface or ""))
    if sys.platform == "linux":
        # IP_MULTICAST_ALL: otherwise the group also arrives from interfaces that other programs joined.
        receiver.setsockopt(socket.IPPROTO_IP, 49, 0)
    receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + local)
    return place


def _watched(connection: socket.socket) -> socket.socket:
    """Make the system notice, in about ten seconds, a peer that has lost power."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("TCP_KEEPIDLE", 4), ("TCP_KEEPINTVL", 2), ("TCP_KEEPCNT", 3)):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return connection


def _readable(which: socket.socket, timeout_s: float = PATIENCE_S) -> bool:
    return bool(select.select([which], [], [], timeout_s)[0])


def _receive(connection: socket.socket) -> list[bytes]:
    if not _readable(connection):
        return []
    if data := connection.recv(BATCH_BYTES):
        return [data]
    raise ConnectionError("The instrument closed the connection")
