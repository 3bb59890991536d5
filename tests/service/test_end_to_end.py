"""For every kind: files, sockets and Python all give the same estimates."""

import functools
import gc
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from samplewise.protocols import InputError, Message, Subscriber
from samplewise.protocols._wire import decode, encode, to_json
from samplewise.service import _kinds, estimator
from tests.service.streams import KINDS, bodies, events_until, is_end, joined_rows, simulated, start_node
from tests.support import PATIENCE_S, samplewise

RECORDINGS = {
    "oct": ("oct/michelson_blue.txt", ["--set", "column=0"], 1000),
    "fdoct": ("fdoct/tape.u16", ["--set", "dtype=uint16", "--set", "scan_samples=2048"], 0),
    "ffoct": ("ffoct/step.npy", [], 0),
    "radar": ("radar/barcelona.ast", [], 0),
    "rass": ("sounding/metek_rass.sdr", [], 100_000),
    "sodar": ("sounding/metek_sodar.sdr", [], 0),
    "gyro": ("gyro/ring_laser.imu", [], 2000),
}


def assert_same_rows(got, expected):
    assert got.keys() == expected.keys()
    for key, column in got.items():
        assert len(column) == len(expected[key]) > 0
        there = ~np.ma.getmaskarray(column)
        np.testing.assert_array_equal(
            np.asarray(column)[there], np.asarray(expected[key])[there], err_msg=key
        )


@pytest.mark.parametrize("name", KINDS)
def test_a_recording_through_play_and_a_node_equals_process(processes, data, tmp_path, name):
    file, options, speed = RECORDINGS[name]
    _, source, output = start_node(processes, name, budget_ms=1)
    player = processes.start(
        "play", name, data / file, "--publish", source, "--speed", speed, "--linger", 600, *options
    )
    with Subscriber(output, topics=f"{name}/{(data / file).stem}/estimates") as subscriber:
        events = events_until(subscriber, is_end)
    assert player.stop() == 0
    assert all(isinstance(event, Message) for event in events)
    written = tmp_path / ("out.json" if name == "gyro" else "out.npz")
    result = samplewise("process", name, data / file, "-o", written, *options)
    assert result.returncode == 0, result.stderr
    if name == "gyro":
        assert json.loads(to_json(events[-1].body))["axes"] == json.loads(written.read_text())["axes"] != []
    else:
        with np.load(written) as archive:
            got = joined_rows(name, bodies(events, "estimates"))
            assert_same_rows(got, {key: archive[key] for key in got})


@functools.cache
def scene(name):
    blocks = simulated(name, {"oct": 3, "radar": 80, "gyro": 60}.get(name, 5))
    return blocks, run(name, blocks)


def run(name, blocks):
    running = estimator(name)
    outputs = [output for block in blocks for output in running.feed(block)] + running.finish()
    return joined_rows(name, [fields for what, fields in outputs if what == "estimates"])


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=10)
@given(data=st.data(), as_json=st.booleans())
def test_neither_the_cuts_nor_the_wire_encoding_change_the_estimates(name, data, as_json):
    kind, (blocks, expected) = _kinds.load(name), scene(name)
    pieces = []
    for block in blocks:
        rows = len(kind.times(block, 0))
        edges = [
            0,
            *sorted(data.draw(st.sets(st.integers(1, rows - 1), max_size=3)) if rows > 1 else ()),
            rows,
        ]
        pieces += [kind.cut(block, *edges[n : n + 2]) for n in range(len(edges) - 1)]
    assert_same_rows(
        run(name, [decode(encode({**p, "v": 1, "seq": 0, "timestamp": 0}, as_json)) for p in pieces]),
        expected,
    )


@pytest.mark.parametrize("name", KINDS)
def test_a_simulated_file_comes_with_its_truth_and_needs_no_settings(tmp_path, name):
    seconds = {"oct": 0.05, "fdoct": 0.1, "ffoct": 4, "radar": 60, "gyro": 60}.get(name, 1800)
    made = samplewise("simulate", name, "-o", tmp_path / "in.csv", "--set", f"duration_s={seconds}")
    assert made.returncode == 0, made.stderr
    assert len((tmp_path / "in.truth.csv").read_text().splitlines()) > 1
    result = samplewise("process", name, tmp_path / "in.csv")
    assert result.returncode == 0, result.stderr
    rows = len(result.stdout.splitlines()) - 1
    assert (
        json.loads(result.stdout)["axes"] if name == "gyro" else rows == 1 if name == "ffoct" else rows >= 20
    )


