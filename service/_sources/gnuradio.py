"""GNU Radio's ZMQ PUB, PUSH and REP sinks."""

import math
import struct
from contextlib import suppress
from socket import SOCK_STREAM

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...protocols._formats.gnuradio import split_frame
from .._files.reading import FileSettings
from .address import Address
from .base import BATCH_BYTES, PATIENCE_S, Feed, Parser
from .network import resolve
from .outlet import Outlet
from .raw import Batch

_SOCKETS = {"pub": zmq.SUB, "push": zmq.PULL, "rep": zmq.REQ}
_ITEMS_WANTED = struct.pack("=I", 8192)
_LONGEST_FRAME = 1 << 22
_CONNECT_MS = 3000


class GnuRadioFeed(Feed):
    """ZeroMQ would reconnect by itself, but in silence. So each connection has a socket of its own."""

    datagrams = True

    def __init__(self, address: Address) -> None:
        self._address = address
        self._sort = _SOCKETS[address.options.get("sink", "pub")]
        self._sockets: list[zmq.Socket] = []
        self._asked = False

    def open(self) -> None:
        host, port = resolve(self._address, SOCK_STREAM)[1][:2]
        socket = zmq.Context.instance().socket(self._sort)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._sockets, self._asked = [socket, socket.get_monitor_socket(events)], False
        socket.ipv6, socket.maxmsgsize, socket.reconnect_ivl = ":" in host, _LONGEST_FRAME, 3_600_000
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 4
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3
        if self._sort == zmq.SUB:
            socket.subscribe(b"")
        try:
            socket.connect(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            raise ConnectionError(str(error)) from None
        monitor = self._sockets[1]
        event = recv_monitor_message(monitor)["event"] if monitor.poll(_CONNECT_MS) else None
        if event == zmq.EVENT_DISCONNECTED:
            raise ConnectionError(
                "Another sort of sink answers. Add ?sink=pub, ?sink=push or ?sink=rep to the URL"
            )
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise ConnectionError("No ZMQ sink answers")

    def read(self) -> list[bytes]:
        socket, monitor = self._sockets
        frames, size = [], 0
        with suppress(zmq.Again):
            if self._sort == zmq.REQ and not self._asked:
                socket.send(_ITEMS_WANTED, zmq.NOBLOCK)
                self._asked = True
        with suppress(zmq.Again):
            zmq.select(self._sockets, [], [], PATIENCE_S)
            while size < BATCH_BYTES and (self._asked or self._sort != zmq.REQ):
                frames.append(socket.recv_multipart(zmq.NOBLOCK)[-1])  # a key may come first
                size += len(frames[-1]) + 1
                self._asked = False
        if not frames and monitor.poll(0) and not socket.poll(0):
            raise ConnectionError("The sink closed the connection")
        return frames

    def close(self) -> None:
        if self._sockets:
            self._sockets[0].disable_monitor()
        for socket in self._sockets:
            socket.close(linger=0)
        self._sockets = []


class GnuRadioParser(Parser):
    def __init__(self, outlet: Outlet, reading: FileSettings, may_drop: bool) -> None:
        self._outlet, self._batch = outlet, Batch(outlet, reading)
        self._warn = may_drop
        self._expected: int | None = None

    def feed(self, pieces: list[bytes]) -> None:
        row_bytes = self._batch.row_bytes
        for piece in pieces:
            try:
                frame = split_frame(piece)
                rows, extra = divmod(len(frame.items), row_bytes)
                if extra:
                    raise ValueError(f"it is not whole items of {row_bytes} bytes. Check dtype and channels")
            except ValueError as error:
                cause = f"A frame of {len(piece)} bytes was refused: {error}."
                self._outlet.skipped("misfit_packets", 1, cause=cause)
                if self._expected is None:
                    self._batch.lost(None, cause)
                continue
            if frame.offset is None and self._warn:
                self._warn = False
                self._outlet.log.warning(
                    "no tags", fix="Turn on Pass Tags, or the sink may drop samples unseen."
                )
            if frame.offset is not None and self._expected not in (None, frame.offset):
                ahead = frame.offset - (self._expected or 0)
                cause = f"The sink's offset is {frame.offset}, where {self._expected} was due."
                self._batch.lost(ahead if 0 < ahead < 2**48 else None, cause)
            if 0 < frame.numbers.get("rx_rate", 0) < math.inf:
                self._batch.change_rate(frame.numbers["rx_rate"])
            self._expected = None if frame.offset is None else frame.offset + rows
            self.counts_losses = frame.offset is not None
            self._batch.add(frame.items)
        self._batch.flush()

    def interrupt(self, cleanly: bool = False) -> None:
        # A restarted flowgraph counts from zero, and may be past the old offset by the time it is heard.
        self._expected, self.counts_losses = None, False
