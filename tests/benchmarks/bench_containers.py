"""Containers and compressed files: memory at ten times the size, and refusals under a cap on memory."""

import json
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import zstandard

from tests import containers as save
from tests.benchmarks.measure import table

_CAP_MB = 1024
_READ = """
import json, resource, sys, time
from pathlib import Path
if int(sys.argv[2]):
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[2]) << 20,) * 2)
from samplewise.protocols import InputError
from samplewise.service import _kinds
from samplewise.service._files.reading import FileSettings, read_blocks
kind, start = _kinds.load("gyro"), time.process_time()
try:
    blocks = read_blocks(kind, Path(sys.argv[1]), kind.settings(), FileSettings())
    found = sum(kind.count(block) for _, block in blocks)
except InputError as error:
    found = str(error)
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([found, time.process_time() - start, peak / 1024]))
"""


def _read(path, cap_mb=0):
    """The rows or the error, the processor time, and the peak memory, of a fresh process."""
    done = subprocess.run([sys.executable, "-c", _READ, path, str(cap_mb)], capture_output=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def _columns(rows):
    rates = np.random.default_rng(0).integers(-500, 500, (3, rows)) / 64
    return {
        "time_s": np.arange(rows) / 128,
        **{f"gyro_{a}_deg_s": r for a, r in zip("xyz", rates, strict=True)},
    }


def _netcdf(path, columns):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.createDimension("time_s", len(columns["time_s"]))
        for name, values in columns.items():
            file.createVariable(name, float, ("time_s",))[:] = values


def _packed_csv(pack):
    def write(path, columns):
        save.csv(path, {name: values[:10_000] for name, values in columns.items()})
        header, _, rows = path.read_bytes().partition(b"\n")
        path.write_bytes(pack(header + b"\n") + pack(rows) * (len(columns["time_s"]) // 10_000))

    return write


def _ulog(path, columns):
    rows = np.zeros(len(columns["time_s"]), [("timestamp", "u8"), ("gyro_rad", "f4", 3)])
    rows["timestamp"] = columns["time_s"] * 1e6
    save.ulog(path, {"sensor_combined": rows})


def _growth(writers):
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for at, (name, (write, rows)) in enumerate(writers.items()):
            peaks = []
            for size in (rows, 10 * rows):
                write(path := Path(folder) / f"{at}-{size}", _columns(size))
                found, time_s, peak_mb = _read(path)
                assert found == size, found
                peaks.append(f"{peak_mb:.0f}")
                path.unlink()
            lines.append([name, f"{rows:,}", *peaks, f"{10 * rows / time_s / 1e6:.2f}"])
    return table(["Format", "Rows", "Peak MB", "Peak MB at ten times the rows", "M rows/s"], lines)


def figure_streamed():
    writers = {
        "HDF5": save.hdf5,
        "HDF5, compressed": lambda path, columns: save.hdf5(path, columns, compression=1, chunks=(16384,)),
        "netCDF, classic": _netcdf,
        "`.npz`": save.npz,
        "Parquet": save.parquet,
        "TDMS": lambda path, columns: save.tdms(path, columns, step=10_000),
        "CSV in gzip": _packed_csv(save.PACKERS["gzip"]),
        "CSV in zstd": _packed_csv(save.PACKERS["zstd"]),
    }
    return _growth({name: (write, 400_000) for name, write in writers.items()})


def figure_whole():
    return _growth(
        {
            "MATLAB before 7.3": (save.mat5, 400_000),
            "ULog": (_ulog, 100_000),
            "`.xlsx`": (save.WRITERS["xlsx"], 5_000),
        }
    )


def _deflated(head, piece, count):
    """A raw deflate stream of `head` and then `piece` many times, made without packing it all."""
    packer = zlib.compressobj(wbits=-15)
    start, body = (packer.compress(data) + packer.flush(zlib.Z_FULL_FLUSH) for data in (head, piece))
    return start + body * count + packer.flush()


def _large_mat(path):
    size = 3 << 30
    inner = b"\x78\x9c" + _deflated(struct.pack("<II", 14, size), bytes(1 << 20), size >> 20)
    path.write_bytes(
        b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(inner)) + inner
    )


def _large_sheet(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", b"<row><c><v>1</v></c></row>" * 10**7)


def _stray_cell(path):
    book = save.openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1.5, 2.5
    book.save(path)


def _sparse_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("gyro_x_deg_s", (10**11,), float, chunks=(1000,), compression=1)[:10] = 1


def figure_refusals():
    rows = b"0.5\n" * (1 << 22)
    writers = {
        "gzip that expands to 8 GB": lambda path: path.write_bytes(save.PACKERS["gzip"](rows) * 500),
        "zstd that expands to 8 GB": lambda path: path.write_bytes(zstandard.compress(rows) * 500),
        "MATLAB 7 with a variable of 3 GB": _large_mat,
        "`.xlsx` of ten million cells": _large_sheet,
        "`.xlsx` with a stray cell at XFD1000000": _stray_cell,
        "HDF5 that announces 800 GB and holds ten values": _sparse_hdf5,
    }
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in writers.items():
            write(path := Path(folder) / "input")
            refusal, time_s, peak_mb = _read(path, _CAP_MB)
            setting = next(key for key in ("memory_limit_mb", "unpack_limit_mb") if key in refusal)
            lines.append([name, f"`{setting}`", f"{time_s:.1f}", f"{peak_mb:.0f}"])
    return table(["File", "The refusal names", "Processor time, s", "Peak MB"], lines)
