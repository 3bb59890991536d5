"""Checkpoints with state version 2, or 1 for `fdoct` and `ffoct`. Never regenerate those in `stored/`.

A node wrote each part of the way through a simulated stream. Beside it lie the stream's remaining messages,
and one column of what they then gave.
"""

import gzip
from pathlib import Path

import numpy as np
import pytest

from samplewise.protocols._wire import decode
from samplewise.service import estimator
from samplewise.service._node.snapshot import Snapshot
from tests.service.streams import joined_rows

STORED = Path(__file__).parent / "stored" / "checkpoints-2"
# The column, and by how much a later estimator may differ from it on average.
COLUMNS = {
    "oct": ("amplitude", 1.0),
    "oct-scans": ("amplitude", 1.0),
    "fdoct": ("peak_db", 0.5),
    "ffoct": ("height_frames", 0.05),
    "radar": ("x_m", 2.0),
    "radar-fused": ("x_m", 10.0),
    "rass": ("virtual_temperature_c", 0.05),
    "sodar": ("u_m_s", 0.05),
    "gyro": ("adev_deg_h", 0.01),
}


def resumed(name, messages, folder):
    (path := folder / "checkpoint.npz").write_bytes(gzip.decompress((STORED / f"{name}.npz.gz").read_bytes()))
    snapshot = Snapshot.read(path)
    running = estimator(snapshot.kind, **{key: snapshot.settings[key] for key in snapshot.chosen})
    running.restore(snapshot.state)
    outputs = [output for message in messages for output in running.feed(decode(message))] + running.finish()
    rows = joined_rows(snapshot.kind, [fields for what, fields in outputs if what == "estimates"])
    return np.asarray(rows[COLUMNS[name][0]], float)


@pytest.mark.parametrize("name", COLUMNS)
def test_a_checkpoint_goes_on_as_it_did_when_it_was_written(name, tmp_path):
    with np.load(STORED / f"{name}.rest.npz") as rest:
        messages = [part.tobytes() for part in np.split(rest["messages"], rest["ends"][:-1])]
        got, expected = resumed(name, messages, tmp_path), rest["expected"]
    if name == "radar":
        # Tentative tracks on clutter come and go by chance, so each stored row is met by the nearest one.
        assert len(got) == pytest.approx(len(expected), rel=0.1)
        got = got[abs(expected[:, None] - got).argmin(axis=1)]
    assert got.shape == expected.shape and np.isfinite(got).any()
    assert np.nanmean(np.abs(got - expected)) < COLUMNS[name][1]
