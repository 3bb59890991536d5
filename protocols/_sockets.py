"""Endpoints, and the socket options that publishers and subscribers share."""

import contextlib
import errno
import ipaddress
import os
import re
import socket as system
import stat
from typing import NamedTuple

import zmq

from ._errors import InputError

# Plain integers: pyzmq's enumerations cost microseconds each time they are combined.
NOW = int(zmq.DONTWAIT)
MORE = int(zmq.SNDMORE)
READABLE = int(zmq.POLLIN)

_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9A-Fa-f:.]+\]|[\w.*-]*):)?(\d{1,5})")


class Endpoint(NamedTuple):
    main: str
    side: str
    local: bool

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        if text.startswith("ipc://") and text != "ipc://":
            return cls(text, f"{text}.side", True)
        found = _TCP.fullmatch(text)
        if not found or not 0 < int(found[2]) < 65535:
            raise InputError(
                f"{text!r} is not an endpoint. Write tcp://HOST:PORT (port 1 to 65534) or ipc://PATH."
            )
        host, port = found[1] if found[1] not in (None, "", "localhost") else "127.0.0.1", int(found[2])
        return cls(f"tcp://{host}:{port}", f"tcp://{host}:{port + 1}", is_loopback(host))

    @property
    def name(self) -> str | None:
        """The host, if it has to be looked up."""
        host = self.main.removeprefix("tcp://").rpartition(":")[0]
        if not self.main.startswith("tcp://") or host == "*":
            return None
        try:
            ipaddress.ip_address(host.strip("[]"))
        except ValueError:
            return host
        return None

    def resolved(self) -> "Endpoint | None":
        """With an address for its name, IPv4 if it has one; None if it has none. May take seconds."""
        if (name := self.name) is None:
            return self
        try:
            found = system.getaddrinfo(name, None, type=system.SOCK_STREAM)
        except (OSError, UnicodeError):
            return None
        family, *_, place = min(found, key=lambda each: each[0] != system.AF_INET)
        host = str(place[0]) if family == system.AF_INET else f"[{place[0]}]"
        main, side = (f"tcp://{host}:{each.rpartition(':')[2]}" for each in (self.main, self.side))
        return Endpoint(main, side, self.local)

    def check_exposure(self, protected: bool) -> None:
        if not self.local and not protected:
            raise InputError(
                f"Binding {self.main} would let other machines in without keys. Set secret_key (see "
                "`samplewise keygen`), bind 127.0.0.1, or set allow_insecure=true."
            )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def new_socket(context: zmq.Context, sort: int, queue_messages: int, largest_bytes: int) -> zmq.Socket:
    socket = context.socket(sort)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = queue_messages
    socket.maxmsgsize = largest_bytes
    # TCP's own probes find a peer that lost power. ZMTP heartbeats would also drop a reader that is
    # merely slow, since its answers wait behind the messages that it has not read.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 3
    socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 3
    socket.connect_timeout = 2000
    return socket


def attach(socket: zmq.Socket, address: str, bind: bool, ipv6: bool = False) -> None:
    socket.ipv6 = ipv6 or "[" in address
    if bind and address.startswith("ipc://"):
        _refuse_taken_path(address.removeprefix("ipc://"))
    try:
        socket.bind(address) if bind else socket.connect(address)
    except zmq.ZMQError as error:
        fix = (
            "Choose another port; an endpoint on port P also takes P+1."
            if error.errno == zmq.EADDRINUSE
            else "Check the path."
            if address.startswith("ipc://")
            else "Check the host and the port."
        )
        raise InputError(
            f"Cannot {'bind' if bind else 'connect to'} {address}: {zmq.strerror(error.errno or 0)}. {fix}"
        ) from None


def _refuse_taken_path(path: str) -> None:
    """ZeroMQ deletes whatever is at the path that it binds."""
    with contextlib.suppress(OSError), system.socket(system.AF_UNIX) as probe:
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise InputError(f"Cannot bind ipc://{path}: a file of that name exists. Choose another path.")
        probe.setblocking(False)
        if probe.connect_ex(path) in (0, errno.EAGAIN):
            raise InputError(f"Cannot bind ipc://{path}: another program has bound it. Choose another path.")
