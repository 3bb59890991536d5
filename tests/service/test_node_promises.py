"""Bounded latency in silence and beside large input, and every loss on the status topic."""

import numpy as np
import pytest

from samplewise.protocols import Message, Publisher, Subscriber
from samplewise.service import _kinds, estimator, run
from samplewise.service._running.slices import slices
from tests.service.streams import KINDS, bodies, events_until, has_ended, is_end, simulated, start_node
from tests.support import free_endpoint

FRINGE = (40 * np.cos(0.7 * np.arange(1000))).astype("f4")
BLOCK = {"samples": FRINGE}


def status_with(subscriber, **fields):
    return events_until(subscriber, lambda message: fields.items() <= message.body.items())[-1].body


def gaps(events):
    return [(s["gap"]["reason"], s["gap"]["samples"]) for s in bodies(events, "status") if "gap" in s]


@pytest.mark.parametrize("name", KINDS)
def test_slices_hold_all_samples_and_give_the_estimates_of_the_whole(name):
    kind, whole, sliced, cuts = _kinds.load(name), estimator(name), estimator(name), 0
    for block in simulated(name, 3):
        largest = max(np.size(value) for value in block.values())
        pieces = list(slices(kind, block, largest // 3) or [(block, kind.count(block))])
        assert [count for _, count in pieces] == [kind.count(piece) for piece, _ in pieces]
        assert sum(count for _, count in pieces) == kind.count(block)
        cuts += len(pieces) - 1
        whole.feed(block)
        for piece, _ in pieces:
            sliced.feed(piece)
    assert cuts
    np.testing.assert_equal(kind.rows(sliced.finish()[-1].fields), kind.rows(whole.finish()[-1].fields))


def test_a_small_stream_is_served_between_the_slices_of_a_large_block(processes):
    _, source, output = start_node(processes, "oct", threads=1)
    large = np.tile(FRINGE, 1500)
    with Publisher(source) as publisher, Subscriber(output) as subscriber:
        publisher.send("oct/large/samples", {"samples": large}, end=True)
        events = events_until(subscriber, lambda message: message.topic == "oct/large/estimates")
        publisher.send("oct/small/samples", BLOCK, end=True)
        events += events_until(subscriber, has_ended)
        assert events[-1].topic == "oct/small/status"
        events += events_until(subscriber, has_ended)
    estimates = bodies(events, "large/estimates")
    assert sum(body["count"] for body in estimates) == events[-1].body["processed_samples"] == len(large)
    took_ms = 1e3 * (estimates[-2]["timestamp"] - estimates[0]["timestamp"])
    assert events[-1].body["latency_ms"]["max"] >= took_ms


def test_a_silence_ends_a_sounding_alike_live_after_a_crash_and_in_a_recording(processes, tmp_path):
    blocks = [{k: v for k, v in block.items() if k != "complete"} for block in simulated("rass", 3)]
    ends = {"source": free_endpoint(), "output": free_endpoint(), "checkpoint_s": 1000}
    node, source, output = start_node(processes, "rass", "--state", tmp_path / "state", **ends)
    recorder = processes.start("record", source, output, "-o", tmp_path / "all.mcap")
    recorder.expect("ready")
    with Publisher(source) as publisher, Subscriber(output, topics="rass/a/") as subscriber:
        publisher.send("rass/a/samples", blocks[0])
        assert status_with(subscriber, state="running")["held_samples"] == len(blocks[0]["height_m"])
        events = events_until(subscriber, lambda message: message.topic == "rass/a/estimates")
        node.kill()
        node.wait()
        publisher.send("rass/a/samples", blocks[1])
        publisher.send("rass/a/samples", blocks[2], end=True)
        start_node(processes, "rass", "--state", tmp_path / "state", **ends)
        events += events_until(subscriber, is_end)
        assert recorder.stop() == 0
    assert all(isinstance(event, Message) for event in events if event.topic.endswith("/estimates"))
    live = np.concatenate([body["virtual_temperature_c"] for body in bodies(events, "estimates")])
    assert len(live) == sum(len(block["height_m"]) for block in blocks)
    np.testing.assert_array_equal(live, run("rass", tmp_path / "all.mcap")["virtual_temperature_c"])


def test_a_loss_before_a_silence_is_published_at_once_and_counted_once(processes):
    _, source, output = start_node(processes, "oct", method="kalman")
    with Publisher(source) as publisher, Subscriber(output) as subscriber:
        publisher.send("oct/a/samples", BLOCK)
        publisher.skip("oct/a/samples", 70)
        status_with(subscriber, lost_samples=70)
        publisher.skip("oct/a/samples", 5)
        publisher.send("oct/a/samples", BLOCK, end=True)
        events = events_until(subscriber, has_ended)
    assert (events[-1].body["processed_samples"], events[-1].body["lost_samples"]) == (2000, 75)
    last = bodies(events, "estimates")[-1]
    assert last["first_sample"] + last["count"] == 2075


def test_a_stream_that_is_refused_says_so_and_counts_what_it_missed(processes):
    _, source, output = start_node(processes, "oct", method="kalman", max_streams=1)
    with Publisher(source) as publisher, Subscriber(output, topics="oct/second/") as subscriber:
        for stream in ("first", "second", "second"):
            publisher.send(f"oct/{stream}/samples", BLOCK)
        assert "max_streams" in status_with(subscriber, state="refused", lost_samples=2000)["error"]
        with Subscriber(output, topics="oct/first/status") as first:
            publisher.send("oct/first/samples", {}, end=True)
            events_until(first, has_ended)
        publisher.send("oct/second/samples", BLOCK, end=True)
        last = status_with(subscriber, state="ended")
    assert (last["processed_samples"], last["lost_samples"]) == (1000, 2000)


def test_a_node_names_an_idle_setting_another_kind_and_a_second_publisher(processes):
    other = free_endpoint()
    node, source, output = start_node(processes, "oct", "--input", other, method="kalman", checkpoint_s=1)
    assert "checkpoint_s" in node.expect("setting ignored")["cause"]
    with Publisher(other) as foreign:
        foreign.send("gyro/a/samples", BLOCK)
        assert "gyro" in node.expect("input is of another kind")["fix"]
    with Publisher(source) as first, Publisher(other) as second, Subscriber(output) as subscriber:
        first.send("oct/a/samples", BLOCK)
        status_with(subscriber, processed_samples=1000)
        second.send("oct/a/samples", BLOCK)
        assert "Two publishers" in status_with(subscriber, malformed=1)["error"]
        first.send("oct/a/samples", BLOCK, end=True)
        assert status_with(subscriber, state="ended")["processed_samples"] == 2000


def test_publishers_that_take_turns_on_a_bound_input_repeat_nothing(processes):
    node, source, output = start_node(processes, "oct", "--bind-input", method="kalman")
    with (
        Publisher(source, bind=False) as first,
        Publisher(source, bind=False) as second,
        Subscriber(output) as subscriber,
    ):
        for publisher in (first, second) * 10:
            publisher.send("oct/a/samples", BLOCK)
            subscriber.receive(0.02)
        assert "Two publishers" in node.expect("malformed")["cause"]
        assert node.stop() == 0
        assert status_with(subscriber, state="stopped")["processed_samples"] <= 20 * len(FRINGE)
