"""Publisher and Subscriber over real sockets."""

import asyncio
import subprocess
import sys
import time

import msgpack
import numpy as np
import pytest
import zmq

from samplewise.protocols import (
    AsyncPublisher,
    AsyncSubscriber,
    Gap,
    InputError,
    Malformed,
    Message,
    Publisher,
    Restart,
    Subscriber,
    _link,
    _subscriber,
)
from tests.protocols.relay import Relay
from tests.support import PATIENCE_S, free_endpoint

TOPIC = "oct/bench/samples"


def take(subscriber, count):
    events = [subscriber.receive(PATIENCE_S) for _ in range(count)]
    assert None not in events
    return events


def seqs(events):
    return [event.body["seq"] if isinstance(event, Message) else event for event in events]


def send(publisher, messages, size=10, topic=TOPIC):
    for _ in range(messages):
        publisher.send(topic, {"samples": np.zeros(size, np.float32)})


def plain(seq, **fields):
    return [TOPIC.encode(), msgpack.packb({"v": 1, "seq": seq, "timestamp": time.time(), **fields})]


@pytest.fixture
def endpoint():
    return free_endpoint()


@pytest.fixture
def plain_pair(endpoint):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket, Subscriber(endpoint) as subscriber:
        socket.linger = 0
        socket.bind(endpoint)
        assert socket.poll(PATIENCE_S * 1000)
        socket.recv()
        yield socket, subscriber


def test_a_client_does_not_load_numba():
    code = "import sys, samplewise.protocols; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_messages_sent_before_anyone_listens_arrive_in_publishing_order(endpoint):
    with Publisher(endpoint) as publisher:
        topics = [f"rass/mast/{'ground' if n % 7 == 0 else 'samples'}" for n in range(1500)]
        for topic in topics:
            send(publisher, 1, topic=topic)
        with Subscriber(endpoint) as subscriber:
            assert [event.topic for event in take(subscriber, 1500)] == topics


@pytest.mark.parametrize("reverse", [False, True])
def test_the_subscriber_may_start_first_and_either_side_may_bind(endpoint, reverse):
    with Subscriber(endpoint, bind=reverse) as subscriber, Publisher(endpoint, bind=not reverse) as publisher:
        send(publisher, 50)
        assert seqs(take(subscriber, 50)) == list(range(50))


def test_ipc_endpoints_recover_too(tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('i')}/s"
    with Publisher(endpoint) as publisher:
        send(publisher, 3)
        with Subscriber(endpoint) as subscriber:
            assert seqs(take(subscriber, 3)) == [0, 1, 2]


def test_a_reader_that_stalls_past_the_high_water_mark_loses_nothing(endpoint):
    with Publisher(endpoint, history_mb=200) as publisher, Subscriber(endpoint) as subscriber:
        assert publisher.wait_for_subscriber(PATIENCE_S)
        send(publisher, 1200, size=30_000)
        assert seqs(take(subscriber, 1200)) == list(range(1200))


def test_a_short_cut_loses_nothing_even_if_nothing_follows_it(endpoint):
    with Publisher(endpoint) as publisher, Relay(endpoint) as relay, Subscriber(relay.endpoint) as subscriber:
        send(publisher, 5)
        before = take(subscriber, 5)
        relay.cut()
        send(publisher, 200)
        relay.mend()
        assert seqs(before + take(subscriber, 200)) == list(range(205))


def test_a_long_cut_gives_a_gap_with_the_exact_count(endpoint):
    sizes = np.random.default_rng(0).integers(100, 900, 300)
    with (
        Publisher(endpoint, history_mb=0.05) as publisher,
        Relay(endpoint) as relay,
        Subscriber(relay.endpoint) as subscriber,
    ):
        send(publisher, 1, size=sizes[0])
        take(subscriber, 1)
        relay.cut()
        for size in sizes[1:]:
            send(publisher, 1, size=size)
        relay.mend()
        (gap,) = take(subscriber, 1)
        assert gap == Gap(TOPIC, 1, gap.messages, sizes[1 : 1 + gap.messages].sum())
        assert 200 < gap.messages < 299
        assert seqs(take(subscriber, 299 - gap.messages)) == list(range(1 + gap.messages, 300))


def test_a_frozen_link_is_found_dead_and_replaced(endpoint, monkeypatch):
    monkeypatch.setattr(_link, "DEAD_AFTER_S", 1.0)
    with Publisher(endpoint) as publisher, Relay(endpoint) as relay, Subscriber(relay.endpoint) as subscriber:
        send(publisher, 1)
        take(subscriber, 1)
        relay.freeze()
        send(publisher, 3)
        assert seqs(take(subscriber, 3)) == [1, 2, 3]


