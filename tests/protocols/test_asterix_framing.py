"""The decoder finds every sound block, whatever lies around it, and survives anything."""

import gzip
import random
import struct

import dpkt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplewise.protocols._formats.asterix import Decoder, is_asterix
from tests.asterix_support import (
    FRAMINGS,
    addresses,
    block,
    ethernet,
    foreign,
    ip,
    plot,
    plots,
    udp,
    write_capture,
)

BLOCKS = plots(40)
ALL = list(range(80))


@pytest.fixture
def read(tmp_path):
    def read(data):
        path = tmp_path / "recording"
        if isinstance(data, bytes):
            path.write_bytes(data)
        else:
            path = data
        assert is_asterix(path)
        decoder = Decoder()
        return addresses(decoder.read(path)), decoder.counts

    return read


def test_other_categories_and_padding_are_counted(read):
    data = b"".join(foreign(n) + each + bytes(n % 3) + foreign(n, 62) for n, each in enumerate(BLOCKS))
    assert read(data) == (ALL, {"cat008_blocks": 40, "cat062_blocks": 40, "padding_bytes": 39})


def test_zeros_inside_a_block_are_allowed(read):
    assert read(b"".join(block(48, plot(n) + bytes(n % 3)) for n in ALL)) == (ALL, {})


def test_a_file_of_other_categories_gives_no_plots(read):
    assert read(b"".join(map(foreign, range(5000)))) == ([], {"cat008_blocks": 5000})


@pytest.mark.parametrize("name", FRAMINGS)
def test_recorders_framings(read, name):
    frames = [FRAMINGS[name](each + foreign(n) * (n % 2), n) for n, each in enumerate(BLOCKS)]
    assert read(b"".join(frames)) == (ALL, {"cat008_blocks": 20})
    assert read(b"Recorded on 03/04/24".ljust(128) + b"".join(frames))[0] == ALL
    decoder = Decoder()
    assert addresses(map(decoder.decode, frames)) == ALL


@pytest.mark.parametrize("size", [1, 5, 10, 24])
def test_an_unknown_framing(read, size):
    frames = [random.Random(n).randbytes(size) + each for n, each in enumerate(BLOCKS)]
    assert read(b"".join(frames))[0] == ALL
    assert addresses(map(Decoder().decode, frames)) == ALL


@pytest.mark.parametrize("length", [0, 2, 3, 20, 200, 1000, 65535])
def test_a_wrong_length_costs_one_block(read, length):
    wrong = b"\x30" + struct.pack(">H", length) + BLOCKS[7][3:]
    found, counts = read(b"".join([*BLOCKS[:7], wrong, *BLOCKS[8:]]))
    assert found == ALL[:14] + ALL[16:]
    assert counts["damaged_blocks"] == 1


@pytest.mark.parametrize("where", [0, 7, 39])
def test_a_block_cut_anywhere_costs_only_itself(where):
    for size in range(1, len(BLOCKS[where])):
        decoder = Decoder()
        data = b"".join([*BLOCKS[:where], BLOCKS[where][:size], *BLOCKS[where + 1 :]])
        assert addresses(decoder.feed(data, final=True)) == ALL[: 2 * where] + ALL[2 * where + 2 :], size
        assert decoder.counts


def test_a_long_file_with_a_long_hole(read):
    data = b"".join(BLOCKS) * 200
    found, counts = read(data + random.Random(0).randbytes(900_000) + data)
    assert found == ALL * 400
    assert 800_000 < counts["unknown_bytes"] <= 900_000


def test_a_second_sensor_is_found_behind_unknown_headers(read):
    frames = [b"\x55" * 7 + block(48, plot(n, sensor=0x0102 + n % 3)) for n in ALL]
    assert read(b"".join(frames))[0] == ALL


