"""Files that version 1 wrote must open, whole, for ever. Never regenerate those in `stored/`.

The recordings hold simulated input of every kind, and each checkpoint was taken part of the way through it.
"""

import gzip
from pathlib import Path

import numpy as np
import pytest

from samplewise.service import _kinds, estimator
from samplewise.service._files.reading import FileSettings, read_blocks
from samplewise.service._node.snapshot import Snapshot
from samplewise.service._running import pipeline
from tests.service.streams import joined_rows, start_node

STORED = Path(__file__).parent / "stored" / "v1"
# Samples in the recording and before the checkpoint, a column to compare, and by how much it may differ.
STREAMS = {
    "oct": (12288, 8192, "amplitude", 1.0),
    "radar": (724, 540, "x_m", 10.0),
    "rass": (294, 196, "virtual_temperature_c", 0.05),
    "sodar": (288, 216, "u_m_s", 0.05),
    "gyro": (1000, 700, "adev_deg_h", 0.01),
}


def recorded(name, file="msgpack.mcap"):
    kind = _kinds.load(name)
    return [block for _, block in read_blocks(kind, STORED / file, kind.settings(), FileSettings())]


def unpacked(name, folder):
    (packed,) = STORED.glob(f"{name}-*.npz.gz")
    (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return folder / packed.stem


def rest(name, running, blocks):
    outputs = [output for block in blocks for output in running.feed(block)] + running.finish()
    return joined_rows(name, [fields for what, fields in outputs if what == "estimates"])


@pytest.mark.parametrize("name", STREAMS)
def test_both_recordings_hold_the_whole_stream(name):
    blocks = recorded(name)
    assert sum(map(_kinds.load(name).count, blocks)) == STREAMS[name][0]
    np.testing.assert_equal(recorded(name, "json.mcap"), blocks)


@pytest.mark.parametrize("name", STREAMS)
def test_a_checkpoint_goes_on_as_an_unbroken_run_does(name, tmp_path):
    _, _, column, tolerance = STREAMS[name]
    blocks, snapshot = recorded(name), Snapshot.read(unpacked(name, tmp_path))
    done = snapshot.totals.processed_messages
    unbroken, resumed = estimator(name), estimator(name)
    for block in blocks[:done]:
        unbroken.feed(block)
    resumed.restore(snapshot.state)
    one, other = (rest(name, each, blocks[done:]) for each in (resumed, unbroken))
    got, expected = one[column], other[column]
    if name == "radar":
        # Tentative tracks on clutter come and go by chance, so the updates with the same plot are compared.
        own, others = (np.where(rows["status"] == "confirmed", rows["plot"], -1) for rows in (one, other))
        plots, first, second = np.intersect1d(own, others, return_indices=True)
        got, expected = got[first[plots >= 0]], expected[second[plots >= 0]]
        assert len(got) > 0.9 * np.count_nonzero(others >= 0)
    assert len(got) == len(expected) > 0
    assert np.nanmean(np.abs(got - expected)) < tolerance


@pytest.mark.parametrize("name", STREAMS)
def test_a_node_resumes_from_a_checkpoint(processes, name, tmp_path):
    unpacked(name, tmp_path)
    node, _, _ = start_node(processes, name, "--state", tmp_path)
    assert node.expect("resumed", stream="stored")["samples"] == STREAMS[name][1]


def test_a_configuration_keeps_its_meaning(monkeypatch):
    monkeypatch.chdir(STORED)
    plans = {plan.label: plan for plan in pipeline.load(Path("pipeline.toml"))}
    assert list(plans) == [
        "source.imu",
        "simulate.bench",
        "play.old",
        "node.allan",
        "record.all",
        "display.page",
    ]
    assert plans["node.allan"].settings == {"history_mb": "16", "budget_ms": "500", "overload": "backlog"}
    assert plans["node.allan"].inputs == ["tcp://127.0.0.1:5600", "tcp://127.0.0.1:5602"]
