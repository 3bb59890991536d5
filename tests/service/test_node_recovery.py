"""Crashes, checkpoints and what a subscriber sees of them."""

import os
import random
import signal
import subprocess
import threading

import numpy as np
import pytest

from samplewise.protocols import Message, Publisher, Restart, Subscriber
from samplewise.service import _kinds, estimator
from samplewise.service._node.snapshot import Snapshot
from tests.service.streams import (
    KINDS,
    bodies,
    events_until,
    fingerprint,
    has_ended,
    is_end,
    simulated,
    start_node,
)
from tests.support import PATIENCE_S, free_endpoint, samplewise

BLOCKS_A_LIFE = 6
FRINGE = {"samples": 40 * np.cos(0.7 * np.arange(3000))}


@pytest.mark.parametrize(("name", "settings"), [*((name, {}) for name in KINDS), ("radar", {"fuse": True})])
def test_kills_leave_exactly_the_estimates_of_an_undisturbed_run(processes, tmp_path, name, settings):
    kind, rng, kills = _kinds.load(name), random.Random(name), 20 if name == "oct" else 9
    blocks = simulated(name, (kills + 1) * BLOCKS_A_LIFE)
    calm = estimator(name, **settings)
    expected = [output for block in blocks for output in calm.feed(block)] + calm.finish()
    source, output, events = free_endpoint(), free_endpoint(), []
    topics = [f"{name}/a/{what}" for what in {output.what for output in expected}]
    with Publisher(source) as publisher, Subscriber(output, topics=topics) as subscriber:
        reader = threading.Thread(target=lambda: events.extend(events_until(subscriber, is_end)), daemon=True)
        reader.start()
        for life in range(kills + 1):
            options = {"source": source, "output": output, "checkpoint_s": 0.01, "overload": "backlog"}
            node, _, _ = start_node(processes, name, "--state", tmp_path, **options, **settings)
            # The blocks come on a schedule, and the kill falls anywhere in it or just after.
            killer = threading.Timer(rng.uniform(0.0, 0.35), node.kill)
            if life < kills:
                killer.start()
            for block in blocks[life * BLOCKS_A_LIFE :][:BLOCKS_A_LIFE]:
                publisher.send(f"{name}/a/samples", block, kind.count(block))
                killer.finished.wait(0.04)
            if life < kills:
                assert node.wait(PATIENCE_S) == -signal.SIGKILL
        publisher.send(f"{name}/a/samples", {}, end=True)
        reader.join(PATIENCE_S)
    assert node.expect("resumed")["samples"] > 0
    assert [event for event in events if not isinstance(event, Message)] == []
    for what in {output.what for output in expected}:
        wanted = [fields for sort, fields in expected if sort == what]
        for got, fields in zip(bodies(events, what), wanted, strict=True):
            for key, value in fields.items():
                assert fingerprint({key: got[key]}) == fingerprint({key: value}), (what, got["seq"], key)


@pytest.fixture
def stopped(processes, tmp_path):
    """A publisher and a subscriber around a node that has saved its state and stopped."""
    node, source, output = start_node(processes, "oct", "--state", tmp_path, particles=128)
    with Publisher(source, history_mb=0.1) as publisher, Subscriber(output) as subscriber:
        publisher.send("oct/a/samples", FRINGE)
        events_until(subscriber, lambda message: message.topic == "oct/a/estimates")
        assert node.stop() == 0

        def again(particles=128):
            return start_node(
                processes, "oct", "--state", tmp_path, source=source, output=output, particles=particles
            )[0]

        yield publisher, subscriber, again


def test_an_outage_longer_than_the_history_gives_the_exact_gap_and_a_new_run(stopped):
    publisher, subscriber, again = stopped
    for n in range(30):
        publisher.send("oct/a/samples", FRINGE, end=n == 29)
    again()
    events = events_until(subscriber, has_ended)
    (gap,) = [status["gap"] for status in bodies(events, "status") if "gap" in status]
    assert (gap["reason"], gap["first_seq"], gap["exact"]) == ("link", 1, True)
    assert gap["samples"] == 3000 * gap["messages"] == 31 * 3000 - events[-1].body["processed_samples"]
    assert Restart("oct/a/estimates") in events


@pytest.mark.parametrize("fault", ["cut", "flipped", "settings"])
def test_a_checkpoint_that_does_not_fit_is_kept_aside(stopped, tmp_path, fault):
    publisher, subscriber, again = stopped
    (path,) = tmp_path.glob("*.npz")
    content = bytearray(path.read_bytes())
    if fault == "cut":
        del content[-100:]
    if fault == "flipped":
        content[400] ^= 1
    path.write_bytes(content)
    aside = again(256 if fault == "settings" else 128).expect("checkpoint set aside")
    assert ("particles=128" if fault == "settings" else "damaged") in aside["cause"]
    assert (tmp_path / aside["file"]).read_bytes() == content
    publisher.send("oct/a/samples", FRINGE, end=True)
    assert events_until(subscriber, has_ended)[-1].body["processed_samples"] == 6000


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path], capture_output=True
    ).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mounting a small file system needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_does_not_stop_estimation(small_disk, processes):
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(3 << 20))
    node, source, output = start_node(processes, "oct", "--state", small_disk, checkpoint_s=0.01)
    with Publisher(source) as publisher, Subscriber(output) as subscriber:
        publisher.send("oct/a/samples", FRINGE)
        assert "No space" in node.expect("checkpoint failed")["cause"]
        publisher.send("oct/a/samples", FRINGE)
        events_until(subscriber, lambda message: message.body.get("processed_samples") == 6000)
    (small_disk / "filler").unlink()
    node.expect("checkpoints work again")
    assert Snapshot.read(next(small_disk.glob("*.npz"))).totals.processed_samples == 6000


def test_two_nodes_cannot_share_a_state_folder(processes, tmp_path):
    _, source, _ = start_node(processes, "oct", "--state", tmp_path)
    second = samplewise("node", "oct", "--input", source, "--publish", free_endpoint(), "--state", tmp_path)
    assert (second.returncode, "its own --state" in second.stderr) == (2, True)
