"""Bytes become the right rows and the right gaps, however they are cut."""

import random
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry

from samplewise.protocols import InputError
from samplewise.protocols._formats.gnuradio import split_frame
from samplewise.service._sources.outlet import Outlet
from samplewise.service._sources.source import Source
from tests.asterix_support import foreign, plots
from tests.sources_support import tagged

UDP, TCP, GNU = "udp://127.0.0.1:1", "tcp://127.0.0.1:1", "gnuradio://127.0.0.1:1"
UNKNOWN = ("gap", None)


def parser(url, kind="oct", field="samples", **settings):
    """A source's parser, and the list of what it publishes."""
    source, out = Source.checked(kind, url, settings), []
    publisher = SimpleNamespace(
        send=lambda topic, block, count: out.extend(block[field].tolist()),
        skip=lambda topic, samples: out.append(("gap", samples)),
    )
    outlet = Outlet(source.kind, source.settings, "s", publisher, CollectorRegistry())
    return source._parser(outlet, source.format, datagrams=url != TCP), out


def feed_in_pieces(target, data, sizes):
    position = 0
    while position < len(data):
        size = sizes[position % len(sizes)]
        target.feed([data[position : position + size]])
        position += size


SIZES = st.lists(st.integers(1, 40), min_size=1)


@given(SIZES, st.sampled_from(["<i2", ">i2", ">u4", "<f4", ">f8", "<i1"]), st.sampled_from([None, 4]))
def test_raw_stream_cut_anywhere(sizes, code, packet_rows):
    rows = np.arange(60).reshape(20, 3).astype(code)
    parts = np.split(rows, 20 // (packet_rows or 20))
    settings = {"dtype": rows.dtype.name, "byte_order": "big" if code[0] == ">" else "little"}
    if packet_rows:
        settings["packet_bytes"] = 5 + parts[0].nbytes
    target, out = parser(TCP, channels=3, column=2, header_bytes=5, **settings)
    feed_in_pieces(target, b"".join(b"head:" + part.tobytes() for part in parts), sizes)
    assert out == rows[:, 2].tolist()


def packet(counter, *samples):
    return struct.pack(f"<2xH{len(samples)}h", counter, *samples)


@pytest.mark.parametrize(
    ("unit", "packets", "expected"),
    [
        ("packets", [(65_535, 1, 2), (0, 3, 4)], [1, 2, 3, 4]),
        ("packets", [(65_534, 1, 2), (1, 3, 4)], [1, 2, ("gap", 4), 3, 4]),
        ("packets", [(1, 1), (3, 3), (2, 2), (3, 3), (4, 4)], [1, ("gap", 1), 3, 4]),
        ("packets", [(0, 1), (1, 2), (0, 7), (1, 8)], [1, 2, UNKNOWN, 7, 8]),
        ("packets", [(9000, 1), (5, 2), (6, 3)], [1, UNKNOWN, 2, 3]),
        ("packets", [(50_000, 1), (0, 2)], [1, UNKNOWN, 2]),
        ("packets", [(1, 1), (2, 2, 3), (4, 4)], [1, 2, 3, UNKNOWN, 4]),
        ("samples", [(10, 1), (11, 2, 3), (20, 4)], [1, 2, 3, ("gap", 7), 4]),
    ],
    ids=[
        "wrap",
        "loss",
        "late and repeated",
        "early restart",
        "restart",
        "restart at 0",
        "uneven",
        "samples",
    ],
)
def test_packet_counter(unit, packets, expected):
    target, out = parser(
        UDP, dtype="int16", header_bytes=4, counter_offset_bytes=2, counter_bytes=2, counter_unit=unit
    )
    target.feed([packet(*each) for each in packets])
    assert out == expected


def test_a_datagram_cut_short_is_a_gap():
    datagrams = [packet(1, 1, 2), packet(2, 3, 4)[:-1], packet(3, 5, 6)]
    for settings, gap in (({}, UNKNOWN), ({"counter_offset_bytes": 2, "counter_bytes": 2}, ("gap", 2))):
        target, out = parser(UDP, dtype="int16", header_bytes=4, **settings)
        target.feed(datagrams)
        assert out == [1, 2, gap, 5, 6]


@given(
    SIZES, st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
)
def test_text_cut_anywhere(sizes, end, encoding):
    lines = [
        "Sensor ready",
        "n;größe",
        "1;1,5",
        "2;2,5",
        "# note",
        "3;3,5",
        "4;#!?",
        "n;größe",
        "5;5,5",
        "6;6,5",
        "",
    ]
    target, out = parser(TCP, column="größe")
    feed_in_pieces(target, end.join(lines).encode(encoding), sizes)
    assert out == [1.5, 2.5, 3.5, ("gap", 1), 5.5, 6.5]


@pytest.mark.parametrize(
    "second",
    [b"3,3.5\n4,4.5\n", b"n,v\n3,3.5\n4,4.5\n", b"Booting\nv,n\n3.5,3\n4.5,4\n"],
    ids=["none", "same", "new"],
)
def test_the_header_after_a_reconnection(second):
    target, out = parser(TCP, column="v")
    target.feed([b"n,v\n1,1.5\n2,2.5\n9,9"])
    target.interrupt()
    target.feed([second])
    assert out == [1.5, 2.5, 3.5, 4.5]


def test_a_line_that_began_before_the_port_opened_is_left_out():
    target, out = parser(TCP)
    target.join_in_mid_stream()
    target.feed([b"3.5", b"\n124.5\n125.5\n"])
    assert out == [124.5, 125.5]


def test_an_endless_line_is_a_gap_and_is_not_kept():
    target, out = parser(TCP)
    target.feed([b"1.5\n2.5\n"])
    for _ in range(20):
        target.feed([b"7" * 50_000])
        assert target.pending() < 70_000
    target.feed([b"\n3.5\n"])
    assert out == [1.5, 2.5, UNKNOWN, 3.5]


def test_a_datagram_ends_a_line():
    target, out = parser(UDP)
    target.feed([b"1.5", b"2.5\r\n3.5", b"4.5\n"])
    assert out == [1.5, 2.5, 3.5, 4.5]


def test_a_wrong_column_stops_the_source_at_once():
    target, _ = parser(TCP, column="volts")
    with pytest.raises(InputError, match="volts"):
        target.feed([b"n,v\n1,1.5\n2,2.5\n"])


def test_asterix_damage_is_a_gap_and_other_categories_are_not():
    target, out = parser(UDP, "radar", "address")
    first, second, third = plots(3)
    for datagram in (first, foreign(1), second[:-9], third):
        target.feed([datagram])
    assert out == [0, 1, UNKNOWN, 4, 5]


# As GNU Radio 3.10 serialises them: a tuple, a dictionary, a vector, three uniform vectors and an integer.
VALUES = [
    "0c000000020b0000000000000005043fd0000000000000",
    "090702000162000907020001610d000001000000000006",
    "08000000020500000000000000003ff00000000000000500000000000000003ff0000000000000",
    "0a080000000301003f8000004000000040400000",
    "0a0b00000001010000000000000000003ff0000000000000",
    "0a00000000030100010203",
    "03fffffffd",
]
TAGS = [b"\2\0\1k" + bytes.fromhex(value) + b"\1" for value in VALUES]
RATE = b"\2\0\7rx_rate" + bytes.fromhex("04410e848000000000") + b"\2\0\3src"


def test_gnuradio_tags_and_offsets():
    assert split_frame(tagged(7, [1], *TAGS, RATE))[1:] == (7, {"k": -3, "rx_rate": 250_000})
    target, out = parser(GNU)
    damaged = tagged(11, [9], TAGS[0])[:40]
    target.feed([tagged(5, [1, 2], *TAGS), tagged(10, [3]), damaged, tagged(12, [4]), tagged(0, [5])])
    assert out == [1, 2, ("gap", 3), 3, ("gap", 1), 4, UNKNOWN, 5]


def test_noise_never_stops_a_parser():
    generator = random.Random(0)
    for url, good, settings in [
        (GNU, tagged(0, [1.5, 2.5], *TAGS), {}),
        (UDP, packet(0, 1, 2), {"dtype": "int16", "header_bytes": 4, "counter_bytes": 1}),
        (TCP, b"\n1.5\n2.5\n", {}),
    ]:
        target, out = parser(url, **settings)
        target.feed([good])
        for _ in range(500):
            at = generator.randrange(len(good))
            target.feed([good[:at] + generator.randbytes(generator.randrange(3)) + good[at + 1 :]])
        assert len(out) > 200


@pytest.mark.parametrize(
    ("url", "settings", "message"),
    [
        ("127.0.0.1:5000", {}, "udp://HOST:PORT"),
        ("upd://127.0.0.1:5000", {}, "Did you mean 'udp'"),
        ("udp://:5000", {}, "0.0.0.0 listens on every interface"),
        ("tcp://127.0.0.1:99999", {}, "needs a host and a port"),
        ("udp://127.0.0.1:5000?interface=lo", {}, "for multicast"),
        ("serial:///dev/x?baud=9600", {}, "Settings go in --set"),
        ("serial:///dev/x?frame=9X1", {}, "such as 8N1"),
        ("folder://in?pattern=../*", {}, "file names such as"),
        ("file://", {}, "has no path"),
        (UDP, {"format": "raw"}, "dtype=int16"),
        (UDP, {"format": "asterix"}, "takes no ASTERIX"),
        (UDP, {"format": "text", "dtype": "int8"}, "Leave one of them out"),
        (UDP, {"dtype": "int16", "counter_bytes": 4}, "at least 4"),
        (UDP, {"counter_unit": "samples"}, "without counter_bytes"),
        (TCP, {"dtype": "int16", "counter_bytes": 4, "header_bytes": 4}, "packet_bytes"),
        (TCP, {"dtype": "int16", "packet_bytes": 7}, "not whole rows"),
        (GNU, {"packet_bytes": 8}, "do not apply"),
    ],
)
def test_mistakes_are_named(url, settings, message):
    with pytest.raises(InputError, match=message):
        Source.checked("oct", url, settings)
