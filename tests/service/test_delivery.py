"""Files, recordings and pipes are done with a row only once it is delivered or can be read again."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from samplewise.protocols import Message, Subscriber
from samplewise.service._node.report import Report
from samplewise.service._node.silences import Mark
from samplewise.service._node.store import Store
from tests.service.streams import bodies, events_until, is_end, start_node
from tests.support import PATIENCE_S, free_endpoint

STORED = Path(__file__).parent.parent / "stored"


def fringe(path, samples):
    values = (1000 * np.cos(0.6 * np.arange(samples))).astype("<f8")
    values.tofile(path)
    return values


def test_a_backlog_larger_than_the_history_survives_the_end_of_node_and_source(processes, tmp_path):
    total, samples, output = len(fringe(tmp_path / "a.bin", 3_000_000)), free_endpoint(), free_endpoint()
    settings = ["--set=dtype=float64", "--set=history_mb=0.1", f"--set=bookmark={tmp_path / 'b.json'}"]

    def start():
        options = {"source": samples, "output": output, "method": "kalman", "checkpoint_s": 0.05}
        node, _, _ = start_node(processes, "oct", "--state", tmp_path / "state", **options)
        return node, processes.start(
            "source", "oct", f"file://{tmp_path}/a.bin", "--publish", samples, *settings
        )

    with Subscriber(output, topics="oct/live/estimates") as subscriber:
        for how, samples_done in ((signal.SIGKILL, 100_000), (signal.SIGINT, 600_000)):
            node, source = start()
            events_until(subscriber, lambda message, n=samples_done: message.body["first_sample"] > n)
            source.stop(how)
            node.stop(how)
    start()
    with Subscriber(output, topics="oct/live/status") as subscriber:
        last = events_until(subscriber, lambda message: message.body["processed_samples"] >= total)[-1].body
    assert (last["processed_samples"], last["gaps"]) == (total, 0)


@pytest.mark.parametrize("feeder", ["play", "source"])
def test_a_feeder_stays_for_a_slow_reader_and_does_not_exit_with_0_without_it(processes, tmp_path, feeder):
    values = fringe(tmp_path / "a.bin", 50_000)

    def start(endpoint):
        what = (tmp_path / "a.bin", "--speed=0", "--linger=0") if feeder == "play" else ("-",)
        with (tmp_path / "a.bin").open() as pipe:
            return processes.start(
                feeder, "oct", *what, "--publish", endpoint, "--set=dtype=float64", stdin=pipe
            )

    waits, stopped = free_endpoint(), free_endpoint()
    with Subscriber(waits) as slow, Subscriber(stopped) as abandoned:
        feeders = start(waits), start(stopped)
        events = [slow.receive(PATIENCE_S)]
        abandoned.receive(PATIENCE_S)
        for each in feeders:
            each.expect("waiting for subscribers")
        assert feeders[1].stop() == 3
        feeders[1].expect("not delivered")
        events += events_until(slow, is_end)
        assert feeders[0].wait(PATIENCE_S) == 0
    np.testing.assert_array_equal(
        np.concatenate([b.get("samples", []) for b in bodies(events, "samples")]), values
    )


@pytest.mark.parametrize(("name", "first", "offsets"), [("outbox-1", 0, [0, 10]), ("bookmark-1", 10, [0])])
def test_a_source_goes_on_from_what_was_stored(processes, tmp_path, name, first, offsets):
    """Both had read 0 to 9. The one with an outbox was killed before its reader had confirmed a row."""
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "rows.csv").open("a") as file:
        file.write("10\n11\n")
    endpoint = free_endpoint()
    settings = ("--set=bookmark=bookmark.json", "--set=settle_s=0")
    processes.start("source", "oct", "file://rows.csv", "--publish", endpoint, *settings, cwd=tmp_path)
    with Subscriber(endpoint) as subscriber:
        events = events_until(subscriber, lambda message: 11 in message.body["samples"])
    assert all(isinstance(event, Message) for event in events)
    assert [row for event in events for row in event.body["samples"]] == list(range(first, 12))
    assert [event.body["offset"] for event in events] == offsets


def test_a_nodes_stored_marks_of_silence_are_read(tmp_path):
    shutil.copytree(STORED / "marks-1", tmp_path, dirs_exist_ok=True)
    with Store(tmp_path, "rass", 0, Report("rass", CollectorRegistry())) as store:
        assert list(store.notes("a")) == [
            Mark("samples", "stored", 0, 1.0),
            Mark("samples", "stored", 0, 30.0),
        ]


def test_files_of_one_age_are_published_in_natural_order(processes, tmp_path):
    for number in (10, 2, 1):
        (tmp_path / f"{number}.csv").write_text(f"samples\n{number}\n")
        os.utime(tmp_path / f"{number}.csv", (1e9, 1e9))
    endpoint, settings = free_endpoint(), ("--set=bookmark=.b.json", "--set=settle_s=0")
    processes.start("source", "oct", f"folder://{tmp_path}", "--publish", endpoint, *settings, cwd=tmp_path)
    with Subscriber(endpoint) as subscriber:
        assert [subscriber.receive(PATIENCE_S).body["samples"][0] for _ in range(3)] == [1, 2, 10]
