"""What each format states beside its numbers: units, scales, rates and times."""

import datetime

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from samplewise.protocols import InputError
from tests import containers as save
from tests.service.reading import FRINGE, GYRO, RATES, SCANS, TIME, Read


@pytest.fixture
def path(tmp_path):
    """With no ending, as formats are known by their content."""
    return tmp_path / "input"


@pytest.mark.parametrize("write", [save.mat5, save.mat73])
def test_matlab_structures_labels_and_day_numbers(path, write):
    days = 739_282.5 + TIME / 86400
    write(path, {"log": {"time": days, "gyro": RATES, "unit": "rad/s"}})
    found = Read("gyro", path)
    assert (found.rates() == RATES).all() and found["unit"] == "rad/s" and "day numbers" in found.warned
    assert found["time_s"] == pytest.approx(
        pd.Timestamp("2024-01-31 12:00").timestamp() + TIME, abs=1e-6, rel=0
    )
    write(path, {"data": np.column_stack(list(GYRO.values())), "colheaders": np.array(list(GYRO))})
    assert (Read("gyro", path).rates() == RATES).all()


def test_an_array_of_structures_is_a_table_or_a_table_each(path):
    rows = np.rec.fromarrays(list(GYRO.values()), names=list(GYRO))
    save.mat5(path, {"log": rows})
    assert (Read("gyro", path).rates() == RATES).all()
    runs = np.array([(TIME, RATES), (TIME, 2 * RATES)], [("time_s", object), ("gyro_dps", object)])
    save.mat5(path, {"runs": runs})
    found = Read("gyro", path, dataset="runs/2")
    assert (found.rates() == 2 * RATES).all() and (found["time_s"] == TIME).all()


def test_an_oscilloscopes_matlab_4_file(path):
    save.mat5(path, {"Tstart": -1.0, "Tinterval": 2e-6, "Length": 400, "A": FRINGE.astype("f4")}, format="4")
    found = Read("oct", path)
    assert (found["samples"] == FRINGE.astype("f4")).all() and found["rate_hz"] == 500_000


def test_a_matlab_object_says_how_to_save_it(path):
    save.mat73(path, {"T": np.arange(6.0), "gain": np.array([1.0, 3.0, 2.0])})
    with h5py.File(path, "a") as file:
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match="table2struct"):
        Read("oct", path)


def test_hdf5_groups_units_scales_and_rates(path):
    counts = (RATES * 1000).astype("i2")
    counts[7] = -999
    stated = {"units": "rad/s", "scale_factor": 0.5, "add_offset": 1.0, "_FillValue": np.int16(-999)}
    columns = {
        f"imu/{sensor}/{axis}": counts[:, at] for sensor in ("acc", "gyro") for at, axis in enumerate("xyz")
    }
    save.hdf5(
        path, columns, {"imu": {"sample_rate_khz": 0.2}} | {f"imu/gyro/{axis}": stated for axis in "xyz"}
    )
    found = Read("gyro", path)
    np.testing.assert_array_equal(found.rates(), np.where(counts == -999, np.nan, counts * 0.5 + 1))
    assert (found["unit"], found["rate_hz"]) == ("rad/s", 200)


def test_groups_that_fit_alike_are_picked_by_name_or_joined(path):
    save.hdf5(path, {f"{run}/{k}": v * n for n, run in ((1, "cold"), (2, "warm")) for k, v in GYRO.items()})
    with pytest.raises(InputError, match=r"cold \(400 × 4.*warm"):
        Read("gyro", path)
    assert (Read("gyro", path, dataset="/warm").rates() == 2 * RATES).all()
    found = Read("gyro", path, dataset="cold/time_s, warm/gyro_y_deg_s")
    assert (found["time_s"] == TIME).all() and (found["gyro_y"] == 2 * RATES[:, 1]).all()


def test_records_are_a_table(path):
    records = np.zeros(400, [("time_ms", "i8"), ("gyro_dps", "f8", 3), ("state", "S4")])
    records["time_ms"], records["gyro_dps"] = 10 * np.arange(400), RATES
    for write in (save.hdf5, save.npz):
        write(path, {"log": records})
        found = Read("gyro", path)
        assert (found.rates() == RATES).all() and (found["time_s"] == TIME).all()


