"""Containers and compressed files give what the same numbers give as CSV, or say why not."""

import datetime
import functools
import gzip
import itertools
import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from structlog.testing import capture_logs

from samplewise.protocols import InputError
from samplewise.protocols._formats import arrays
from samplewise.protocols._formats.containers.lazy import Lazy
from samplewise.service import _kinds, run
from samplewise.service._files.inspection import report
from samplewise.service._files.reading import FileSettings, read_blocks
from samplewise.service.kinds import _settings
from tests import containers as save
from tests.containers import PACKERS, WRITERS

RANDOM = np.random.default_rng(0)
TIME = np.arange(400) / 100
RATES = RANDOM.normal(size=(400, 3)).round(5)
FRINGE = (np.cos(0.7 * np.arange(400)) + RATES[:, 0] / 50).round(5)
SCANS = RANDOM.normal(size=(20, 128))
GYRO = {"time_s": TIME, **{f"gyro_{axis}_deg_s": RATES[:, at] for at, axis in enumerate("xyz")}}


@pytest.fixture
def path(tmp_path):
    """With no ending, as formats are known by their content."""
    return tmp_path / "input"


class Read(dict):
    """All the blocks of a file as one, and what was logged meanwhile."""

    def __init__(self, kind, path, **values):
        kind = _kinds.load(kind)
        with capture_logs() as logged:
            found = read_blocks(kind, path, *_settings.share(values, kind.settings, FileSettings))
            try:
                blocks = [block for _, block in found]
            except InputError as error:
                raise InputError(" ".join([*(each["event"] for each in logged), str(error)])) from None
        for name, value in blocks[0].items():
            self[name] = np.concatenate([b[name] for b in blocks]) if isinstance(value, np.ndarray) else value
        self.said = " ".join(each["event"] for each in logged)
        self.warned = " ".join(each["event"] for each in logged if each["log_level"] == "warning")

    def rates(self):
        return np.column_stack([self[name] for name in self["axes"][-3:]])


@functools.cache
def simulated(name):
    kind = _kinds.load(name)
    parts = []
    for block, _ in kind.simulate(kind.scene()):
        parts.append(kind.to_table(block))
        if sum(len(next(iter(part.values()))) for part in parts) > 400:
            break
    columns = {key: np.ma.concatenate([part[key] for part in parts])[:600] for key in parts[0]}
    return {
        key: np.asarray(values) if values.dtype.kind == "U" else values.astype(float).filled(np.nan).round(5)
        for key, values in columns.items()
    }