def test_a_blocked_side_channel_gives_a_gap_and_not_a_stall(endpoint, monkeypatch):
    monkeypatch.setattr(_link, "DEAD_AFTER_S", 1.0)
    with Publisher(endpoint) as publisher, Relay(endpoint, ports=1) as relay:
        send(publisher, 4)
        with Subscriber(relay.endpoint) as subscriber:
            assert publisher.wait_for_subscriber(PATIENCE_S)
            send(publisher, 1)
            assert seqs(take(subscriber, 2)) == [Gap(TOPIC, 0, 4, 40), 4]


def test_what_a_heartbeat_brings_in_a_healthy_stream_is_not_marked_as_replayed(endpoint):
    with Publisher(endpoint) as publisher:
        send(publisher, 1)
        with Subscriber(endpoint) as subscriber:
            assert take(subscriber, 1)[0].replayed
            link = subscriber._links[0]
            while link._recovering or not link.connected:
                assert subscriber.receive(0.01) is None
            publisher._queues.send = lambda *_: None  # The live copy is still on its way.
            send(publisher, 1)
            assert not take(subscriber, 1)[0].replayed


@pytest.mark.parametrize("arrives", [True, False])
def test_a_heartbeat_declares_no_gap_for_messages_that_are_still_on_their_way(endpoint, arrives):
    with Publisher(endpoint, history_mb=0) as publisher:
        send(publisher, 1)
        with Subscriber(endpoint) as subscriber:
            take(subscriber, 1)
            link = subscriber._links[0]
            while link._recovering or not link.connected or not publisher.wait_for_subscriber(0):
                assert subscriber.receive(0.01) is None
            transmit, delayed = publisher._queues.send, []
            publisher._queues.send = lambda *frames: delayed.append(frames)
            send(publisher, 3)
            while not link._doubted:
                assert subscriber.receive(0.01) is None
            for frames in delayed if arrives else ():
                transmit(*frames)
            expected = [1, 2, 3] if arrives else [Gap(TOPIC, 1, 2, 20), 3]
            assert seqs(take(subscriber, len(expected))) == expected


def test_a_restart_is_told_from_a_gap(endpoint):
    with Subscriber(endpoint) as subscriber:
        with Publisher(endpoint) as publisher:
            send(publisher, 2)
            take(subscriber, 2)
        with Publisher(endpoint) as publisher:
            send(publisher, 4)
            assert seqs(take(subscriber, 5)) == [Restart(TOPIC), 0, 1, 2, 3]


def test_losses_at_the_instrument_reach_the_subscriber(endpoint):
    with Publisher(endpoint) as publisher, Subscriber(endpoint) as subscriber:
        for lost in (7, None):
            publisher.skip(TOPIC, lost)
            send(publisher, 1)
        assert seqs(take(subscriber, 4)) == [Gap(TOPIC, 0, 0, 7), 0, Gap(TOPIC, 1, 0, None), 1]


def test_a_late_display_gets_the_newest_message_of_each_topic(endpoint):
    with Publisher(endpoint, history_mb=0) as publisher:
        send(publisher, 3, topic="rass/slow/estimates")
        send(publisher, 40)
        with Subscriber(endpoint, latest=True) as subscriber:
            assert [(e.topic, e.body["seq"]) for e in take(subscriber, 2)] == [
                ("rass/slow/estimates", 2),
                (TOPIC, 39),
            ]


def test_a_slow_display_skips_its_backlog_and_is_told(endpoint, monkeypatch):
    with Publisher(endpoint) as publisher, Subscriber(endpoint, latest=True) as subscriber:
        assert publisher.wait_for_subscriber(PATIENCE_S)
        send(publisher, 1)
        take(subscriber, 1)
        send(publisher, 500)
        assert subscriber._links[0]._live.poll(PATIENCE_S * 1000)
        monkeypatch.setattr(_subscriber, "_STALE_AFTER_S", 0.0)
        events = take(subscriber, 1)
        while seqs(events)[-1] != 500:
            events += take(subscriber, 1)
        skipped = sum(event.messages for event in events if isinstance(event, Gap))
        assert skipped > 0
        assert skipped + sum(isinstance(event, Message) for event in events) == 500


