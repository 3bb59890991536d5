"""MATLAB files up to version 7. They are read whole, so their size is checked first."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._errors import InputError
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part
from .variables import Variable

MOST_CELLS = 4096
MANY_CELLS = "it has too many cells; save one plain array, as cell2mat makes"
_HEADER_BYTES = 128
_COMPRESSED = 15
_DAY_NUMBERS = (726_468, 755_000)  # 1989 to 2067
_DAY_NUMBER_1970 = 719_529


def read(path: Path, opening: Opening) -> list[Part]:
    import scipy.io

    with path.open("rb") as file:
        end, size_bytes = _extent(file, path.stat().st_size)
        # While a variable is unpacked, there are two copies of it.
        opening.check_memory(2 * size_bytes, "A MATLAB file before version 7.3", "Save it with -v7.3")
        file.seek(0)
        source: IO[bytes] = file
        if end < path.stat().st_size:
            if end == _HEADER_BYTES:
                raise InputError("The MATLAB file is cut short in its first variable. Copy or save it again.")
            opening.warn("The MATLAB file is cut short, so its last variables are missing.")
            source = io.BytesIO(file.read(end))
        with warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(source)
    found = [
        variable
        for name, value in loaded.items()
        if not name.startswith("__")
        for variable in _variables(name, value, opening)
    ]
    return grouping.parts(found, {}, opening)


def _extent(file: IO[bytes], file_bytes: int) -> tuple[int, int]:
    """Where the last complete variable ends, and the unpacked size of all up to there."""
    if 0 in (header := file.read(_HEADER_BYTES))[:4]:  # Version 4, which oscilloscopes still write.
        return file_bytes, file_bytes
    order = "<" if header.endswith(b"IM") else ">"
    end, total = _HEADER_BYTES, 0
    while len(tag := file.read(8)) == 8:
        sort, size = struct.unpack(f"{order}II", tag)
        if not size or end + 8 + size > file_bytes:
            break
        end += 8 + size
        if sort == _COMPRESSED:
            size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            )[1]
        total += size
        file.seek(end)
    return end, total


def _variables(path: str, value: Any, opening: Opening) -> Iterator[Variable]:
    if type(value).__name__ == "MatlabOpaque":
        # SciPy has kept the name and the class in fields of changing names.
        words = [each.decode() if isinstance(each, bytes) else each for each in value.flat[0].tolist()]
        words = [word for word in words if isinstance(word, str) and word not in ("", "MCOS")] or ["object"]
        yield Variable.unreadable(words[0] if path == "None" else path, object_problem(words[-1]))
    elif not isinstance(value, np.ndarray):
        yield Variable.unreadable(path, "it is sparse; save it with full()")
    elif value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _variables(f"{path}/{name}", value.flat[0][name], opening)
    elif value.dtype.names:
        for name in value.dtype.names:
            yield from _cells(f"{path}/{name}", value[name], opening, in_structures=True)
    elif value.dtype.kind == "O":
        yield from _cells(path, value, opening, in_structures=False)
    else:
        yield dated(
            Variable(path, Lazy.of(np.char.strip(value) if value.dtype.kind == "U" else value)), opening
        )


def _cells(path: str, cells: np.ndarray, opening: Opening, in_structures: bool) -> list[Variable]:
    if cells.size > MOST_CELLS and any(np.size(cell) > 1 for cell in cells.flat):
        return [Variable.unreadable(path, MANY_CELLS)]
    found = [
        variable
        for at, cell in enumerate(cells.ravel("F"), 1)
        for variable in _variables(cell_path(path, at, in_structures), cell, opening)
    ]
    return gathered(path, found) if len(found) == cells.size else found


def cell_path(path: str, number: int, in_structures: bool) -> str:
    """`runs/2/gyro` for MATLAB's `runs(2).gyro`, and `scans/2` for `scans{2}`."""
    group, _, name = path.rpartition("/")
    return f"{group}/{number}/{name}" if in_structures else f"{path}/{number}"


def gathered(path: str, cells: list[Variable]) -> list[Variable]:
    """Cells that each hold one number, or one word, are a column."""
    words = [cell.array.dtype.kind == "U" for cell in cells if math.prod(cell.array.shape)]
    if not words or any(cell.problem for cell in cells) or len(set(words)) > 1:
        return cells
    if any(math.prod(cell.array.shape) > 1 for cell in cells):
        return cells
    values = [next(iter(cell.array.whole().flat), "" if words[0] else np.nan) for cell in cells]
    return [Variable(path, Lazy.of(np.array(values)))]


def dated(variable: Variable, opening: Opening) -> Variable:
    """MATLAB's own dates count days from the year 0."""
    vector = replace(variable, array=variable.array.squeezed())
    named = vector.name.lower() in ("t", "time", "date", "datenum", "datetime", "timestamp")
    if not named or len(vector.array.shape) != 1 or vector.array.dtype.kind != "f":
        return variable
    first = vector.array[:64]
    if opening.options.get("time_unit") or not ((first > _DAY_NUMBERS[0]) & (first < _DAY_NUMBERS[1])).all():
        return variable
    opening.warn(
        f"{variable.path} is read as MATLAB's day numbers. If it counts seconds, add --set time_unit=s."
    )
    # A day number resolves 10 µs.
    seconds = vector.array.converted(lambda days: np.round((days - _DAY_NUMBER_1970) * 86400, 4), float)
    return Variable(variable.path, seconds, {"units": "s", "standard_name": "time"})


def object_problem(sort: str) -> str:
    fix = {
        "table": "table2struct(T, 'ToScalar', true)",
        "timetable": "table2struct(timetable2table(T), 'ToScalar', true), with its times as posixtime(t)",
        "datetime": "posixtime(t)",
        "duration": "seconds(t)",
        "string": "cellstr(s)",
    }
    return f"it is a MATLAB {sort}; save {fix.get(sort, 'its numbers as plain arrays')}"