def test_gzip_whole_and_cut_short(read):
    data = gzip.compress(b"".join(BLOCKS))
    assert read(data) == (ALL, {})
    found, counts = read(data[: len(data) // 2])
    assert found == ALL[: len(found)] and len(found) > 20
    assert counts["damaged_files"] == 1


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"time_s,x_m,y_m\n" + b"0.0,10.5,20.5\n" * 20_000,
        ("0;10,5;20°\r\n" * 20_000).encode("utf-16"),
        ('"время";"дальность"\n' + "0;цель\n" * 20_000).encode(),
        random.Random(1).randbytes(200_000),
        np.sin(np.arange(50_000.0)).tobytes(),
        (1000 * np.sin(np.arange(50_000.0))).astype("<i2").tobytes(),
        bytes(100_000),
    ],
    ids=range(8),
)
def test_other_files_are_not_taken_for_asterix(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert not is_asterix(tmp_path / "file")


def _vlan(data):
    frame = ethernet(ip(udp(data)))
    return frame[:12] + b"\x81\x00\x00\x05" + frame[12:]


def _ipv6(data):
    return ethernet(dpkt.ip6.IP6(src=bytes(16), dst=bytes(16), nxt=17, plen=len(data) + 8, data=udp(data)))


LINKS = {
    "ethernet": (1, lambda data: ethernet(ip(udp(data))) + b"\x12\x34\x56\x78"),
    "vlan": (1, _vlan),
    "ipv6": (1, _ipv6),
    "ip options": (1, lambda data: ethernet(ip(udp(data), hl=6, opts=b"\1\1\1\1"))),
    "802.3": (1, lambda data: bytes(12) + struct.pack(">H3B", len(data) + 3, 0x80, 0x80, 3) + data),
    "oradis": (1, lambda data: ethernet(ip(udp(FRAMINGS["oradis"](data, 9))))),
    "loopback": (0, lambda data: bytes(dpkt.loopback.Loopback(family=2, data=ip(udp(data))))),
    "bare": (101, lambda data: bytes(ip(udp(data)))),
    "any": (113, lambda data: bytes(dpkt.sll.SLL(data=ip(udp(data))))),
    "any 2": (276, lambda data: bytes(dpkt.sll2.SLL2(data=ip(udp(data))))),
}


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize("link", LINKS)
def test_captures(read, tmp_path, writer, link):
    linktype, frame = LINKS[link]
    assert read(write_capture(tmp_path / "c", map(frame, BLOCKS), writer, linktype=linktype)) == (ALL, {})


def test_a_big_endian_capture(read):
    frames = [ethernet(ip(udp(each))) for each in BLOCKS]
    packets = b"".join(struct.pack(">4I", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    assert read(struct.pack(">I2H4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + packets) == (ALL, {})


def test_fragments_other_traffic_and_a_cut_end(read, tmp_path):
    whole = bytes(udp(b"".join(BLOCKS[:39])))
    fragments = [
        ethernet(ip(whole[at : at + 1480], id=7, mf=at + 1480 < len(whole), offset=at // 8))
        for at in range(0, len(whole), 1480)
    ]
    arp = bytes(dpkt.ethernet.Ethernet(type=0x0806, data=dpkt.arp.ARP()))
    frames = [arp, *fragments[::-1], ethernet(ip(udp(b"some other service"))), ethernet(ip(udp(BLOCKS[39])))]
    found, counts = read(write_capture(tmp_path / "c", frames).read_bytes()[:-5])
    assert len(fragments) > 1
    assert (found, counts) == (ALL[:78], {"other_packets": 1, "unknown_bytes": 18, "damaged_files": 1})


def test_tcp_in_a_capture_with_a_segment_sent_twice(read, tmp_path):
    data = b"".join(BLOCKS)
    starts = [0, 500, 500, 800, *range(1300, len(data), 500)]
    segments = [dpkt.tcp.TCP(seq=(at - 900) % 2**32, data=data[at : at + 500]) for at in starts]
    assert read(write_capture(tmp_path / "c", [ethernet(ip(each, 6)) for each in segments])) == (ALL, {})


@given(st.sampled_from([None, *FRAMINGS]), st.lists(st.integers(1, 300), min_size=1))
def test_a_stream_may_be_cut_anywhere(framing, sizes):
    frame = FRAMINGS.get(framing, lambda data, n: data)
    data = b"".join(frame(foreign(n) + each, n) for n, each in enumerate(BLOCKS[:12]))
    decoder, found, position = Decoder(), [], 0
    while position < len(data):
        size = sizes[position % len(sizes)]
        found += addresses(decoder.feed(data[position : position + size]))
        position += size
    assert found == ALL[:24]
    assert framing or decoder.counts == {"cat008_blocks": 12}


@given(st.lists(st.tuples(st.integers(3, 39), st.binary(min_size=1, max_size=200)), max_size=6))
def test_junk_between_blocks_loses_none(insertions):
    junk = dict(insertions)
    data = b"".join(junk.get(n, b"") + each for n, each in enumerate(BLOCKS))
    assert [a for a in addresses(Decoder().feed(data, final=True)) if a in ALL] == ALL


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice([1, 3, 20])):
        at, size = generator.randrange(len(data) + 1), generator.choice([0, 1, 1, 1, 2, 30])
        fill = generator.choice(
            [generator.randbytes(size), b"\xff" * size, bytes(size), b"\x30", b"\x22", b"\n"]
        )
        data[at : at + generator.choice([size, 1])] = fill
    return bytes(data)


def test_fuzz(tmp_path):
    """Whatever comes in, well-formed blocks come out, and the decoder then reads good input as before."""
    raw = b"".join(BLOCKS[:6]) + block(34, bytes.fromhex("ec1702014252870281884040")) + foreign(1)
    raw += block(10, bytes.fromhex("f2000701603000000010fff0"))
    frames = [LINKS[link][1](raw) for link in ("ethernet", "vlan", "ipv6")]
    frames.append(ethernet(ip(dpkt.tcp.TCP(data=raw), 6)))
    files = [
        write_capture(tmp_path / "c", frames, w).read_bytes() for w in (dpkt.pcap.Writer, dpkt.pcapng.Writer)
    ]
    files += [FRAMINGS["final"](raw, 1) * 2, gzip.compress(raw)]
    generator, decoder, rows = random.Random(0), Decoder(), 0
    for turn in range(2500):
        data = mutated(raw, generator)
        blocks = [decoder.decode(data), *decoder.feed(data, final=turn % 3 == 0)]
        if turn % 4 == 0:
            (tmp_path / "c").write_bytes(mutated(generator.choice(files), generator))
            is_asterix(tmp_path / "c")
            blocks += decoder.read(tmp_path / "c")
        for each in blocks:
            assert {len(value) for value in each.values() if np.ndim(value)} == {len(each["time_s"])}
            assert not np.isinf(each["range_m"]).any()
            rows += len(each["time_s"])
    assert rows > 20_000 and decoder.counts["damaged_blocks"] > 1000
    assert addresses([decoder.decode(b"".join(BLOCKS))]) == ALL


@pytest.mark.parametrize(
    "unit", [b"\x30\x0f\xff\x80", b"\x30\x0f\xfe\x80\x80\x80", b"\xff", b"\x0a\x01\x81", b"\1\0\4\x80"]
)
def test_input_made_to_be_slow_ends(unit):
    assert addresses(Decoder().feed(unit * (60_000 // len(unit)) + b"".join(BLOCKS), final=True))[-80:] == ALL


def test_a_header_that_fits_by_chance_swallows_nothing(read):
    inside = b"".join(BLOCKS[2:30])
    header = struct.pack(">H", len(foreign(0)) + len(inside) + 4)
    data = b"".join([*BLOCKS[:2], header, foreign(0), block(99, b"\x80" + inside), *BLOCKS[30:]])
    assert read(data)[0] == ALL
