"""No peer makes another wait or grow, and no address is taken or missed in silence."""

import socket
import threading

import numpy as np
import psutil
import pytest

from samplewise.protocols import InputError, Publisher, Subscriber
from tests.protocols.test_streams import TOPIC, send, seqs, take
from tests.support import free_endpoint, free_port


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
