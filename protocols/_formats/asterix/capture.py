"""The UDP datagrams and TCP bytes in a pcap or pcapng file."""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator

from .tcp import Streams

_PCAP_ORDER = {
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xd4\xc3\xb2\xa1": "<",
    b"\xa1\xb2\x3c\x4d": ">",  # with nanoseconds
    b"\x4d\x3c\xb2\xa1": "<",
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_SECTION_ORDER = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_LONGEST_PACKET = 1 << 24
_MOST_PENDING = 256

_ETHERNET = 1
_LINK_HEADER_BYTES = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
"""Loopback, bare IP and Linux's "any" device, by link type."""
_VLAN = (0x8100, 0x88A8, 0x9100)
_IP = (0x0800, 0x86DD)
_TCP, _UDP = 6, 17


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_ORDER or (head[:4] == _SECTION and head[8:12] in _SECTION_ORDER)


def payloads(
    head: bytes, pieces: Iterator[bytes], counts: Counter[str]
) -> Iterator[tuple[bytes | None, bytes]]:
    """Each datagram as `(None, data)`, and the new bytes of each TCP segment as `(connection, data)`.

    A connection's data are empty where it breaks off.
    """
    file = _Bytes(head, pieces)
    network = _Network(counts)
    try:
        for link, frame in _pcap(file) if head[:4] in _PCAP_ORDER else _pcapng(file):
            try:
                yield from network.payloads(link, frame)
            except (IndexError, struct.error):
                counts["damaged_packets"] += 1
    except (EOFError, LookupError, struct.error):
        counts["damaged_files"] += 1
    yield from network.streams.finish()
    if network.fragments:
        counts["damaged_packets"] += len(network.fragments)


class _Bytes:
    def __init__(self, head: bytes, pieces: Iterator[bytes]) -> None:
        self._data, self._position, self._pieces = head, 0, pieces

    def take(self, size: int, may_end: bool = False) -> bytes:
        if not 0 <= size <= _LONGEST_PACKET:
            raise EOFError
        while self._position + size > len(self._data):
            piece = next(self._pieces, None)
            if piece is None:
                if may_end and self._position == len(self._data):
                    return b""
                raise EOFError
            self._data, self._position = self._data[self._position :] + piece, 0
        self._position += size
        return self._data[self._position - size : self._position]


def _pcap(file: _Bytes) -> Iterator[tuple[int, bytes]]:
    header = file.take(24)
    number = struct.Struct(_PCAP_ORDER[header[:4]] + "I").unpack_from
    link = number(header, 20)[0] & 0xFFFF
    while header := file.take(16, may_end=True):
        yield link, file.take(number(header, 8)[0])


def _pcapng(file: _Bytes) -> Iterator[tuple[int, bytes]]:
    order, links = "<", []
    while header := file.take(12, may_end=True):
        if header[:4] == _SECTION:
            order, links = _SECTION_ORDER[header[8:]], []
        sort, size, first = struct.unpack(order + "III", header)
        body = file.take(size - 12)
        short = struct.unpack_from(order + "H", header, 8)[0]
        if sort == 1:  # an interface
            links.append(short)
        elif sort in (2, 6):  # a packet, in the old and the present form
            yield (
                links[first if sort == 6 else short],
                body[16 : 16 + struct.unpack_from(order + "I", body, 8)[0]],
            )
        elif sort == 3:  # a packet with no time
            yield links[0], body[:-4][:first]


class _Network:
    """Takes the link, IP and transport headers off frames."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self.fragments: dict[bytes, dict[int, tuple[bytes, bool]]] = {}
        self.streams = Streams(counts)

    def payloads(self, link: int, frame: bytes) -> Iterable[tuple[bytes | None, bytes]]:
        start = _LINK_HEADER_BYTES.get(link)
        if link == _ETHERNET:
            start = 14
            while (sort := frame[start - 2] << 8 | frame[start - 1]) in _VLAN:
                start += 4
            if sort <= 1500:  # IEEE 802.3, on which older radar networks send blocks with no IP
                return [(None, frame[start + 3 : start + sort])]
            if sort not in _IP:
                start = None
        elif link == 113 and int.from_bytes(frame[14:16]) in _VLAN:
            start = 20
        version = 0 if start is None else frame[start] >> 4
        if start is not None and version == 4:
            size, fragment, protocol = struct.unpack_from(">2xH2xHxB", frame, start)
            hosts = frame[start + 12 : start + 20]
            # With segmentation left to the network card, the size is zero.
            data = frame[start + 4 * (frame[start] & 15) : start + size if size else None]
            if fragment & 0x3FFF:
                key = hosts + frame[start + 4 : start + 6]
                data = self._join(key, 8 * (fragment & 0x1FFF), data, more=bool(fragment & 0x2000))
        elif start is not None and version == 6:
            size, protocol = struct.unpack_from(">4xHB", frame, start)
            hosts, data = frame[start + 8 : start + 40], frame[start + 40 : start + 40 + size]
            if protocol == 44:
                protocol, fragment = struct.unpack_from(">BxH", data)
                data = self._join(hosts + data[4:8], fragment & 0xFFF8, data[8:], more=bool(fragment & 1))
        else:
            hosts, protocol, data = b"", None, b""
        if data is None:
            return []
        if protocol == _UDP:
            return [(None, data[8:])]
        if protocol == _TCP:
            return self.streams.add(hosts + data[:4], data)
        self._counts["other_packets"] += 1
        return []

    def _join(self, key: bytes, offset: int, data: bytes, more: bool) -> bytes | None:
        """The whole packet, once this was its last missing fragment."""
        if key not in self.fragments and len(self.fragments) >= _MOST_PENDING:
            del self.fragments[next(iter(self.fragments))]
            self._counts["damaged_packets"] += 1
        parts = self.fragments.setdefault(key, {})
        parts[offset] = data, more
        whole = b""
        while (part := parts.get(len(whole))) and part[0]:
            whole += part[0]
            if not part[1]:
                del self.fragments[key]
                return whole
        return None
