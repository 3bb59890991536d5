"""Files, recordings and pipes are done with a row only once it is delivered or can be read again."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from samplewise.protocols import Message, Subscriber
from tests.service.streams import bodies, events_until, is_end, start_node
from tests.support import PATIENCE_S, free_endpoint

STORED = Path(__file__).parent.parent / "stored" / "outbox-1"


def fringe(path, samples):
    values = (1000 * np.cos(0.6 * np.arange(samples))).astype("<f8")
    values.tofile(path)
    return values


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_backlog_larger_than_the_history_survives_the_end_of_node_and_source(processes, tmp_path, how):
    total, samples, output = len(fringe(tmp_path / "a.bin", 3_000_000)), free_endpoint(), free_endpoint()
    settings = ["--set=dtype=float64", "--set=history_mb=0.1", f"--set=bookmark={tmp_path / 'b.json'}"]

    def start():
        options = {"source": samples, "output": output, "method": "kalman", "checkpoint_s": 0.05}
        node, _, _ = start_node(processes, "oct", "--state", tmp_path / "state", **options)
        return node, processes.start(
            "source", "oct", f"file://{tmp_path}/a.bin", "--publish", samples, *settings
        )

    with Subscriber(output, topics="oct/live/estimates") as subscriber:
        node, source = start()
        events_until(subscriber, lambda message: message.body["first_sample"] > 100_000)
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


def test_a_stored_outbox_gives_what_its_killed_source_owed_and_goes_on(processes, tmp_path):
    """Its source had read `rows.csv`, 0 to 9, and was killed before its reader had confirmed a row."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "rows.csv").open("a") as file:
        file.write("10\n11\n")
    endpoint, rows, events = free_endpoint(), [], []
    settings = ("--set=bookmark=bookmark.json", "--set=settle_s=0")
    processes.start("source", "oct", "file://rows.csv", "--publish", endpoint, *settings, cwd=tmp_path)
    with Subscriber(endpoint) as subscriber:
        while len(rows) < 12:
            events.append(subscriber.receive(PATIENCE_S))
            assert isinstance(events[-1], Message)
            rows += events[-1].body["samples"].tolist()
    assert rows == list(range(12))
    assert [event.body["offset"] for event in events] == [0, 10]