@pytest.mark.parametrize("kind", ["oct", "radar", "rass", "sodar", "gyro"])
def test_one_table_gives_the_same_estimates_in_every_format(kind, path):
    save.csv(path, simulated(kind))
    expected = pd.DataFrame(run(kind, path))
    assert len(expected)
    for name, write in WRITERS.items():
        write(path, simulated(kind))
        pd.testing.assert_frame_equal(pd.DataFrame(run(kind, path)), expected, check_exact=True, obj=name)


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("write", [save.csv, *(WRITERS[name] for name in ("mat73", "npz", "xlsx"))])
def test_compression_around_any_format(path, packer, write):
    write(path, GYRO)
    path.write_bytes(PACKERS[packer](path.read_bytes()))
    found = Read("gyro", path)
    assert (found.rates() == RATES).all() and not found.warned


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_read_in_parts(path, name, monkeypatch):
    monkeypatch.setattr(arrays, "PART_ROWS", 70)
    WRITERS[name](path, GYRO)
    found = Read("gyro", path)
    assert (found.rates() == RATES).all() and (found["time_s"] == TIME).all()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_gives_its_start_with_a_warning_or_an_error(path, name):
    WRITERS[name](path, GYRO)
    whole = path.read_bytes()
    for size in (130, 700, len(whole) // 2, len(whole) - 200, len(whole) - 5):
        path.write_bytes(whole[:size])
        try:
            found = Read("gyro", path)
        except InputError as error:
            assert "cut short" in str(error)
        else:
            assert "cut short" in found.warned
            assert (found["gyro_x"] == RATES[: len(found["gyro_x"]), 0]).all()


@pytest.mark.parametrize("packer", PACKERS)
def test_compressed_text_cut_short_gives_its_start(path, packer):
    values = RANDOM.integers(10**5, 10**6, 60_000)
    packed = PACKERS[packer]("".join(f"{value}\n" for value in values).encode())
    path.write_bytes(packed[: len(packed) * 3 // 4])
    found = Read("oct", path)
    assert "cut short" in found.warned
    assert len(found["samples"]) > 10_000 and (found["samples"] == values[: len(found["samples"])]).all()


@pytest.mark.parametrize("packer", ["gzip", "zstd", "xz", "bzip2"])
def test_appended_streams_are_read_and_other_bytes_are_reported(path, packer):
    pack = PACKERS[packer]
    path.write_bytes(pack(b"1.5\n2.5\n") + pack(b"3.5\n") + b"4.5\n5.5\n")
    found = Read("oct", path)
    assert found["samples"].tolist() == [1.5, 2.5, 3.5] and "8 bytes after" in found.warned


def test_damage_in_compressed_data_is_an_error(path):
    save.csv(path, GYRO)
    packed = bytearray(gzip.compress(path.read_bytes()))
    packed[2000] ^= 4
    path.write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        Read("gyro", path)


def test_a_zip_of_several_files_asks_which(path):
    path.write_bytes(save.zipped(b"1.5\n2.5\n", ("__MACOSX/log/._first.dat", b"\0")))
    assert Read("oct", path)["samples"].tolist() == [1.5, 2.5]
    path.write_bytes(save.zipped(b"1.5\n2.5\n", ("second.csv", b"3.5\n4.5\n")))
    with pytest.raises(InputError, match=r"log/first.dat .*second.csv .*dataset="):
        Read("oct", path)
    assert Read("oct", path, dataset="second.csv")["samples"].tolist() == [3.5, 4.5]


def test_raw_samples_may_be_compressed_or_only_look_so(tmp_path):
    samples = np.frombuffer(b"\x1f\x8b\x08\0" + bytes(range(100)), "<i2")
    (tmp_path / "a.bin").write_bytes(samples.tobytes())
    (tmp_path / "a.bin.gz").write_bytes(gzip.compress(samples.tobytes()))
    for name in ("a.bin", "a.bin.gz"):
        assert (Read("oct", tmp_path / name, dtype="int16")["samples"] == samples).all()


@pytest.mark.parametrize("packer", PACKERS)
def test_expansion_has_a_limit(path, packer):
    path.write_bytes(PACKERS[packer](b"0.5\n" * 500_000))
    with pytest.raises(InputError, match=r"limit of 1 MB.*unpack_limit_mb"):
        Read("oct", path, unpack_limit_mb=1)


@pytest.mark.parametrize("name", ["mat7", "xlsx", "tdms", "mat73"])
def test_what_is_read_whole_has_a_limit(path, name):
    WRITERS[name](path, GYRO)
    with pytest.raises(InputError, match="memory_limit_mb"):
        Read("gyro", path, memory_limit_mb=0.001)


def test_a_stray_cell_is_refused_before_it_fills_the_memory(path):
    book = save.openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1.5, 2.5
    book.save(path)
    with pytest.raises(InputError, match="stray cell"):
        Read("oct", path)


def test_data_that_were_never_written_are_no_samples(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("samples", (10**11,), float, chunks=(1000,))
    with pytest.raises(InputError, match="never written"):
        Read("oct", path)
    with h5py.File(path, "a") as file:
        file["samples"][:10] = 1
        file.create_dataset("short", (3000,), float, chunks=(1000,))[:400] = FRINGE
    with pytest.raises(InputError, match="unpack_limit_mb"):
        Read("oct", path)
    assert "only 1 were ever written" in Read("oct", path, dataset="short").warned


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_nothing_is_unpickled(path):
    save.npz(path, {"samples": np.array([Trap()] * 2)})
    with pytest.raises(InputError, match="pickle"):
        Read("oct", path)
    save.npz(path, {"notes": np.array([Trap()] * 2), "y": FRINGE})
    assert (Read("oct", path)["samples"] == FRINGE).all()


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


def test_slices_of_a_stream_are_those_of_the_array():
    random = np.random.default_rng(1)
    for _ in range(50):
        cuts = np.sort(random.integers(0, 20, 5))
        lazy = Lazy.streamed(SCANS.shape, float, lambda cuts=cuts: iter(np.split(SCANS, cuts)), "test")
        for start, stop in random.integers(-22, 22, (10, 2)).tolist():
            assert np.array_equal(lazy[start:stop], SCANS[start:stop])


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("mat73", "h5py", "hdf5"),
        ("netcdf3", "netCDF4", "netcdf"),
        ("parquet", "pyarrow", "parquet"),
        ("xlsx", "python_calamine", "excel"),
        ("tdms", "nptdms", "tdms"),
    ],
)
def test_a_missing_library_gives_the_command_that_installs_it(path, monkeypatch, name, module, extra):
    WRITERS[name](path, GYRO)
    monkeypatch.setitem(sys.modules, module, None)
    for reader in ("hdf5", "classic", "parquet", "workbook", "tdms"):
        monkeypatch.delitem(sys.modules, f"samplewise.protocols._formats.containers.{reader}", raising=False)
    with pytest.raises(InputError, match=rf"pip install 'samplewise\[{extra}\]'"):
        Read("gyro", path)


def test_the_commands_load_no_library_of_a_format():
    libraries = ("h5py", "netCDF4", "pyarrow", "python_calamine", "nptdms", "pyulog", "scipy.io")
    code = "import sys; from samplewise.service._commands import inspect, process\n"
    code += f"sys.exit([name for name in {libraries} if name in sys.modules] or None)"
    subprocess.run([sys.executable, "-c", code], check=True)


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


@pytest.mark.parametrize(
    ("name", "rows", "settings"), [("mpu6050.mat", 65067, {"unit": "deg/s"}), ("px4.ulg", 1298, {})]
)
def test_real_containers(data, name, rows, settings):
    assert Read("gyro", data / "gyro" / name, **settings).rates().shape == (rows, 3)