@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_netcdf_profiles_follow_the_cf_conventions(path, model):
    with netCDF4.Dataset(path, "w", format=model) as file:
        for name, values, unit in (
            ("time", [0, 0.5], "hours since 2024-1-31 13:00 +1"),
            ("height", [1, 2, 3], "km"),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", (name,))[:] = values
            file[name].units = unit
        packed = file.createVariable("tv", "i2", ("time", "height"), fill_value=-1)
        packed.setncatts({"units": "K", "scale_factor": 0.5, "standard_name": "virtual_temperature"})
        packed[:] = np.ma.masked_equal([[290, 285, 0], [291, 286, 280.5]], 0)
        file.createVariable("ground_temperature_c", "f8")[...] = 21.0
    found = Read("rass", path)
    assert found["time_s"].tolist() == [1706702400] * 3 + [1706704200] * 3
    assert found["height_m"].tolist() == [1000, 2000, 3000] * 2
    np.testing.assert_allclose(found["virtual_temperature_c"] + 273.15, [290, 285, np.nan, 291, 286, 280.5])
    assert np.all(found["ground_temperature_c"] == 21)


def test_parquet_with_an_index_of_times_nulls_and_units_in_names(path):
    frame = pd.DataFrame({"Gyro X (deg/s)": pd.array([1, None, 3], "Int32"), "ok": [True, False, None]})
    frame.index = pd.date_range("2024-01-31 13:00", periods=3, freq="250ms", tz="Europe/Paris")
    frame.to_parquet(path)
    found = Read("gyro", path)
    np.testing.assert_array_equal(found["gyro_x"], [1, np.nan, 3])
    assert (found["time_s"] - 1706702400).tolist() == [0, 0.25, 0.5] and found["unit"] == "deg/s"


def test_parquet_lists_are_a_matrix(path):
    pq.write_table(pa.table({"time_s": TIME[:20], "line": SCANS.tolist()}), path, row_group_size=7)
    assert (Read("fdoct", path)["spectra"] == SCANS).all()
    for last in ([1.0], None):
        pq.write_table(pa.table({"line": [*SCANS.tolist(), last]}), path, row_group_size=20)
        with pytest.raises(InputError, match="differ in length"):
            Read("fdoct", path)


def test_tdms_scales_and_increment(path):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear", "wf_increment": 2e-5}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.25, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    save.tdms(path, {"ai0": (FRINGE * 100).astype("i2")}, scale)
    found = Read("oct", path)
    assert (found["samples"] == (FRINGE * 100).astype("i2") / 4 + 1).all() and found["rate_hz"] == 50_000
    save.tdms(path, {"ai0": FRINGE}, scale | {"NI_Scale[0]_Scale_Type": "Rare"})
    assert "Rare" in Read("oct", path).warned


def test_ulog_takes_the_unfiltered_imu(path):
    def topic(field, values):
        rows = np.zeros(len(values), [("timestamp", "u8"), (field, "f4", 3)])
        rows["timestamp"], rows[field] = 10_000 * np.arange(1, len(values) + 1), values
        return rows

    topics = {
        "vehicle_angular_velocity": topic("xyz", RATES * 2),
        "sensor_combined": topic("gyro_rad", RATES),
    }
    save.ulog(path, topics)
    found = Read("gyro", path)
    assert (found.rates() == RATES.astype("f4")).all() and found["unit"] == "rad/s" and not found.warned
    assert found["time_s"] == pytest.approx(TIME + 0.01)
    assert (Read("gyro", path, dataset="vehicle_angular_velocity").rates() == 2 * found.rates()).all()
    path.write_bytes(path.read_bytes()[:-5])
    found = Read("gyro", path)
    assert len(found.rates()) == 399 and "cut short" in found.warned


def test_a_workbook_with_notes_a_title_units_and_date_cells(path):
    start = datetime.datetime(2024, 1, 31, 12)
    rows = [
        [None, start + datetime.timedelta(seconds=t), *r] for t, r in zip(TIME, RATES.tolist(), strict=True)
    ]
    above = [[], [None, "Bench 3, cold"], [], [None, "Time", "gx", "gy", "gz"], [None, None, *["°/s"] * 3]]
    save.workbook(path, {"Notes": [["Operator", "K"], ["Range", 250]], "Empty": [], "Data": above + rows})
    found = Read("gyro", path)
    assert (found.rates() == RATES).all() and "Reading Data" in found.said and not found.warned
    assert (found["time_s"] == 1706702400 + TIME).all()
    rows[300][3] = "oops"
    save.workbook(path, {"Data": above + rows})
    with pytest.raises(InputError, match="Line 306: 'oops'"):
        Read("gyro", path)


@pytest.mark.parametrize(
    "spell",
    [
        lambda row: [str(cell).replace(".", ",") for cell in row],
        lambda row: [",".join(map(str, row))],
        lambda row: [";".join(map(str, row)).replace(".", ",")],
    ],
)
def test_a_workbook_of_numbers_as_text(path, spell):
    save.workbook(path, {"Sheet1": map(spell, save.sheet(GYRO))})
    assert (Read("gyro", path).rates() == RATES).all()


def test_an_error_cell_is_a_missing_sample(path):
    save.workbook(path, {"Sheet1": [["samples"], [1.5], ["#DIV/0!"], [2.5], [3.5]]})
    found = Read("oct", path)
    np.testing.assert_array_equal(found["samples"], [1.5, np.nan, 2.5, 3.5])
    assert "#DIV/0!" in found.warned


@pytest.mark.parametrize(
    ("name", "rows", "settings"), [("mpu6050.mat", 65067, {"unit": "deg/s"}), ("px4.ulg", 1298, {})]
)
def test_real_containers(data, name, rows, settings):
    assert Read("gyro", data / "gyro" / name, **settings).rates().shape == (rows, 3)
