"""TCP segments of a capture, put back in order."""

from collections import Counter

import dpkt
import numpy as np
import pytest

from samplewise.protocols._formats.asterix.tcp import Streams

DATA = np.random.default_rng(0).bytes(6000)


def joined(segments):
    """The unbroken runs of bytes, and the counts. A segment is its number and its data, or None for a SYN."""
    counts, runs = Counter(), [b""]
    streams = Streams(counts)
    frames = [
        dpkt.tcp.TCP(seq=at % 2**32, flags=2 if data is None else 16, data=data or b"")
        for at, data in segments
    ]
    for _, data in [
        *(each for frame in frames for each in streams.add(b"key", bytes(frame))),
        *streams.finish(),
    ]:
        runs += [runs.pop() + data] if data else [b""]
    return list(filter(None, runs)), counts


def cut(data, first, size=10):
    return [(first + at, data[at : at + size]) for at in range(0, len(data), size)]


@pytest.mark.parametrize("seed", range(5))
def test_late_repeated_and_overlapping_segments(seed):
    random, first = np.random.default_rng(seed), 2**32 - 3000
    segments = cut(DATA, first) + cut(DATA, first, 35)[::3]
    segments.sort(key=lambda each: each[0] + random.uniform(0, 500))
    assert joined([(first - 1, None), *segments]) == ([DATA], {})


def test_a_segment_that_never_comes_is_counted_and_breaks_the_run():
    segments = cut(DATA, 77)
    del segments[3]
    assert joined(segments) == ([DATA[:30], DATA[40:]], {"lost_tcp_bytes": 10})


@pytest.mark.parametrize("again", [5000, 10**9])
def test_a_second_connection_between_the_same_ports(again):
    first, second = cut(DATA[:900], 5000), cut(DATA[900:], again)
    assert joined([*first, (again - 1, None), *second]) == ([DATA[:900], DATA[900:]], {})
    assert joined([*first, *second]) == ([DATA[:900], DATA[900:]], {"broken_connections": 1})
