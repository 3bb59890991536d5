"""Among a file's arrays and columns the signal is found, or the user is asked."""

import gzip
import itertools

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.service import _kinds
from samplewise.service._files.inspection import report
from tests import containers as save
from tests.service.reading import FRINGE, GYRO, RANDOM, RATES, SCANS, TIME, Read


@pytest.fixture
def path(tmp_path):
    """With no ending, as formats are known by their content."""
    return tmp_path / "input"


@pytest.mark.parametrize("write", [save.mat5, save.mat73, save.npz, save.hdf5])
class TestArrays:
    def test_the_signal_is_found_among_constants_and_axes(self, path, write):
        write(path, {"gains": np.array([2.0, 1.0, 3.0]), "position": TIME[:100], "y": FRINGE, "Fs": 250.0})
        found = Read("oct", path)
        assert (found["samples"] == FRINGE).all() and found["rate_hz"] == 250 and "Reading y" in found.said

    def test_several_that_fit_are_listed(self, path, write):
        write(path, {"before": FRINGE, "after": FRINGE[:300], "scans": SCANS})
        with pytest.raises(InputError, match="dataset=") as refusal:
            Read("oct", path)
        assert all(word in str(refusal.value) for word in ("before (400", "after (300", "scans (20 × 128"))
        assert (Read("oct", path, dataset="after")["samples"] == FRINGE[:300]).all()
        with pytest.raises(InputError, match=r"no such dataset.*before"):
            Read("oct", path, dataset="during")

    def test_the_first_of_two_alike_is_no_better_than_the_second(self, path, write):
        write(path, {"t": TIME, "arm_a": FRINGE, "arm_b": -FRINGE})
        with pytest.raises(InputError, match=r"arm_a \(400\); arm_b \(400\).*dataset="):
            Read("oct", path)
        for picked in ({"dataset": "arm_b"}, {"column": "arm_b"}):
            found = Read("oct", path, **picked)
            assert (found["samples"] == -FRINGE).all() and found["rate_hz"] == 100

    def test_a_name_that_the_kind_knows_wins(self, path, write):
        write(path, {"other": FRINGE[:300], "signal": FRINGE, "scans": SCANS})
        found = Read("oct", path)
        assert (found["samples"] == FRINGE).all() and "picks another: " in found.said

    @pytest.mark.parametrize("turn", [np.asarray, np.transpose])
    def test_three_columns_are_axes(self, path, write, turn):
        write(path, {"t": TIME, "accel_g": turn(RATES + 1), "gyro_deg_s": turn(RATES), "mount": np.eye(3)})
        found = Read("gyro", path)
        assert (found.rates() == RATES).all() and (found["accel_y"] == RATES[:, 1] + 1).all()

    @pytest.mark.parametrize("turn", [np.asarray, np.transpose])
    def test_a_bare_matrix_is_a_table_either_way_up(self, path, write, turn):
        write(path, {"gyroBuffer": turn(np.column_stack([TIME, RATES]))})
        assert (Read("gyro", path, unit="deg/s").rates() == RATES).all()
        write(path, {"scan": turn(np.column_stack([TIME, FRINGE]))})
        assert (Read("oct", path)["samples"] == FRINGE).all()

    def test_scans_are_rows_unless_another_axis_is_set(self, path, write):
        write(path, {"raw": SCANS, "wavelength": np.arange(128.0), "dark": SCANS[0]})
        assert (Read("fdoct", path)["spectra"] == SCANS).all()
        write(path, {"raw": SCANS.T})
        assert (Read("fdoct", path, row_axis=1)["spectra"] == SCANS).all()
        write(path, {"raw": SCANS.reshape(4, 5, 128).transpose(1, 2, 0)})
        assert (Read("fdoct", path, row_axis=2)["spectra"] == SCANS).all()

    def test_profiles_on_a_grid(self, path, write):
        speeds = 340 + SCANS[:5, :7]
        write(path, {"height_m": 50.0 * np.arange(1, 8), "time_s": TIME[:5], "sound_speed_m_s": speeds.T})
        found = Read("rass", path)
        assert (found["sound_speed_m_s"] == speeds.ravel()).all()
        assert (found["time_s"] == TIME[:5].repeat(7)).all() and found["height_m"][8] == 100


def test_settings_beside_an_oscilloscopes_rows(path):
    notes = ['"Record Length",400,"Points"', '"Sample Interval",1e-2,s', ",,", "Source,CH2,"]
    rows = zip(itertools.chain(notes, itertools.repeat(",,")), TIME - 2, FRINGE, strict=False)
    path.write_text("".join(f"{note},{time:.3f},{value}\n" for note, time, value in rows))
    for settings in ({}, {"column": "4"}):
        found = Read("oct", path, **settings)
        assert (found["samples"] == FRINGE).all() and found["rate_hz"] == 100 and not found.warned


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("separator", ["\t", ",", " "])
def test_with_no_header_the_signal_is_what_is_no_axis(path, turn, separator):
    np.savetxt(path, turn(np.column_stack([-TIME, FRINGE])), "%.5f", separator)
    assert (Read("oct", path)["samples"] == FRINGE).all()


def test_long_rows_are_columns_for_a_kind_that_has_no_scans(path):
    np.savetxt(path, RATES.T, "%.5f", ",")
    assert (Read("gyro", path, unit="deg/s", rate_hz=10).rates() == RATES).all()
    path.write_text("".join(f"{name};{';'.join(map(str, values))}\n" for name, values in GYRO.items()))
    assert (Read("gyro", path).rates() == RATES).all()


def test_a_table_with_a_scan_in_each_row_or_each_column(path):
    scans = RANDOM.integers(0, 4096, (40, 2048))
    np.savetxt(path, scans, "%d", ",")
    assert (Read("oct", path, scan_samples=2048)["samples"] == scans.ravel()).all()
    np.savetxt(path, np.column_stack([np.arange(2048), scans.T]), "%d", ",")
    assert (Read("fdoct", path, row_axis=1)["spectra"] == scans).all()


def test_a_signal_with_no_values_is_reported(path):
    path.write_text("time_s,signal,other,spare\n" + "".join(f"{at},,0.5,\n" for at in range(99)))
    warned = Read("oct", path).warned
    assert "'signal'" in warned and "no value" in warned and "spare" not in warned
    save.parquet(path, GYRO | {"gyro_z_deg_s": TIME * np.nan})
    assert "'gyro_z_deg_s'" in Read("gyro", path).warned


def test_inspect_shows_what_each_kind_would_use(path):
    save.hdf5(
        path, {"imu/t": TIME, "imu/gx": RATES[:, 0], "imu/heat": FRINGE}, {"imu/gx": {"units": "deg/s"}}
    )
    path.write_bytes(gzip.compress(path.read_bytes()))
    text = "\n".join(report(path, [_kinds.load("gyro"), _kinds.load("radar")], {}))
    for words in ("Format: HDF5, in gzip", "imu (400 × 3: t, gx, heat)", "Rate: 100 Hz", "gx → gyro_x"):
        assert words in text
    assert "not used: heat" in text and "radar  refused: " in text
    with pytest.raises(InputError, match="samplewise inspect"):
        Read("radar", path)
