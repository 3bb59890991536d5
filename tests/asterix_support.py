"""ASTERIX blocks, recorders' framings and packet captures, made without the product's code."""

import struct

import dpkt
import numpy as np


def block(category, records):
    return bytes([category]) + struct.pack(">H", len(records) + 3) + records


def plot(number, sensor=0x1481):
    """A CAT048 record whose address is its number, with items of varying length."""
    registers = number % 4
    return b"".join(
        [
            b"\xff\xe2" if registers else b"\xff\xc2",
            struct.pack(">H", sensor),
            (3_000_000 + 8 * number).to_bytes(3),
            b"\xa0",
            struct.pack(">4H", 1000 + number % 50_000, 977 * number % 65536, number % 4096, 1400),
            b"\x20\xc9",
            number.to_bytes(3),
            bytes.fromhex("042c60820820"),
            bytes([registers]) + np.random.default_rng(number).bytes(8 * registers) if registers else b"",
            b"\x41\x00",
        ]
    )


def plots(count):
    """`count` blocks of two plots each."""
    return [block(48, plot(2 * n) + plot(2 * n + 1)) for n in range(count)]


def foreign(number, category=8):
    return block(category, b"\xff" + np.random.default_rng(number).bytes(20 + number % 60))


def addresses(blocks):
    return [address for each in blocks for address in each["address"].tolist()]


def joined(blocks):
    blocks = list(blocks)
    return {k: np.concatenate([b[k] for b in blocks]) for k, v in blocks[0].items() if np.ndim(v)}


FRAMINGS = {
    "oradis": lambda data, n: struct.pack(">HI", len(data) + 6, 977 * n) + data,
    "final": lambda data, n: struct.pack(">HBBI", len(data) + 12, 0, 1, 977 * n) + data + b"\xa5" * 4,
    "time and length": lambda data, n: struct.pack("<IH", 977 * n, len(data)) + data,
    "length and time": lambda data, n: struct.pack("<II", len(data), 977 * n) + data,
    "length": lambda data, n: struct.pack(">I", len(data)) + data,
}


def udp(data, port=8600):
    return dpkt.udp.UDP(sport=5000, dport=port, ulen=len(data) + 8, data=data)


def ip(transport, protocol=17, **fields):
    return dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\2", p=protocol, data=transport, **fields)


def ethernet(packet):
    sort = 0x86DD if isinstance(packet, dpkt.ip6.IP6) else 0x0800
    return bytes(dpkt.ethernet.Ethernet(type=sort, data=packet)).ljust(60, b"\0")


def write_capture(path, frames, writer=dpkt.pcap.Writer, **options):
    with open(path, "wb") as file:
        capture = writer(file, **options)
        for number, frame in enumerate(frames):
            capture.writepkt(frame, ts=1e9 + number)
    return path
