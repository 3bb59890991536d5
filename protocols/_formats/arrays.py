"""Arrays, with or without names, as tables. Names, units and times mean what they do in a text table."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from . import dates, header, stamps
from .binary import native
from .columns import Column, Options, refuse_two_units, settle_times
from .table import Table

_PART_ROWS = 1 << 16
_SAMPLE_ROWS = 200


class Mapped:
    """The array in a `.npy` file. Each slice maps it afresh, so that pages already read leave the process."""

    def __init__(self, path: Path) -> None:
        self._path = path
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape: tuple[int, ...] = array.shape
        self.dtype: np.dtype = array.dtype

    def __getitem__(self, rows: slice) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r")[rows], order="C")


def mapped(path: Path) -> Mapped | None:
    """None for anything but a sound `.npy` file; the general reader explains what is wrong with others."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if file.read(6) != b"\x93NUMPY":
            return None
    try:
        return Mapped(path)
    except (ValueError, EOFError):
        return None


def unnamed_tables(array: np.ndarray) -> Iterator[Table]:
    """One column, a row vector, or a row for each sample."""
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(
            f"The array holds {array.dtype} in the shape {array.shape}. "
            "Give real numbers, with a row for each sample."
        )
    rows = array.reshape(-1, 1) if array.ndim == 1 or len(array) == 1 else array
    for start in range(0, len(rows), _PART_ROWS):
        yield Table([native(column) for column in rows[start : start + _PART_ROWS].T], [], [])


def named_tables(arrays: Mapping[str, np.ndarray], time_unit: str | None = None) -> Iterator[Table]:
    """Columns of one length. A unit may stand in brackets in a name."""
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The columns differ in length: {shapes}. Give each a value for each row.")
    values = [_typed(name, array) for name, array in arrays.items()]
    columns = [
        Column({"U": "text", "M": "moment"}.get(array.dtype.kind, "number"), name, header.inside(name), ".")
        for name, array in zip(arrays, values, strict=True)
    ]
    samples = [list(enumerate(map(str, array[:_SAMPLE_ROWS]), 1)) for array in values]
    for column in columns:
        refuse_two_units(column)
    aliases = tuple(settle_times(columns, samples, Options(date_order="ymd", time_unit=time_unit)))
    names, units = [column.name for column in columns], [column.unit for column in columns]
    for start in range(0, len(values[0]) if values else 0, _PART_ROWS):
        parts = [
            _in_seconds(column, native(a[start : start + _PART_ROWS]))
            for column, a in zip(columns, values, strict=True)
        ]
        yield Table(parts, names, units, aliases=aliases)


def _in_seconds(column: Column, values: np.ndarray) -> np.ndarray:
    if column.sort == "moment" and values.dtype.kind == "U":
        return np.array([dates.seconds(cell, column.date_order) for cell in values.tolist()], float)
    return stamps.to_seconds(values, column.time_unit) if column.time_unit else values


def _typed(name: str, array: np.ndarray) -> np.ndarray:
    """Numbers, dates or text, also where the array holds Python's objects."""
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind in "biufM":
        return array
    if array.dtype.kind not in "OUST":
        raise InputError(f"Column {name!r} holds values of type {array.dtype}. Give real numbers.")
    cells = [None if _is_missing(cell) else cell for cell in array.astype(object).tolist()]
    if any(hasattr(cell, "timestamp") for cell in cells[:_SAMPLE_ROWS]):
        return np.array([_moment(cell) for cell in cells], "M8[us]")
    try:
        return np.array(cells, float)
    except (TypeError, ValueError):
        return np.array(["" if cell is None else cell for cell in cells], str)


def _is_missing(cell: Any) -> bool:
    return cell is None or str(cell) in ("", "nan", "NaT", "<NA>")


def _moment(cell: Any) -> Any:
    """In UTC, which a time with no zone is taken to be."""
    return cell if cell is None or cell.tzinfo is None else (cell - cell.utcoffset()).replace(tzinfo=None)
