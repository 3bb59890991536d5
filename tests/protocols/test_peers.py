"""No peer makes another wait or grow, and no address is taken or missed in silence."""

import socket
import threading

import numpy as np
import psutil
import pytest
import zmq

from samplewise.protocols import Gap, InputError, Publisher, Subscriber
from tests.protocols.test_streams import TOPIC, send, seqs, take
from tests.protocols.test_streams import plain as plain_message
from tests.service.streams import events_until
from tests.support import PATIENCE_S, free_endpoint, free_port


def test_a_subscriber_that_joins_late_and_stops_reading_costs_bounded_memory():
    endpoint, block, memory = free_endpoint(), {"samples": np.ones(1 << 18, "u1")}, psutil.Process()
    with Publisher(endpoint, history_mb=1) as publisher:
        publisher.send(TOPIC, block)
        with Subscriber(endpoint) as late:
            assert take(late, 1)[0].replayed
            assert publisher.wait_for_subscriber()
            before = memory.memory_info().rss
            for _ in range(2000):
                publisher.send(TOPIC, block)
            # Both ends' queues are in this process. Unbounded, they would take 500 MiB.
            assert memory.memory_info().rss - before < 128 << 20


@pytest.mark.parametrize("before", [3, 40, 700, 1500])
def test_live_messages_still_flow_after_a_large_one(before):
    """With a plain peer, no replay can hide a connection that stands still."""
    endpoint = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.XPUB) as plain, Subscriber(endpoint) as subscriber:
        plain.bind(endpoint)
        plain.recv()
        for seq, size in enumerate([1] * before + [9 << 20] + [1] * 1100):
            plain.send_multipart(plain_message(seq, data=bytes(size)))
            assert seqs(take(subscriber, 1)) == [seq]
    with Publisher(endpoint) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.rcvtimeo = PATIENCE_S * 1000
        plain.connect(endpoint)
        plain.subscribe(b"")
        assert publisher.wait_for_subscriber(PATIENCE_S)
        for size in [1] * before + [3 << 20] + [1] * 100:
            send(publisher, 1, size)
            assert len(plain.recv_multipart()[1]) > 4 * size


def test_a_reader_that_keeps_up_loses_nothing_beside_one_that_has_stopped():
    endpoint, memory = free_endpoint(), psutil.Process()
    with (
        Publisher(endpoint, history_mb=1) as publisher,
        Subscriber(endpoint) as stopped,
        Subscriber(endpoint) as reading,
    ):
        send(publisher, 1, 1 << 16)
        assert seqs(take(stopped, 1) + take(reading, 1)) == [0, 0]
        before = memory.memory_info().rss
        for seq in range(1, 1500):
            send(publisher, 1, 1 << 16)
            assert seqs(take(reading, 1)) == [seq]
        assert memory.memory_info().rss - before < 128 << 20
        events = events_until(stopped, lambda message: message.body["seq"] == 1499)
    assert sum(event.messages if isinstance(event, Gap) else 1 for event in events) == 1499


def test_a_name_that_is_slow_to_resolve_holds_up_no_other_input(monkeypatch):
    answer, ports, look_up = threading.Event(), (free_port(), free_port()), socket.getaddrinfo

    def slowly(name, *arguments, **options):
        answer.wait()
        return look_up("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    with (
        Publisher(str(ports[0])) as slow,
        Publisher(str(ports[1])) as quick,
        Subscriber([f"tcp://slow.invalid:{ports[0]}", str(ports[1])]) as subscriber,
    ):
        send(slow, 1, topic="oct/slow/samples")
        send(quick, 3)
        assert [event.topic for event in take(subscriber, 3)] == [TOPIC] * 3
        answer.set()
        assert take(subscriber, 1)[0].topic == "oct/slow/samples"


def test_a_name_with_only_an_ipv6_address_connects(monkeypatch):
    port, look_up = free_port(), socket.getaddrinfo
    try:
        publisher = Publisher(f"tcp://[::1]:{port}")
    except InputError:
        pytest.skip("this machine has no IPv6 loopback")
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *rest, **options: look_up("::1", *rest, **options))
    with publisher, Subscriber(f"tcp://six.invalid:{port}") as subscriber:
        send(publisher, 2)
        assert seqs(take(subscriber, 2)) == [0, 1]


def test_an_ipc_path_that_is_taken_is_left_alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("i")
    (folder / "notes.txt").write_text("keep")
    with pytest.raises(InputError, match="a file of that name exists"):
        Publisher(f"ipc://{folder}/notes.txt")
    assert (folder / "notes.txt").read_text() == "keep"
    with Publisher(f"ipc://{folder}/a") as first:
        with pytest.raises(InputError, match="another program"):
            Publisher(f"ipc://{folder}/a")
        with Subscriber(f"ipc://{folder}/a") as subscriber:
            send(first, 1)
            assert seqs(take(subscriber, 1)) == [0]
    with socket.socket(socket.AF_UNIX) as crashed:
        crashed.bind(f"{folder}/b")
    Publisher(f"ipc://{folder}/b").close()