@pytest.mark.parametrize("name", KINDS)
def test_a_bare_end_mark_holds_no_samples(name):
    mark = {
        "v": 1,
        "seq": 4,
        "timestamp": 1.5,
        "run": "a",
        "offset": 3,
        "count": 0,
        "end": True,
        "wait": True,
    }
    assert _kinds.load(name).count(mark) == 0


ODD = [None, True, "", "x", b"x", -1, 0, 2**63, 1e308, float("nan"), float("inf"), [], [[]], {}, {"a": 1}]
ODD += [[None], ["x", 1], [[1], [1, 2]], [{}], [2**63, -1], [1e308, -1e308], [b"x"], [[[1.0]]]]
ODD += [np.zeros(shape, sort) for shape in ((), (0,), (3, 0), (2, 2, 2)) for sort in ("?", ">f2")]


@pytest.mark.parametrize("name", KINDS)
def test_any_field_of_a_block_may_be_nonsense(name):
    kind, running = _kinds.load(name), estimator(name)
    blocks, refused = simulated(name, 3), 0
    running.feed(blocks[0])
    for key in [*blocks[1], b"bytes", "complete", "scan_samples", "rate_hz", "now_s", "axes"]:
        for value in ODD:
            for rest in (blocks[1], {}):
                body = decode(encode({**rest, key: value, "v": 1, "seq": 0, "timestamp": 0}))
                assert 0 <= kind.count(body) < 1 << 24
                try:
                    outputs = running.feed(body)
                except InputError:
                    refused += 1
                else:
                    assert all(encode(fields) for _, fields in outputs)
    assert refused > len(ODD)
    assert (running.feed(blocks[2]) + running.finish())[-1].what == "estimates"


def kernels_first_used_after_warming(name):
    def loaded():
        return {
            (k.__name__, str(s))
            for k in gc.get_objects()
            if type(k).__name__ == "CPUDispatcher"
            for s in k.signatures
        }

    kind = _kinds.load(name)
    kind.warm(kind.settings())
    warmed, running = loaded(), estimator(name)
    for n, block in enumerate(simulated(name, 400 if name in ("gyro", "radar") else 12)):
        running.feed(decode(encode({**block, "v": 1, "seq": 0, "timestamp": 0}, as_json=n % 2)))
        if n % 10 == 9:
            running.gap([5, None, 10**6][n % 3])
            running.restore(running.state())
    running.finish()
    return warmed, loaded() - warmed


@pytest.mark.parametrize("name", KINDS)
def test_no_message_waits_for_the_compiler(name):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        warmed, late = fresh.submit(kernels_first_used_after_warming, name).result()
    assert warmed
    assert not late


def test_watch_prints_a_simulator_as_json_lines(processes):
    _, source, output = start_node(processes, "oct")
    simulator = processes.start("simulate", "oct", "--publish", source, "--stream", "bench")
    result = samplewise("watch", output, "--topic", "oct/bench/estimates", "--count", 2)
    first, second = map(json.loads, result.stdout.splitlines())
    assert (first["topic"], first["seq"], second["seq"]) == ("oct/bench/estimates", 0, 1)
    assert second["first_sample"] == len(first["amplitude"])
    assert simulator.stop() == 0


def test_play_delivers_what_came_before_a_bad_row(processes, tmp_path):
    (tmp_path / "in.csv").write_text("signal\n" + "".join(f"{n % 7}\n" for n in range(5000)) + "1.2.3x\n4\n")
    node, source, _ = start_node(processes, "oct")
    player = processes.start(
        "play", "oct", tmp_path / "in.csv", "--publish", source, "--speed", 0, "--linger", 600
    )
    assert node.expect("stream ended")["processed_samples"] == 5000
    player.terminate()
    player.expect("5002")
    assert player.wait(PATIENCE_S) == 2
