"""Writers of each container format, through the libraries that users write them with."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import h5py
import netCDF4
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import scipy.io
import zstandard


def csv(path, columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def mat5(path, columns, **options):
    cells = {
        k: v.astype(object) if np.asarray(v).dtype.kind == "U" and np.ndim(v) else v
        for k, v in columns.items()
    }
    with path.open("wb") as file:
        scipy.io.savemat(file, cells, oned_as="column", **options)


def mat73(path, columns):
    """As MATLAB lays it out: the axes reversed, and a class on everything."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, sort = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, str):
            letters = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            item, sort = group.create_dataset(name, data=letters if value else np.zeros(2, "u8")), "char"
            if not value:
                item.attrs["MATLAB_empty"] = np.uint8(1)
        elif np.asarray(value).dtype.kind == "U":
            heap = group.file.require_group("#refs#")
            words = {word: put(heap, f"{name}{at}", word).ref for at, word in enumerate(set(value.tolist()))}
            cells = np.array([[words[word] for word in value.tolist()]], h5py.ref_dtype)
            item, sort = group.create_dataset(name, data=cells), "cell"
        else:
            data = np.asarray(value, float).reshape(-1, 1) if np.ndim(value) < 2 else value
            item, sort = group.create_dataset(name, data=data.T, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(sort)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in columns.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def hdf5(path, columns, attributes=None, **options):
    with h5py.File(path, "w") as file:
        for name, values in columns.items():
            text = np.asarray(values).dtype.kind == "U"
            file.create_dataset(name, data=values.astype(h5py.string_dtype()) if text else values, **options)
        for name, stated in (attributes or {}).items():
            file[name].attrs.update(stated)


def netcdf(path, columns, model="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=model) as file:
        file.createDimension("row", None)
        file.createDimension("letter", 12)
        for name, values in columns.items():
            if values.dtype.kind == "U":
                letters = values.astype("S12").view("S1").reshape(-1, 12)
                file.createVariable(name, "S1", ("row", "letter"))[:] = letters
            else:
                file.createVariable(name, float, ("row",))[:] = np.ma.masked_invalid(values)


def npz(path, columns, save=np.savez):
    with path.open("wb") as file:
        save(file, **columns)


def parquet(path, columns, **options):
    pd.DataFrame(columns).to_parquet(path, **options)


def workbook(path, sheets):
    """Each sheet is a list of rows."""
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)


def sheet(columns):
    return [list(columns), *zip(*(values.tolist() for values in columns.values()), strict=True)]


def tdms(path, columns, properties=None, step=100):
    with nptdms.TdmsWriter(str(path)) as writer:
        for start in range(0, len(next(iter(columns.values()))), step):
            parts = {name: values[start : start + step] for name, values in columns.items()}
            writer.write_segment([nptdms.ChannelObject("run", k, v, properties) for k, v in parts.items()])


def ulog(path, topics):
    """Each topic is an array of records that starts with `timestamp`."""

    def message(sort, body):
        return struct.pack("<Hc", len(body), sort) + body

    types = {"u8": "uint64_t", "f4": "float", "f8": "double"}
    pieces = [b"ULog\x01\x12\x35\x01" + bytes(8), message(b"B", bytes(40))]
    for name, rows in topics.items():
        parts = [(key, rows.dtype[key]) for key in rows.dtype.names]
        fields = "".join(f"{types[t.base.str[1:]]}{list(t.shape) or ''} {key};" for key, t in parts)
        pieces.append(message(b"F", f"{name}:{fields}".encode()))
    for number, (name, rows) in enumerate(topics.items()):
        pieces.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
        start = np.frombuffer(struct.pack("<HcH", 2 + rows.itemsize, b"D", number), np.uint8)
        data = rows.view(np.uint8).reshape(len(rows), -1)
        pieces.append(np.hstack([np.broadcast_to(start, (len(rows), 5)), data]).tobytes())
    path.write_bytes(b"".join(pieces))


def zipped(data, *others):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (("log/first.dat", data), *others):
            archive.writestr(name, content)
    return packed.getvalue()


WRITERS = {
    "mat5": mat5,
    "mat7": lambda path, columns: mat5(path, columns, do_compression=True),
    "mat73": mat73,
    "hdf5": hdf5,
    "netcdf4": netcdf,
    "netcdf3": lambda path, columns: netcdf(path, columns, "NETCDF3_CLASSIC"),
    "npz": npz,
    "npz compressed": lambda path, columns: npz(path, columns, np.savez_compressed),
    "parquet": lambda path, columns: parquet(path, columns, row_group_size=150),
    "xlsx": lambda path, columns: workbook(path, {"Sheet1": sheet(columns)}),
    "tdms": tdms,
}
PACKERS = {
    "gzip": gzip.compress,
    "zstd": zstandard.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": lambda data: bz2.compress(data, 1),
    "zip": zipped,
}