def test_a_share_of_the_topics_is_all_that_crosses_the_link(endpoint):
    with (
        Publisher(endpoint) as publisher,
        Relay(endpoint) as relay,
        Subscriber(relay.endpoint, topics="oct/", _share=lambda topic: "/mine/" in topic) as subscriber,
    ):
        send(publisher, 1, topic="oct/mine/samples")
        take(subscriber, 1)
        deadline = time.monotonic() + PATIENCE_S
        while publisher._subscriptions != {b"oct/mine/samples"} and time.monotonic() < deadline:
            assert subscriber.receive(0.01) is None
            publisher.wait_for_subscriber(0)
        send(publisher, 50, size=10_000, topic="oct/other/samples")
        send(publisher, 1, topic="oct/mine/samples")
        assert seqs(take(subscriber, 1)) == [1]
        assert relay.bytes < 40_000


def test_a_plain_publisher_gets_gaps_duplicates_and_restarts_sorted_out(plain_pair):
    socket, subscriber = plain_pair
    repeated = plain(6)
    for frames in (plain(5), repeated, repeated, plain(9), plain(0)):
        socket.send_multipart(frames)
    assert seqs(take(subscriber, 6)) == [5, 6, Gap(TOPIC, 7, 2, None), 9, Restart(TOPIC), 0]


def test_malformed_messages_are_named_and_the_stream_goes_on(plain_pair):
    socket, subscriber = plain_pair
    bad = {
        "frames": [TOPIC.encode()],
        "UTF-8": [b"\xff", b""],
        "not a msgpack": [TOPIC.encode(), b"\xc1"],
        "limit is": [TOPIC.encode(), bytes(17 << 20)],
    }
    for frames in (*bad.values(), plain(0)):
        socket.send_multipart(frames)
    *refused, good = take(subscriber, 5)
    assert all(cause in event.cause for cause, event in zip(bad, refused, strict=True))
    assert good.body["seq"] == 0


@pytest.mark.parametrize("wire", ["msgpack", "json"])
def test_a_stored_message_that_is_refused_does_not_block_the_rest(endpoint, wire):
    with Publisher(endpoint, wire=wire) as publisher:
        publisher.send(TOPIC, {"deep": [[[[[[[[[[1]]]]]]]]]]})
        send(publisher, 1)
        with Subscriber(endpoint) as subscriber:
            refused, good = take(subscriber, 2)
            assert isinstance(refused, Malformed)
            assert good.body["seq"] == 1


def test_nonsense_on_the_side_channel_does_not_stop_replays(endpoint):
    with Publisher(endpoint) as publisher, zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        send(publisher, 1)
        dealer.connect(f"tcp://127.0.0.1:{int(endpoint.rpartition(':')[2]) + 1}")
        good = {"v": 1, "id": 3, "prefixes": [""], "positions": {}}
        for request in (
            7,
            [],
            {"v": 1},
            {**good, "prefixes": [1]},
            {**good, "positions": {TOPIC: [[], 1]}},
            good,
        ):
            dealer.send(msgpack.packb(request))
        assert dealer.poll(PATIENCE_S * 1000)
        header, topic, _ = dealer.recv_multipart()
        assert (msgpack.unpackb(header)["id"], topic) == (3, TOPIC.encode())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.send("oct/samples", {}), "KIND/STREAM/WHAT"),
        (lambda p: p.send(TOPIC, {"seq": 1}), "reserved"),
        (lambda p: p.send(TOPIC, {"x": object()}), "cannot be sent"),
        (lambda p: p.send(TOPIC, {"x": np.zeros(3 << 20)}), "smaller blocks"),
    ],
)
def test_a_refused_send_takes_no_sequence_number(endpoint, call, words):
    with Publisher(endpoint) as publisher:
        with pytest.raises(InputError, match=words):
            call(publisher)
        assert publisher.send(TOPIC, {}) == 0


def test_a_taken_port_is_explained(endpoint):
    with Publisher(endpoint), pytest.raises(InputError, match=r"P\+1"):
        Publisher(endpoint)


async def test_asyncio_clients_and_cancellation(endpoint):
    async with AsyncPublisher(endpoint) as publisher:
        assert not await publisher.wait_for_subscriber(0.01)
        async with AsyncSubscriber(endpoint) as subscriber:
            assert await publisher.wait_for_subscriber(PATIENCE_S)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(subscriber.receive(), 0.02)
            await publisher.skip(TOPIC, 2)
            await publisher.send(TOPIC, {"samples": np.arange(3, dtype=">i2")}, end=True)
            assert await subscriber.receive(PATIENCE_S) == Gap(TOPIC, 0, 0, 2)
            message = await anext(aiter(subscriber))
            assert (message.body["samples"].tolist(), message.body["end"]) == ([0, 1, 2], True)
