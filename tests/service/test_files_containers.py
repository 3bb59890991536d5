"""Containers and compressed files give what the same numbers give as CSV, or say why not."""

import functools
import gzip
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats import arrays
from samplewise.protocols._formats.containers.lazy import Lazy
from samplewise.service import _kinds, run
from tests import containers as save
from tests.containers import PACKERS, WRITERS
from tests.service.reading import FRINGE, GYRO, RANDOM, RATES, SCANS, TIME, Read


@pytest.fixture
def path(tmp_path):
    """With no ending, as formats are known by their content."""
    return tmp_path / "input"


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
