"""Files in, files out, and the simulator."""

import itertools

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats.tables import read_tables
from samplewise.service import run
from samplewise.service._kinds.oct.kind import OCT
from tests.oct_support import estimates, fringes, recording, rms
from tests.support import samplewise


def processed(path, tmp_path, *options):
    done = samplewise("process", "oct", path, "-o", tmp_path / "out.npz", *options)
    assert done.returncode == 0, done.stderr
    with np.load(tmp_path / "out.npz") as columns:
        return dict(columns), done.stderr


@pytest.mark.parametrize("name", ["michelson_white.txt", "oct_mirror.npy", "spectral_chirp.trt"])
def test_recordings_need_no_settings(data, tmp_path, name):
    found, log = processed(data / "oct" / name, tmp_path)
    assert list(found)[:5] == ["sample", "background", "amplitude", "frequency", "phase_rad"]
    assert (found["amplitude"] == estimates(recording(data, name))["amplitude"]).all()
    assert "--set samples_per_fringe=" in log


def test_a_simulated_file_is_processed_scan_by_scan(tmp_path):
    assert samplewise("simulate", "oct", "-o", tmp_path / "in.csv", "--set", "duration_s=0.2").returncode == 0
    found, _ = processed(tmp_path / "in.csv", tmp_path)
    parts = itertools.islice(OCT.simulate(OCT.scene()), 2)
    assert found["scan"].tolist() == np.repeat(np.arange(4), 2048).tolist()
    assert rms(found["amplitude"] - np.concatenate([truth["amplitude"] for _, truth in parts])) < 5


@pytest.mark.parametrize("order", "CF")
def test_each_row_of_an_npy_file_is_a_scan(tmp_path, order):
    scans = np.array([fringes(700, 0.1, 50 * number, 1000, 1)[0] for number in (1, 2, 3)], ">i2", order=order)
    np.save(tmp_path / "scans.npy", scans)
    assert (run("oct", tmp_path / "scans.npy")["amplitude"] == estimates(scans)["amplitude"]).all()


def test_a_narrow_array_is_a_table():
    assert OCT.from_array(np.ones((500, 3)), OCT.settings()) is None


def block_of(tmp_path, header, **settings):
    rows = [f"{k / 500},{k % 7},{k % 5}" for k in range(100)]
    (tmp_path / "in.csv").write_text("\n".join([header, *rows, ""]))
    return OCT.from_table(next(read_tables(tmp_path / "in.csv")), OCT.settings(**settings))


@pytest.mark.parametrize(
    ("header", "column", "period"),
    [
        ("time_s,volts,other", None, 7),
        ("Time (s),other,Signal", None, 5),
        ("sample,a,b", None, 7),
        ("time_s,a,b", "B", 5),
        ("", "2", 5),
    ],
)
def test_the_signal_column_is_found(tmp_path, header, column, period):
    block = block_of(tmp_path, header, column=column)
    assert block["samples"].tolist() == [k % period for k in range(100)]
    assert block.get("rate_hz") == (500 if "ime" in header else None)


def test_a_wide_table_is_not_taken_for_its_first_column(tmp_path):
    scans = np.arange(3 * 64.0).reshape(3, 64) % 7
    np.savetxt(tmp_path / "wide.csv", scans, delimiter=",")
    (table,) = read_tables(tmp_path / "wide.csv")
    with pytest.raises(InputError, match="scan_samples=64"):
        OCT.from_table(table, OCT.settings())
    block = OCT.from_table(table, OCT.settings(scan_samples=64))
    assert (block["samples"].tolist(), block["scan_samples"]) == (scans.ravel().tolist(), 64)


def test_an_axis_is_not_taken_for_the_signal(tmp_path):
    block = block_of(tmp_path, "")
    assert (block["samples"].tolist(), block["signal_columns"]) == ([k % 7 for k in range(100)], ["1", "2"])
    np.savetxt(tmp_path / "axes.csv", np.arange(200).reshape(100, 2), delimiter=",")
    with pytest.raises(InputError, match="column=N"):
        run("oct", tmp_path / "axes.csv")


@pytest.mark.parametrize("scene", ["layers", "spiky"])
def test_the_plotter_draws_a_simulation(tmp_path, scene):
    running, plotter = OCT.build(OCT.settings()), OCT.plotter(tmp_path / "out.png", OCT.settings())
    for block, _ in itertools.islice(OCT.simulate(OCT.scene(scene=scene)), 50):
        assert 0.05 <= OCT.count(block) / block["rate_hz"] <= 0.2
        plotter.see(block)
        for output in running.feed(block):
            plotter.add(output)
    plotter.close()
    assert (tmp_path / "out.png").stat().st_size > 40_000
