"""Columns to `.csv`, `.json`, `.npz` and `.parquet`, a part at a time and in flat memory."""

import errno
import math
import os
import shutil
import tempfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np
import orjson
import structlog

from ...protocols import InputError
from ...protocols._formats.formats import missing
from . import csv_text

ENDINGS = (".csv", ".json", ".npz", ".parquet")
_PART_ROWS, _PART_VALUES = 8192, 1 << 20


def _part_rows(width: int) -> int:
    return max(min(_PART_ROWS, _PART_VALUES // max(width, 1)), 1)


class ColumnWriter(ABC):
    """A column that comes late or stays away is empty in the other rows. Its cells may be arrays."""

    def __init__(self) -> None:
        self._empty: dict[str, np.ndarray] = {}
        self._names: list[str] = []
        self._rows = 0

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        arrays = {name: np.asanyarray(column) for name, column in columns.items()}
        lengths = {len(array) for array in arrays.values()}
        if len(lengths) > 1:
            raise ValueError(f"columns must be equally long: { {k: v.shape for k, v in arrays.items()} }")
        length = max(lengths, default=0)
        if not length:
            self._empty = arrays or self._empty
            return
        self._names += [name for name in arrays if name not in self._names]
        step = _part_rows(max(math.prod(array.shape[1:]) for array in arrays.values()))
        for start in range(0, length, step):
            count = min(step, length - start)
            self._write({name: array[start : start + count] for name, array in arrays.items()}, count)
            self._rows += count

    def close(self) -> None:
        self._names = self._names or list(self._empty)
        self._finish()

    @abstractmethod
    def _write(self, part: dict[str, np.ndarray], count: int) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...


class CsvWriter(ColumnWriter):
    """Writes to a path, which is opened with the first rows, or to an open stream."""

    def __init__(self, target: Path | IO[bytes]) -> None:
        super().__init__()
        self._target = target
        self._file: IO[bytes] | None = None
        self._written: list[str] = []
        self._reported = 0
        self._wide: set[str] = set()

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        wide = {name for name, column in columns.items() if np.ndim(column) > 1}
        if wide - self._wide:
            text = "A CSV file has no room for arrays, so they are left out. Use -o FILE.npz to get them."
            structlog.get_logger().warning(text, columns=sorted(wide))
            self._wide |= wide
        super().add({name: column for name, column in columns.items() if name not in wide})

    def _write(self, part: dict[str, np.ndarray], count: int) -> None:
        file = self._file or self._open()
        if len(self._names) > max(len(self._written), self._reported):
            file = self._widen(file)
        blank = np.broadcast_to(np.nan, count)
        file.write(csv_text.rows([part.get(name, blank) for name in self._written]))

    def _finish(self) -> None:
        file = self._file or self._open()
        file.close() if isinstance(self._target, Path) else file.flush()

    def _open(self) -> IO[bytes]:
        self._file = self._target.open("wb") if isinstance(self._target, Path) else self._target
        self._written = list(self._names)
        self._file.write(csv_text.header(self._written))
        return self._file

    def _widen(self, file: IO[bytes]) -> IO[bytes]:
        """Write the rows so far again, with room for the new columns."""
        new = self._names[len(self._written) :]
        if not (isinstance(self._target, Path) and self._target.is_file()):
            self._reported = len(self._names)
            structlog.get_logger().warning(
                "Columns that began late are left out. Use -o to get them.", columns=new
            )
            return file
        file.close()
        with _scratch(self._target) as old:
            with self._target.open("rb") as narrow:
                narrow.seek(len(csv_text.header(self._written)))
                shutil.copyfileobj(narrow, old)
            old.seek(0)
            file, quoted = self._open(), False
            for line in old:
                quoted ^= line.count(b'"') % 2 == 1
                file.write(line if quoted else line[:-1] + b"," * len(new) + b"\n")
        return file


class _Spool:
    """One column, kept on disk until its length and type are known."""

    def __init__(self, beside: Path) -> None:
        self._file = _scratch(beside)
        self._runs: list[tuple[np.dtype | None, bool, int]] = []
        """The type (None for absent rows), whether there is a mask, and the length of each run of rows."""
        self.rows = 0
        self.cell: tuple[int, ...] | None = None
        """The shape of one row's value."""

    def add(self, column: np.ndarray) -> None:
        if self.cell not in (None, column.shape[1:]):
            raise InputError(f"Results of the shapes {self.cell} and {column.shape[1:]} need a file each.")
        self.cell = column.shape[1:]
        masked = np.ma.isMaskedArray(column)
        values = np.asarray(column, np.str_ if column.dtype.kind in "OS" else column.dtype.newbyteorder("="))
        if masked:
            values = np.rec.fromarrays([values, np.ma.getmaskarray(column)])
        self._file.write(values.tobytes())
        self._extend(values.dtype, masked, len(values))

    def pad(self, rows: int) -> None:
        if rows > self.rows:
            self._extend(None, False, rows - self.rows)

    def dtype(self, nullable: bool = False) -> np.dtype:
        """A type for all the values. Numbers that may be missing are floats, unless the format has nulls."""
        types = {dtype[0] if masked else dtype for dtype, masked, _ in self._runs if dtype is not None}
        common = np.result_type(*types)
        holes = any(masked or dtype is None for dtype, masked, _ in self._runs)
        return np.dtype(np.float64) if holes and not nullable and common.kind in "biu" else common

    def parts(self) -> Iterator[np.ndarray]:
        self._file.seek(0)
        absent = np.dtype("U1" if self.dtype().kind == "U" else np.float64)
        cell = self.cell or ()
        step = _part_rows(math.prod(cell))
        for dtype, masked, length in self._runs:
            for start in range(0, length, step):
                shape = (min(step, length - start), *cell)
                if dtype is None:
                    yield np.ma.masked_array(np.zeros(shape, absent), True)
                else:
                    values = np.frombuffer(self._file.read(math.prod(shape) * dtype.itemsize), dtype).reshape(
                        shape
                    )
                    yield np.ma.masked_array(values["f0"], values["f1"]) if masked else values
        self._file.close()

    def _extend(self, dtype: np.dtype | None, masked: bool, count: int) -> None:
        self.rows += count
        if self._runs and dtype is not None and self._runs[-1][0] is not None and self._runs[-1][0] == dtype:
            count += self._runs.pop()[2]
        self._runs.append((dtype, masked, count))


class _SpoolingWriter(ColumnWriter):
    """For formats that hold one whole column after another."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._spools: dict[str, _Spool] = {}

    def _write(self, part: dict[str, np.ndarray], count: int) -> None:
        for name, column in part.items():
            if name not in self._spools:
                self._spools[name] = _Spool(self._path)
            self._spools[name].pad(self._rows)
            self._spools[name].add(column)

    def _columns(self) -> Iterator[tuple[str, _Spool]]:
        if not self._rows:
            self._write(self._empty, 0)
        for name, spool in self._spools.items():
            spool.pad(self._rows)
            yield name, spool


class _JsonWriter(_SpoolingWriter):
    def _finish(self) -> None:
        with self._path.open("wb") as file:
            file.write(b"{")
            for at, (name, spool) in enumerate(self._columns()):
                file.write(b"," * bool(at) + b"\n" + orjson.dumps(name) + b": [")
                for index, part in enumerate(spool.parts()):
                    plain = type(part) is np.ndarray and part.dtype.kind != "U"
                    text = orjson.dumps(part if plain else part.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)
                    file.write(b"," * bool(index) + text[1:-1])
                file.write(b"]")
            file.write(b"\n}\n")


class _NpzWriter(_SpoolingWriter):
    def _finish(self) -> None:
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, spool in self._columns():
                dtype = spool.dtype()
                # With no date in it, the same results give the same bytes.
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    header = {
                        "descr": dtype.str,
                        "fortran_order": False,
                        "shape": (self._rows, *(spool.cell or ())),
                    }
                    np.lib.format.write_array_header_1_0(member, header)
                    for part in spool.parts():
                        filled = np.ma.filled(
                            part.astype(dtype, copy=False), "" if dtype.kind == "U" else np.nan
                        )
                        member.write(filled.tobytes())


class _ParquetWriter(_SpoolingWriter):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            from . import parquet
        except ImportError as error:
            raise missing("Writing Parquet", "parquet", error) from None
        self._save = parquet.write

    def _finish(self) -> None:
        columns = {name: (s.dtype(nullable=True), s.cell or (), s.parts()) for name, s in self._columns()}
        self._save(self._path, self._rows, columns)


def column_writer(path: Path) -> ColumnWriter:
    """The writer for this ending. An earlier file stays as it is until there is something to write."""
    check_output(path, ENDINGS)
    writers = {".csv": CsvWriter, ".json": _JsonWriter, ".npz": _NpzWriter, ".parquet": _ParquetWriter}
    return writers[path.suffix.lower()](path)


def check_output(path: Path, endings: Collection[str], *others: Path) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of the `others`."""
    for other in others:
        linked = path.exists() and other.exists() and path.samefile(other)
        if linked or path.resolve() == other.resolve():
            raise InputError(f"Writing {path} would replace {other}. Choose another name for the output.")
    if path.suffix.lower() not in endings:
        raise InputError(f"The format of {path} is not known. End its name in {', '.join(endings)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for {path.name}. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


def _scratch(beside: Path) -> IO[bytes]:
    """A nameless file on the output's own disk, since the temporary folder may be in memory."""
    return tempfile.TemporaryFile(dir=beside.parent if os.access(beside.parent, os.W_OK) else None)
